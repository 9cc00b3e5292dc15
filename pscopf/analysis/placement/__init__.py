"""Where a new HVDC link helps most."""

from pscopf.analysis.placement.ranking import place

__all__ = ["place"]
