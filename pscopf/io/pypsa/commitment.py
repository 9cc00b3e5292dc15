"""What PyPSA's generators say of starting and stopping, and where PyPSA's rules for that are not pscopf's."""

from dataclasses import replace

import numpy as np

from pscopf.findings import Code
from pscopf.grid.network import Bools, Generators
from pscopf.io.components import Remark
from pscopf.io.inspection import ever
from pscopf.io.pypsa.snapshots import RAMPS, Snapshots, Table

# The columns that `with_commitment` may give by period.
BY_PERIOD = ("start_cost", "stop_cost", "start_ramp", "stop_ramp")
_SWITCHING = ("ramp_limit_start_up", "ramp_limit_shut_down")


def begins_off(table: Table) -> Bools:
    return (table.number("down_time_before", 0) > 0) | (table.number("up_time_before", 1) <= 0)


def with_commitment(table: Table, units: Generators, snapshots: Snapshots) -> Generators:
    """PyPSA counts times in snapshots. Where those differ in length the longest counts, so no time is too short."""
    hours, sign, is_active = snapshots.hours.max(), table.number("sign", 1), table.flag("active", True)
    flagged, is_off = table.flag("committable", False) & is_active, begins_off(table)
    up, down = (table.number(f"min_{way}_time", 0) for way in ("up", "down"))
    ran, rested = table.number("up_time_before", 1), table.number("down_time_before", 0)
    before = np.where(is_off, -np.where(rested > 0, rested, np.inf), ran) * hours
    nominal = np.where(sign > 0, table.number("p_nom", np.nan) * sign, np.nan)
    start, stop = (
        np.nan_to_num(table.number(name, np.nan) * nominal, nan=np.inf, posinf=np.inf) for name in _SWITCHING
    )
    initial = np.where(is_off, np.nan, table.number("p_init", np.nan) * sign)
    # p_init may have raised the first minimum above these, which would be refused. Such a unit cannot stop at once.
    raised = (np.arange(len(snapshots.positions)) == 0)[:, None] & (units.minimum < initial)
    start, stop = (np.where(raised, np.maximum(limit, units.minimum), limit) for limit in (start, stop))
    return replace(
        units,
        committable=flagged & ~ever(table.is_set("p_set")),
        start_cost=table.number("start_up_cost", 0),
        stop_cost=table.number("shut_down_cost", 0),
        minimum_up=up * hours * (up > 1),
        minimum_down=down * hours * (down > 1),
        start_ramp=start,
        stop_ramp=stop,
        initial_hours=np.where(flagged | (is_active & (is_off | (ran != 1))), before, np.nan),
        initial_output=initial,
    )


def remarks_on(table: Table, snapshots: Snapshots) -> list[Remark]:
    flagged, least = table.flag("committable", False), table.number("p_min_pu", 0)
    start, stop, up, down = (table.number(name, 1) for name in (*_SWITCHING, *RAMPS))
    is_timed = np.maximum(table.number("min_up_time", 0), table.number("min_down_time", 0)) > 1
    is_consumer = (table.number("sign", 1) < 0) & (np.minimum(start, stop) < 1)
    is_narrowed = begins_off(table) & table.is_set("p_init") & (table.is_set(RAMPS[0]) | table.is_set(RAMPS[1]))
    is_held = np.maximum(start - up, stop - down) > least + 1e-9
    departures = (
        (Code.LIMIT_DROPPED, is_consumer, "its sign is negative, so its limits on starting and stopping are left out."),
        (Code.LIMIT_DROPPED, table.is_set("p_set"), "its p_set holds only while it is on."),
        (Code.VALUE_GUESSED, table.number("p_nom_mod", 0) > 0, "starts and stops as one unit, and not by modules."),
        (Code.GRID, is_timed & (np.ptp(snapshots.hours) > 0), "its times count each snapshot as the longest."),
        (Code.GRID, is_narrowed, "starts from off, yet p_init narrows its first limits. Set p_init to NaN."),
        (Code.COST, ~flagged & (table.number("stand_by_cost", 0) != 0), "its stand_by_cost needs PyPSA's committable."),
        (Code.COST, is_held, "may start at, and stop from, its minimum, which PyPSA's ramp rows forbid."),
    )
    return [
        Remark(code, table.kind, table.label[ever(odd)], problem, if_decided)
        for if_decided, said in ((False, table.if_always_on()), (True, departures))
        for code, odd, problem in said
    ]
