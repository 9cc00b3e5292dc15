"""`scopf`: every outage, at the wind forecast."""

from pscopf.formulations.formulation import Deterministic

FORMULATION = Deterministic(has_outages=True)
