"""The sheet that is handed over: what each unit is to do in each period, and why."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pscopf.grid.network import Bools, Floats, Labels
from pscopf.model.controls.commitment import statuses
from pscopf.model.quantities import Column, Part, Plan, Source, Table
from pscopf.results.showing import Shown, show
from pscopf.words import VISIBLE, megawatts, signed, time_text

_MOST_ROWS = 10_000  # in the report, over all periods
_MOST_COLUMNS = 48
_LOCAL_SHARE = 0.1  # of the median price


def _names(plan: Plan) -> list[str]:
    units = plan.network.generators
    return [
        f"{label} ({name})" if name not in ("", label) else label
        for label, name in zip(units.label, units.name, strict=True)
    ]


def _by_generator(plan: Plan, name: str) -> Floats:
    values = np.zeros(len(plan.network.generators))
    values[plan.network.generators.committable] = plan.values(name)
    return values


def _instructions(plan: Plan) -> Labels:
    """Empty where a unit keeps its schedule. With no schedule, every output is an instruction."""
    move, runs = plan.values("redispatch"), np.abs(plan.values("dispatch")) >= VISIBLE
    cases = {"start": _by_generator(plan, "start") > 0, "stop": _by_generator(plan, "stop") > 0}
    cases |= {"stay off": (move != 0) & (statuses(plan) == 0), "raise": move > 0, "lower": move < 0}
    cases["run"] = runs & (not len(plan.network.bids))
    return np.select(list(cases.values()), list(cases), "")


def _fills_gap(plan: Plan) -> Bools:
    """Where the moves are mostly one way: those that are worth little more at their bus than at most others."""
    move, price = plan.values("redispatch"), plan.values("price")
    way, usual = np.sign(move.sum()), np.median(price)
    is_local = way * (price[plan.network.generators.bus] - usual) > _LOCAL_SHARE * abs(usual)
    return (way * move > 0) & ~is_local & (abs(move.sum()) > (way * move).clip(min=0).sum() / 2)


def _reasons(plan: Plan) -> Labels:
    """The first that applies. Only a limit that binds has a price, and can be named."""
    units, on, hours = plan.network.generators, statuses(plan) > 0, _by_generator(plan, "hours_on")
    limits, outages = plan.values("redispatch_limit"), plan.values("redispatch_outage")
    named = [
        (f"relieves {plan.describe(limit)}" if limit != f"generator:{unit}" else "keeps its own limit")
        + f" after losing {plan.describe(outage)}" * (outage != "base")
        if limit
        else ""
        for unit, limit, outage in zip(units.label, limits, outages, strict=True)
    ]
    had_switched = units.committable & (np.abs(hours) > plan.hours)
    is_waiting = had_switched & (np.abs(hours) - plan.hours < np.where(on, units.minimum_up, units.minimum_down))
    is_unscheduled = units.committable & (on == (units.schedule == 0))
    is_outside = (units.schedule < units.minimum - VISIBLE) | (units.schedule > units.maximum + VISIBLE)
    held_back, shed = (plan.network.farms.scheduled_output - plan.values("wind")).sum(), plan.values("shedding").sum()
    half = abs(plan.values("redispatch").sum()) / 2
    gap = "curtailment" if held_back > half else "load shed" if shed > half else "the schedule's imbalance"
    cases = (
        (_instructions(plan) == "", ""),
        (np.full(len(on), not len(plan.network.bids)), "the cheapest plan"),
        (plan.values("redispatch") == 0, "as scheduled"),
        (~units.startable, "not available"),
        (is_unscheduled & is_waiting, "its minimum time"),
        (_fills_gap(plan) & (limits != "generator:" + units.label), f"makes up for {gap}"),
        (limits != "", named),
        (is_unscheduled & on & (plan.values("reserve_up") >= VISIBLE), "to hold reserve"),
        (is_outside & ~is_unscheduled & on, "its schedule is outside its limits"),
    )
    return np.select([case for case, _ in cases], [np.asarray(why, object) for _, why in cases], "balance or cost")


def _solved(source: Callable[[Plan], np.ndarray]) -> Source:
    return lambda plan: source(plan) if "dispatch" in plan.data else np.zeros(0)


def _purpose(way: str) -> Source:
    def purposes(plan: Plan) -> list[str]:
        pairs = zip(plan.values(f"reserve_{way}"), plan.values(f"reserve_{way}_outage"), strict=True)
        words = [(size, "wind" if cause == "base" else f"losing {plan.describe(cause)}") for size, cause in pairs]
        return [purpose * bool(size >= VISIBLE) for size, purpose in words]

    return purposes


def _importance(plan: Plan) -> Floats:
    """Starts and stops, then moves by size, then reserves. NaN for a unit that has nothing to do."""
    order, reserve = _instructions(plan), np.maximum(plan.values("reserve_up"), plan.values("reserve_down"))
    size = np.abs(plan.values("redispatch" if len(plan.network.bids) else "dispatch"))
    size = np.where(order == "", -1 / (1 + reserve), size + 1e6 * np.isin(order, ("start", "stop")))
    return np.where((order != "") | (reserve >= VISIBLE), size, np.nan)


def _scheduled(plan: Plan) -> Floats:
    return plan.network.generators.schedule if len(plan.network.bids) else np.zeros(0)


SHEET = Table(
    "Instructions",
    (
        Column(_names, "unit", form=str),
        Column(lambda plan: plan.network.generators.label, csv="generator"),
        Column(lambda plan: plan.network.generators.name, csv="name"),
        Column(_solved(_instructions), "must", "instruction", str),
        Column(_scheduled, "schedule MW", "schedule_mw"),
        Column("dispatch", "set-point MW", "setpoint_mw"),
        Column("redispatch", "move", "move_mw", lambda move: signed(move) * bool(move)),
        Column(_solved(_reasons), "why", "reason", str),
        Column("reserve_up", "reserve up", "reserve_up_mw"),
        Column(_purpose("up"), "up for", "reserve_up_reason", str),
        Column("reserve_down", "reserve down", "reserve_down_mw"),
        Column(_purpose("down"), "down for", "reserve_down_reason", str),
    ),
    size=_solved(_importance),
    file="sheet",
    part=Part.REPORT_ONLY,
    order="",
)


def sheets(periods: Sequence[Plan]) -> list[Shown]:
    """One for each period, as far as a page has room."""
    room, shown = _MOST_ROWS, list[Shown]()
    for period in periods:
        sheet = show(SHEET, [replace(period, time=None)], room)
        if (room := room - max(sheet.total, 1)) < 0 and shown:
            break
        shown.append(sheet if period.time is None else replace(sheet, title=time_text(period.time)))
    return shown


def overview(periods: Sequence[Plan], most: int) -> Shown:
    """Unit × period: each new set-point, with any start or stop."""
    cells = {}
    for period in periods[:_MOST_COLUMNS]:
        rows = zip(_names(period), _instructions(period), period.values("dispatch"), strict=True)
        cells[time_text(period.time)] = {
            unit: {"stop": "stop", "stay off": "off"}.get(order) or "start " * (order == "start") + megawatts(output)
            for unit, order, output in rows
            if order
        }
    frame = pd.DataFrame(cells, dtype=object)
    frame = frame.iloc[np.argsort(-frame.count(axis=1).to_numpy(), kind="stable")].fillna("")
    is_one_day = len({time.partition(" ")[0] for time in cells}) == 1
    header = ["unit", *(time.partition(" ")[2] if is_one_day else time for time in cells)]
    title = "New set-points, MW" + f", in the first {_MOST_COLUMNS} periods" * (len(periods) > _MOST_COLUMNS)
    title += " (where blank, follow the schedule)"
    rows = frame.head(most).reset_index().to_numpy().tolist()
    return Shown(title, header, [False, *[True] * len(cells)], rows, len(frame), "busiest first")
