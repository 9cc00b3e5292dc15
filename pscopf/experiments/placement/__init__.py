"""Where a new HVDC link helps most."""

from pscopf.experiments.placement.ranking import place

__all__ = ["place"]
