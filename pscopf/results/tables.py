"""The tables of a result that belong to no control, and the list of all of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.grid.network import Floats, Labels
from pscopf.model.controls import CONTROLS
from pscopf.model.quantities import (
    Column,
    Part,
    Source,
    Table,
    energy,
    highest,
    magnitude,
    nonzero_cells,
    periods_with,
    read,
    up_and_down,
    weighted,
)
from pscopf.results.answer import Answer
from pscopf.results.sheet import SHEET
from pscopf.results.showing import Shown, show_frame
from pscopf.results.timeline import line_stress, totals
from pscopf.words import VISIBLE, amount, megawatts, never_zero, percent, signed, time_text

_UNIT_SIGNS = {"MW": " MW", "degree": "°"}


def _broken(field: str, variable: str) -> Source:
    """The limits that were widened; or, where there is no dispatch, those that would have to be."""

    def column(answer: Answer) -> Any:
        diagnosis = answer.diagnosis
        return [getattr(item, field) for item in diagnosis.unmet] if diagnosis else answer.values(variable)

    return column


def _at_worst_period(source: Callable[[Answer], np.ndarray]) -> Source:
    def column(whole: Answer) -> np.ndarray:
        worst = np.nan_to_num(whole.values("overload")).argmax(axis=0)
        return np.broadcast_to(source(whole), whole.values("overload").shape)[worst, np.arange(len(worst))]

    return column


def _with_phase(answer: Answer) -> list[str]:
    pairs = zip(answer.values("binding_outage"), answer.values("binding_phase"), strict=True)
    return [after_losing(answer, outage, phase) for outage, phase in pairs]


def _bound_with_unit(answer: Answer) -> list[str]:
    pairs = zip(answer.values("binding_bound"), answer.values("binding_limit"), strict=True)
    return [megawatts(bound) + "°" * limit.startswith("shifter:") for bound, limit in pairs]


def after_losing(answer: Answer, outage: str, phase: str) -> str:
    return answer.describe(outage) + ", before corrections" * (phase == "immediate")


def _corrections_in_binding_states(answer: Answer) -> list[str]:
    moves: dict[str, list[tuple[float, str]]] = {outage: [] for outage in answer.values("binding_outage")}
    for control in CONTROLS:
        if quantity := control.corrections:
            for outage, label, move in zip(*(read(source, answer) for source in nonzero_cells(quantity)), strict=True):
                if outage in moves:
                    moved = answer.describe(f"{control.kind}:{label}")
                    moves[outage].append((-abs(move), f"{signed(move)}{_UNIT_SIGNS[quantity.unit]} on {moved}"))
    return [listing((words for _, words in sorted(moves[outage])), 2) for outage in answer.values("binding_outage")]


def _price_range(answer: Answer) -> str:
    price, bus = answer.values("price"), answer.network.buses.label
    if np.ptp(price) < VISIBLE:
        return f"The price is {price[0]:z,.2f} per MWh at every bus."
    low, high = (f"{price[at]:z,.2f} at bus {bus[at]}" for at in (price.argmin(), price.argmax()))
    return f"Prices per MWh run from {low} to {high}."


def _interface_excess(answer: Answer) -> Floats:
    interfaces, is_intact = answer.network.interfaces, answer.values("interface_outage") == "base"
    return answer.values("interface_worst") - np.where(is_intact, interfaces.limit, interfaces.outage_limit)


def _highest_error(answer: Answer) -> Floats:
    """A capped farm's box reaches to its cap."""
    is_capped = np.isfinite(answer.values("cap")) if "cap" in answer.data else False
    return np.where(is_capped, np.nan, answer.values("box_upper")) if "box_upper" in answer.data else np.zeros(0)


def _rung_outcome(answer: Answer) -> Labels:
    passed = np.where(answer.values("rung_passed"), "passed", "failed")
    return np.char.add(passed, np.where(answer.values("rung_chosen"), ", chosen", ""))


OVERLOADS = Table(
    "Overloads",
    (
        Column(_broken("limit", "limit"), "limit", "limit", names=""),
        Column(_broken("outage", "overload_outage"), "after losing", "outage", names=""),
        Column(_broken("megawatts", "overload"), "MW over", "overload_mw", never_zero),
    ),
    size=_broken("megawatts", "overload"),
    file="overloads",
    part=Part.FAULTS,
    keys=1,
    note="These limits are passed, at the study's overload penalty. All below holds for the widened limits only.",
)
UNMET = replace(OVERLOADS, title="Limits that cannot all be met, at the least total overload", keys=0)
LINES = Table(
    "Lines, MW",
    (
        Column("line", "line", "line", names="line:"),
        Column(lambda answer: answer.network.lines.name, csv="name"),
        Column(lambda answer: answer.network.buses.label[answer.network.lines.from_bus], csv="from_bus"),
        Column(lambda answer: answer.network.buses.label[answer.network.lines.to_bus], csv="to_bus"),
        Column(lambda answer: answer.network.lines.rating, csv="rating_mw"),
        Column("flow", "flow at forecast", "flow_mw"),
        Column("worst_flow", "worst flow", "worst_flow_mw"),
        Column("loading", "worst loading", "loading", percent, missing="no limit"),
        Column("loading_outage", "after losing", "loading_outage", names=""),
        Column("immediate_loading", "of emergency rating", "immediate_loading", percent, missing="no limit"),
        Column(lambda answer: answer.network.lines.monitored, csv="monitored"),
    ),
    size=line_stress,
    file="lines",
    part=Part.REPORT_ONLY,
    order="most loaded first",
    keys=1,
)
INTERFACES = Table(
    "Interfaces, MW",
    (
        Column("interface", "interface", "interface", str),
        Column("interface_flow", "flow"),
        Column(lambda answer: answer.network.interfaces.limit, "limit", "limit_mw"),
        Column("interface_worst", "worst"),
        Column(lambda answer: answer.network.interfaces.outage_limit, "outage limit", "outage_limit_mw"),
        Column("interface_flow", csv="flow_mw"),
        Column("interface_worst", csv="worst_flow_mw"),
        Column("interface_outage", "worst after losing", "worst_outage", names=""),
    ),
    size=_interface_excess,
    file="interfaces",
    part=Part.GRID,
    order="nearest their limits first",
    keys=1,
)
BINDING = Table(
    "Binding limits",
    (
        Column("binding_limit", "limit", "limit", names=""),
        Column(_with_phase, "after losing", form=str),
        Column("binding_outage", csv="outage"),
        Column("binding_side", csv="side"),
        Column(_bound_with_unit, "at MW", form=format),
        Column("binding_bound", csv="bound_mw"),
        Column("shadow_price", "saving per MW", "shadow_price", "{:,.3f}".format),
        Column("binding_phase", csv="phase"),
        Column(_corrections_in_binding_states, "corrections", form=str, brief=False),
    ),
    size="shadow_price",
    file="binding",
    part=Part.GRID,
    order="dearest first",
    keys=2,
    remark=lambda answer: "" if answer.values("shadow_price").size else "No limit binds but the generators' own.",
)
FARMS = Table(
    "Forecast errors covered, MW",
    (
        Column("farm", "farm", "farm", names="wind:"),
        Column(lambda answer: answer.network.buses.label[answer.network.farms.bus], csv="bus"),
        Column(lambda answer: answer.network.farms.forecast, "forecast", "forecast_mw"),
        Column(lambda answer: answer.network.farms.capacity, "capacity", "capacity_mw", brief=False),
        Column("box_lower", "error from", "error_lower_mw", signed),
        Column(_highest_error, "error to", form=signed, missing="its cap"),
        Column("box_upper", csv="error_upper_mw"),
        Column("wind", csv="schedule_mw"),
        Column("cap", csv="cap_mw"),
        Column("spill", csv="spill_mw"),
        Column(lambda answer: np.nan_to_num(answer.network.farms.schedule, posinf=np.nan), csv="market_mw"),
        Column("wind_redispatch", csv="move_mw"),
        Column(lambda answer: np.where((kind := answer.network.farms.kind) == "", "wind", kind), csv="kind"),
        Column(lambda answer: answer.network.farms.series_label, csv="series"),
    ),
    size=lambda answer: answer.values("box_upper") - answer.values("box_lower"),
    file="farms",
    part=Part.GRID,
    order="widest first",
)
ALL_FARMS = replace(FARMS, title="Farms, MW", size=lambda answer: answer.network.farms.forecast, order="largest first")
PRICES = Table(
    "Prices per MWh",
    (
        Column("bus", "bus", "bus", names="bus:"),
        Column(lambda answer: answer.network.buses.name, csv="name"),
        Column(lambda answer: answer.network.demand, "demand MW", "demand_mw"),
        Column("price", "LMP", "price"),
        Column("price_energy", "energy", "price_energy"),
        Column("price_congestion", "congestion", "price_congestion", signed),
        Column("shedding", csv="shedding_mw"),
    ),
    size=lambda answer: np.abs(answer.values("price_congestion")).round(6),
    file="buses",
    part=Part.REPORT_ONLY,
    order="most congested first",
    keys=1,
    remark=_price_range,
)
DARK_LOAD = Table(
    "Outages that cut load off",
    (Column("outage", "after losing", names=""), Column("dark_load", "MW de-energised", form=never_zero)),
    size=lambda answer: np.where(answer.values("dark_load") > 0, answer.values("dark_load"), np.nan),
    part=Part.REPORT_ONLY,
    keys=1,
)
LADDER = Table(
    "Rungs",
    (
        Column("rung", "rung", "rung", "{:.0f}".format),
        Column("rung_objective", "objective per hour", "objective"),
        Column("rung_violations", "samples that break a limit", "violations", "{:,.0f}".format),
        Column("rung_risk", "risk", "risk", "{:.2%}".format),
        Column("rung_passed", csv="passed"),
        Column("rung_chosen", csv="chosen"),
        Column(_rung_outcome, "test", form=str),
    ),
    size=lambda answer: -answer.values("rung"),
    file="ladder",
    part=Part.REPORT_ONLY,
    order="safest first",
)
_COSTS = Table(
    "Costs", (Column("part", csv="part"), Column("part_cost", csv="cost")), "", "costs", part=Part.REPORT_ONLY
)

_OVERLOADS_OVER_PERIODS = Table(
    "Overloads",
    (
        Column("limit", "limit", names=""),
        Column(_at_worst_period(lambda whole: whole.values("overload_outage")), "after losing", names=""),
        Column(_at_worst_period(lambda whole: whole.values("period")[:, None]), "worst at", form=time_text),
        Column(highest("overload"), "MW over", form=never_zero),
        periods_with("overload"),
    ),
    size=magnitude(highest("overload")),
    part=Part.FAULTS,
)
GENERATORS_OVER_PERIODS = Table(
    "Generators over all periods",
    (
        Column("generator", "generator", names="generator:"),
        Column(energy("dispatch"), "output MWh"),
        Column(highest("dispatch"), "highest MW"),
        *(replace(way, heading=f"moved {way.heading} MWh", optional=True) for way in up_and_down("redispatch")),
        Column(weighted("redispatch_cost"), "cost of moves", optional=True),
        Column(highest("reserve_up"), "most reserve up MW"),
        Column(highest("reserve_down"), "most reserve down MW"),
    ),
    size=lambda whole: np.abs(read(energy("dispatch"), whole)),
)

_OF_CONTROLS = [table for control in CONTROLS for table in control.tables()]
_GENERAL = (OVERLOADS, INTERFACES, BINDING, FARMS, LINES, PRICES, DARK_LOAD, LADDER, _COSTS, SHEET)
ONE_PERIOD = sorted([*_OF_CONTROLS, *_GENERAL], key=lambda table: table.part)
_TOTALS = [table for control in CONTROLS for table in control.totals()]
OVER_PERIODS = sorted([*_TOTALS, _OVERLOADS_OVER_PERIODS], key=lambda table: table.part)


def by_period(answer: Answer, most: int) -> Shown:
    """In order of time. Where they do not all fit, those that are not secure are kept, and then the dearest."""
    frame = totals(answer).assign(time=[period.time for period in answer.periods])
    loud = frame["security"].str.upper().where(frame["security"] != "not secure", "NOT SECURE: " + frame["standing"])
    frame["verdict"] = loud.mask(frame["secure"], "secure").mask(frame["status"] != "optimal", "INFEASIBLE")
    kept = frame.sort_values(["secure", "cost"], ascending=[True, False], na_position="first").head(most).sort_index()
    amounts = {"moved_up_mw": "up MW", "moved_down_mw": "down MW", "spill_mw": "spill MW", "shedding_mw": "shed MW"}
    amounts |= {"overload_mw": "MW over", "stored_mwh": "stored MWh"}
    columns = (
        Column("time", "period", form=time_text),
        Column("verdict", "status", form=str),
        Column("cost", "cost/h", optional=True),
        Column("demand_mw", "demand MW", form="{:z,.1f}".format),
        *(Column(name, heading, form=_never_zero_tenths, optional=True) for name, heading in amounts.items()),
        Column("loading", "worst loading", form=percent, optional=True),
    )
    order = "those not secure and then the dearest; --csv keeps all" * (len(frame) > most)
    return show_frame("By period", columns, kept, answer, most, order, len(frame))


def _never_zero_tenths(value: float) -> str:
    return amount(value) if value else "0.0"


def binding_over_periods(whole: Answer, most: int) -> Shown:
    parts = [
        pd.DataFrame({name: period.values(f"binding_{name}") for name in ("limit", "outage")}).assign(
            period=at, saving=period.weight * period.values("shadow_price")
        )
        for at, period in enumerate(whole.solved_periods)
    ]
    pairs = pd.concat(parts).groupby(["limit", "outage"], sort=False, as_index=False)
    frame = pairs.agg(periods=("period", "nunique"), saving=("saving", "sum"))
    columns = (
        Column("limit", "limit", names=""),
        Column("outage", "after losing", names=""),
        Column("periods", "periods", form="{:,}".format),
        Column("saving", "saving per MW, in all"),
    )
    dearest = frame.sort_values("saving", ascending=False, kind="stable")
    return show_frame("Binding limits", columns, dearest, whole, most, "dearest first")
