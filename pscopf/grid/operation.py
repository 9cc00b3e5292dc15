"""How a network is run: every decision, as plain arrays."""

from dataclasses import dataclass

from pscopf.grid.network import Floats


@dataclass(frozen=True, eq=False)
class Operation:
    """Corrections are by the network's outages, and are added to the set-points."""

    dispatch: Floats  # P, by generator
    setpoint: Floats  # F, by link
    shift: Floats  # degrees, by phase shifter
    shedding: Floats  # by bus
    wind: Floats  # by farm: the schedule at which the grid balances
    cap: Floats  # by farm: it produces min(forecast + error, cap); infinite for a farm with none
    shares: Floats  # alpha, by generator: its share of its area's (wind output - schedule), before AGC acts
    link_gain: Floats  # Gamma, by (link, farm), on (wind output - schedule)
    correction: Floats  # K, by (outage, link)
    corrective_generation: Floats  # by (outage, unit whose `corrective` is above 0)
    corrective_shift: Floats  # by (outage, phase shifter)
