"""An answer's totals in each period, which the report's sentences, plots and tables share."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code, with_effect
from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.results.rankings import values

_FAULTS = {
    Code.LOAD_LOSS: "load goes dark",
    Code.INFEASIBLE: "infeasible",
    Code.LOAD_SHED: "sheds load",
    Code.OVERLOAD: "overloaded",
    Code.RAMP: "ramps too fast",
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
    """A row for each period, in MW, MWh and cost per hour. What an infeasible period did not decide is NaN."""
    table = pd.DataFrame([_given(own) | _decided(own) for own in answer.periods or [answer]])
    return table.reindex(columns=[*_given(answer), *_DECIDED])


def by_label(answer: Answer, name: str, dim: str) -> pd.DataFrame:
    """A variable by period and label. NaN where a period is infeasible, or lacks that component."""
    rows = [
        dict(zip(values(own, dim), values(own, name), strict=True)) if name in own.data else {}
        for own in answer.periods
    ]
    return pd.DataFrame(rows, dtype=float)


_DECIDED = ("cost", "up", "down", "shed", "wind", "ceiling", "caps", "spill", "overload", "loading", "intact_loading")


def _given(period: Answer) -> dict[str, Any]:
    network = period.network
    return {
        "standing": standing(period),
        "security": period.security,
        "hours": period.hours,
        "weight": period.weight,
        "demand": network.demand.sum(),
        "forecast": network.farms.forecast.sum(),
        "capacity": network.farms.capacity.sum(),
    }


def _decided(period: Answer) -> dict[str, float]:
    if period.status != "optimal":
        return {}
    lines, farms, move = period.network.lines, period.network.farms, values(period, "redispatch")
    limited = lines.monitored & np.isfinite(lines.rating) & (lines.rating > 0)
    return {
        "cost": np.nan if period.cost is None else period.cost,
        "up": move.clip(min=0).sum(),
        "down": (-move).clip(min=0).sum(),
        "shed": values(period, "shedding").sum(),
        "wind": (values(period, "wind") if "wind" in period.data else farms.forecast).sum(),
        "ceiling": np.fmin(caps(period), farms.capacity).sum(),
        "caps": np.isfinite(caps(period)).sum(),
        "spill": values(period, "spill").sum(),
        "overload": values(period, "overload").sum(),
        "loading": _highest(values(period, "loading")),
        "intact_loading": _highest(np.abs(values(period, "flow"))[limited] / lines.rating[limited]),
    }


def caps(period: Answer) -> Floats:
    """By farm; NaN for one that may give all that it can."""
    capacity = period.network.farms.capacity
    cap = values(period, "cap") if "cap" in period.data else capacity
    return np.where(cap < capacity - 1e-6, cap, np.nan)


def _highest(loading: Floats) -> float:
    return float(np.fmax.reduce(loading, initial=np.nan))
