"""What a PyPSA component may carry or make."""

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Bools, Floats
from pscopf.io.components import Components

RAMPS = ("ramp_limit_up", "ramp_limit_down")


def capacity(table: Components, column: str) -> Floats:
    nominal, extendable = table.number(column, np.nan), table.flag(f"{column}_extendable", False)
    chosen = table.number(f"{column}_set", table.number(f"{column}_opt", nominal))
    allowed = np.minimum(np.maximum(chosen, table.number(f"{column}_min", 0)), table.number(f"{column}_max", np.inf))
    differs = ~np.isclose(allowed, nominal)
    cure = "To use a solved expansion, call network.optimize.fix_optimal_capacities() first."
    table.warn(Code.GRID, extendable & ~differs, f"is extendable, but its capacity stays at {column}. {cure}")
    problem = f"is extendable, and stays at {column}, though {column}_opt, _set, _min or _max gives another capacity."
    table.warn(Code.VALUE_GUESSED, extendable & differs, f"{problem} {cure}")
    return table.inspection.rating(table.kind, table.label, column, nominal)


def share_of(nominal: Floats, share: Floats) -> Floats:
    """No share of an infinite capacity is 0, and not NaN."""
    return np.where(share == 0, 0, share * nominal)


def shares(table: Components, letter: str) -> tuple[Floats, Floats]:
    """The limits of power ("p") or of energy ("e")."""
    nominal, names = capacity(table, f"{letter}_nom"), (f"{letter}_min_pu", f"{letter}_max_pu")
    low, high = (share_of(nominal, table.number(name)) for name in names)
    table.inspection.limits(table.kind, table.label, names, low, high)
    return low, high


def unless_set(table: Components, column: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The limits, closed on the value of this column wherever it has one."""
    fixed = table.number(column, np.nan)
    table.refuse(
        np.isinf(fixed) | (fixed < low - 1e-6) | (fixed > high + 1e-6),
        f"{column} is outside its limits. Correct it, or set it to NaN to leave it free.",
    )
    return table.number(column, low), table.number(column, high)


def power_limits(table: Components) -> tuple[Floats, Floats]:
    limits = unless_set(table, "p_set", *shares(table, "p"))
    table.warn(Code.GRID, is_set(table, "p_set"), "p_set fixes its power. Set p_set to NaN to have it optimised.")
    committable, rested = table.flag("committable", False), table.number("down_time_before", 0)
    table.warn(Code.GRID, committable, "is taken as switched on; commitment is not optimised.")
    is_slow = (table.number("up_time_before", 1) == 0) & (table.number("ramp_limit_start_up", 1) < 1)
    table.warn(
        Code.LIMIT_DROPPED,
        committable & (is_slow | ((rested > 0) & (rested < table.number("min_down_time", 0)))),
        "starts from off, and its min_down_time or ramp_limit_start_up is left out. Give their effect as p_max_pu.",
    )
    problem = "is taken as available; maintenance is not scheduled. Give its outage as p_max_pu."
    table.warn(Code.PERIOD_LIMIT_DROPPED, table.flag("maintainable", False), problem)
    return limits


def is_set(table: Components, column: str) -> Bools:
    return np.isfinite(table.number(column, np.nan))


def warn_if_set(
    table: Components, columns: tuple[str, ...], reason: str, code: Code = Code.PERIOD_LIMIT_DROPPED
) -> None:
    for column in columns:
        table.warn(code, is_set(table, column), f"{column} {reason}, so it is left out.")
