"""What the sentences, plots and tables agree on: each period's totals, and which lines and periods are the worst."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code, with_effect
from pscopf.grid.network import Floats
from pscopf.model.controls.curtailment import binding_caps
from pscopf.results.answer import Answer

_MOST_IMBALANCE = 0.05  # of the demand, which leaves room for losses
_FAULTS = {
    Code.LOAD_LOSS: "load is de-energised",
    Code.INFEASIBLE: "infeasible",
    Code.LOAD_SHED: "sheds load",
    Code.OVERLOAD: "overloaded",
    Code.RAMP: "ramps too fast",
    Code.MINIMUM_TIME: "switches too soon",
    Code.STORE_LEVEL: "store out of range",
    Code.NO_OUTAGE: "no outage checked",
}


def unwrapped(answer: Answer) -> Answer:
    """A study of a single period is shown like one without periods."""
    if len(answer.periods) != 1:
        return answer
    return replace(answer.periods[0], time=None, weight=1.0, notes=answer.notes, seconds=answer.seconds)


def standing(period: Answer) -> str:
    """One period's verdict in a word or two."""
    faults = (_FAULTS.get(finding.code, "fails in AC") for finding in with_effect(period.findings, "not secure"))
    return ", ".join(dict.fromkeys(faults)) or period.security


def totals(answer: Answer) -> pd.DataFrame:
    """A row for each period, with costs per hour. What an infeasible period did not decide is NaN."""
    return pd.DataFrame(map(_totals_of, answer.each_period))


def cost_parts(answer: Answer) -> dict[str, float]:
    """What the cost is made of, without the parts that are 0."""
    parts = answer.data["part_cost"]
    parts = (parts * answer.data["weight"]).sum("period") if answer.periods else parts
    return {part: cost for part, cost in parts.to_series().items() if cost}


def schedule_cost(periods: Sequence[Answer]) -> float | None:
    """Of the units' scheduled outputs, with their starts and stops. None unless a schedule about meets the demand."""
    grids = [period.network for period in periods]
    missed = sum(abs(grid.scheduled_excess(np.zeros(len(grid.buses), np.intp))[0]) for grid in grids)
    if not periods[0].study.schedule or missed > _MOST_IMBALANCE * sum(grid.demand.sum() for grid in grids):
        return None
    first = periods[0].network.generators
    total, was_on = 0.0, first.initial_hours[first.committable] > 0
    for period in periods:
        units, free = period.network.generators, period.network.generators.committable
        on = ~free | (units.schedule != 0)
        total += period.weight * period.network.cost(units.schedule, on)
        total += units.start_cost[free] @ (on[free] & ~was_on) + units.stop_cost[free] @ (~on[free] & was_on)
        was_on = on[free]
    return float(total)


def _totals_of(period: Answer) -> dict[str, Any]:
    lines, farms, move = period.network.lines, period.network.farms, period.values("redispatch")
    limited = lines.monitored & np.isfinite(lines.rating) & (lines.rating > 0)
    flow = period.values("flow") if "flow" in period.data else np.zeros(len(lines))
    given = {name: getattr(period, name) for name in ("status", "secure", "security", "hours", "weight")}
    given |= {"demand_mw": period.network.demand.sum(), "forecast_mw": farms.forecast.sum()}
    decided = {
        "objective": np.nan if period.objective is None else period.objective,
        "cost": np.nan if period.cost is None else period.cost,
        "epsilon": period.certificate.epsilon if period.certificate else np.nan,
        "stored_mwh": period.values("level").sum(),
        "moved_up_mw": move.clip(min=0).sum(),
        "moved_down_mw": (-move).clip(min=0).sum(),
        **{f"{name}_mw": period.values(name).sum() for name in ("shedding", "wind", "spill", "overload")},
        "ceiling_mw": np.fmin(binding_caps(period), farms.capacity).sum(),
        "loading": np.fmax.reduce(period.values("loading"), initial=np.nan),
        "intact_loading": np.fmax.reduce(np.abs(flow[limited]) / lines.rating[limited], initial=np.nan),
    }
    decided = decided if period.status == "optimal" else dict.fromkeys(decided, np.nan)
    return given | decided | {"standing": standing(period)}


def line_stress(answer: Answer) -> Floats:
    """Worst loading. Of lines at their limit the dearest are ahead; unrated ones are behind, by their flow."""
    price: dict[str, float] = {}
    for limit, shadow in zip(answer.values("binding_limit"), answer.values("shadow_price"), strict=True):
        price[limit] = price.get(limit, 0.0) + shadow
    dearness = np.array([price.get(f"line:{label}", 0.0) for label in answer.network.lines.label])
    loading = np.nan_to_num(answer.values("loading"), nan=-1.0).round(4)
    return loading + 1e-6 * np.log1p(np.abs(dearness)) + 1e-12 * np.log1p(answer.values("worst_flow"))


def hardest(periods: Iterable[Answer]) -> Answer:
    """The period that is furthest from secure; of secure ones, that with the most lines at their ratings."""

    def strain(period: Answer) -> tuple[float, ...]:
        return (
            period.status != "optimal",
            sum(item.megawatts for item in period.diagnosis.unmet) if period.diagnosis else -1,
            period.values("overload").sum() + period.values("shedding").sum(),
            int((period.values("loading") > 1 - 1e-4).sum()),
            period.values("shadow_price").sum(),
            np.nan_to_num(period.values("loading")).max(initial=0),
        )

    return max(periods, key=strain)
