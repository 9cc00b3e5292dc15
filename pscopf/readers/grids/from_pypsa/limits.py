"""What a PyPSA component may carry or make in one snapshot."""

import numpy as np

from pscopf.grid.network import Floats
from pscopf.readers.grids.components import Components

_ACROSS_SNAPSHOTS = ("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max")


def capacity(table: Components, column: str) -> Floats:
    table.warn(
        table.flag(f"{column}_extendable", False),
        f"is extendable, but its capacity stays at {column}. To use a solved expansion, call "
        "network.optimize.fix_optimal_capacities() first.",
    )
    return table.inspection.rating(table.kind, table.label, column, table.number(column, np.nan))


def power_limits(table: Components) -> tuple[Floats, Floats]:
    nominal = capacity(table, "p_nom")
    # No share of an infinite capacity is 0, and not NaN.
    low, high = (np.where(share == 0, 0, share * nominal) for share in map(table.number, ("p_min_pu", "p_max_pu")))
    table.inspection.limits(table.kind, table.label, ("p_min_pu", "p_max_pu"), low, high)
    fixed = table.number("p_set", np.nan)
    table.refuse(
        np.isinf(fixed) | (fixed < low - 1e-6) | (fixed > high + 1e-6),
        "p_set is outside its limits. Correct it, or set it to NaN to leave the power free.",
    )
    table.warn(np.isfinite(fixed), "p_set fixes its power. Set p_set to NaN to have it optimised.")
    table.warn(table.flag("committable", False), "is taken as switched on; commitment is not optimised.")
    table.warn(table.flag("maintainable", False), "is taken as available; maintenance is not scheduled.")
    for column in _ACROSS_SNAPSHOTS:
        limited = np.isfinite(table.number(column, np.nan))
        table.warn(limited, f"{column} is left out, since one snapshot is solved.")
    return table.number("p_set", low), table.number("p_set", high)
