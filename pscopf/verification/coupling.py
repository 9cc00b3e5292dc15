"""The limits that tie periods together, ramps and stores' levels, judged from the dispatch alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pscopf.errors import SolverError
from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.verification.limits import TOLERANCE

_CYCLE_WEIGHT = 1e-3  # against 1 for a MWh out of range, so that keeping within range comes first


class Breach(NamedTuple):
    period: int
    limit: str  # such as "ramp:3" in MW, or "level:battery" in MWh
    value: float
    bound: float


class Coupling(NamedTuple):
    breaches: list[Breach]
    level: Floats  # by (period, store), in MWh at the period's end
    drift: dict[str, float]  # MWh gained by each store that should end where it began, and does not


def verify_coupling(periods: Sequence[Answer]) -> Coupling:
    """From each period's `dispatch`, `charge` and `discharge`."""
    breaches, stores = list(_ramps(periods)), periods[0].data["store"].values
    hours, level, drift = np.array([period.hours for period in periods]), np.zeros((len(periods), len(stores))), {}
    columns = [
        period.network.stores.columns() | {name: period.data[name].values for name in ("charge", "discharge")}
        for period in periods
    ]
    by_period = {name: np.array([period[name] for period in columns]) for name in columns[0]}
    round_off = TOLERANCE * np.cumsum(hours).clip(min=1)  # that of the power, which a level sums up
    for at, label in enumerate(stores):
        store = {name: values[:, at] for name, values in by_period.items()}
        level[:, at], gained = _levels(store, hours)
        nearest = level[:, at].clip(store["least_energy"], store["energy"])
        for period in np.flatnonzero(np.abs(level[:, at] - nearest) > round_off).tolist():
            breaches.append(Breach(period, f"level:{label}", level[period, at], nearest[period]))
        if abs(gained) > round_off[-1]:
            drift[label] = gained
    return Coupling(breaches, level, drift)


def _ramps(periods: Sequence[Answer]) -> Iterator[Breach]:
    """Between consecutive periods in which a unit is on."""
    for period in range(1, len(periods)):
        before, now = periods[period - 1], periods[period]
        units, earlier = now.network.generators, pd.Series(before.dispatch.values, before.network.generators.label)
        rise = now.dispatch.values - earlier.reindex(units.label).to_numpy()
        allowed = rise.clip(-units.ramp_down * now.hours, units.ramp_up * now.hours)
        for at in np.flatnonzero(np.abs(rise - allowed) > TOLERANCE):
            yield Breach(period, f"ramp:{units.label[at]}", rise[at], allowed[at])


def _levels(store: dict[str, Floats], hours: Floats) -> tuple[Floats, float]:
    """One store's levels, and what it gains in all if it should gain nothing.

    A dispatch does not say how much inflow is spilled, nor where a store with no initial level starts. Both are
    chosen to keep the level as near its range as can be.
    """
    from scipy.optimize import linprog

    count, initial = len(hours), store["initial"][0]
    kept, inflow = (1 - store["standing_loss"]) ** hours, hours * store["inflow"]
    gain = hours * (store["charge_efficiency"] * store["charge"] - store["discharge"] / store["discharge_efficiency"])
    # The variables: each level as a part within range, a part above and a part below; each spill; the start; the drift.
    one = sparse.eye_array(count, format="csr")
    step, last = one - sparse.diags_array(kept[1:], offsets=-1, shape=one.shape), one[[count - 1]]
    rows = sparse.block_array(
        [
            [step, step, -step, one, -kept[0] * one[:, [0]], None],
            [last, last, -last, None, sparse.csr_array([[-1.0]]), sparse.csr_array([[-1.0, 1.0]])],
        ]
    )
    is_cyclic = np.isnan(initial)
    start = (store["least_energy"][-1], store["energy"][-1]) if is_cyclic else (initial, initial)
    lower = np.concatenate([store["least_energy"], np.zeros(3 * count), [start[0], 0, 0]])
    upper = np.concatenate(
        [store["energy"], np.full(2 * count, np.inf), inflow.clip(min=0), [start[1], np.inf, np.inf]]
    )
    cost = np.concatenate([np.repeat([0.0, 1, 1, 0], count), [0], np.full(2, _CYCLE_WEIGHT * is_cyclic)])
    found = linprog(cost, A_eq=rows, b_eq=np.append(gain + inflow, 0), bounds=np.column_stack([lower, upper]))
    if not found.success:
        raise SolverError(f"A store's levels could not be worked out ({found.message}). Check its size and power.")
    within, above, below = found.x[: 3 * count].reshape(3, count)
    return within + above - below, float(found.x[-2] - found.x[-1]) * is_cyclic
