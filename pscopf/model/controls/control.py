"""A control is data."""

from dataclasses import dataclass

from pscopf.grid.network import Floats, Ints, Labels


@dataclass(frozen=True, eq=False)
class Control:
    """One variable for each `label`, which adds `gain` times itself to an element of the intact network.

    The element decides the effect on flows and balances, and what an outage takes away.
    """

    name: str
    dim: str
    kind: str  # of its elements
    label: Labels
    element: Ints
    lower: Floats | float
    upper: Floats | float
    gain: float = 1.0
    price: Floats | float = 0.0  # per MWh
    curvature: Floats | float = 0.0  # the cost per hour of its square
    reach: Floats | float = 0.0  # how far it may be corrected after an outage
    cost_part: str = "generation"
