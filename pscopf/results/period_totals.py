"""A row of totals for each period."""

import numpy as np
import pandas as pd

from pscopf.results.answer import Answer

_SUMS = {"spill_mw": "spill", "shedding_mw": "shedding", "overload_mw": "overload", "stored_mwh": "level"}


def period_totals(answer: Answer) -> pd.DataFrame:
    """Costs are per hour. An answer without periods has one row. What needs a dispatch is NaN without one."""
    return pd.DataFrame([_row(period) for period in answer.periods or [answer]])


def _row(period: Answer) -> dict[str, object]:
    data = period.data

    def values(name: str) -> np.ndarray:
        return data[name].values if name in data else np.array([np.nan])

    return {
        "status": period.status,
        "secure": period.secure,
        "hours": period.hours,
        "weight": period.weight,
        "objective": np.nan if period.objective is None else period.objective,
        "cost": np.nan if period.cost is None else period.cost,
        "demand_mw": period.network.demand.sum(),
        "moved_up_mw": values("redispatch").clip(min=0).sum(),
        "moved_down_mw": -values("redispatch").clip(max=0).sum(),
        **{header: values(name).sum() for header, name in _SUMS.items()},
        "loading": np.fmax.reduce(values("loading"), initial=np.nan),
        "epsilon": period.certificate.epsilon if period.certificate else np.nan,
        "security": period.security,
    }
