"""`opf`: the intact grid at the wind forecast."""

from pscopf.formulations.formulation import Deterministic

FORMULATION = Deterministic(has_outages=False)
