"""Stores: units whose output is discharge less charge, and whose level ties the periods together."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.errors import SolverError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.network import Floats, Network
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import TOLERANCE, Audit, Breach, Control
from pscopf.model.quantities import Arrays, Column, Part, Plan, Quantity, Table, energy, highest, lowest, read
from pscopf.study.schema import Study

# Among equally cheap answers a store keeps to its schedule, and otherwise does not cycle for nothing.
_MOVING_EFFORT, _CYCLING_EFFORT = 1e-1, 1e-2
_CYCLE_WEIGHT = 1e-3  # against 1 for a MWh out of range, so that keeping within range comes first
_SAME_TIME = 1e-3  # MW of charge and discharge at once that is only round-off
_STORE = Column("store", "store", "store", names="generator:")


class Storage(Control):
    dim, noun = "store", "store"
    quantities = (
        Quantity("charge", "store", "MW", "Taken from the grid.", "storage/*/charge"),
        Quantity("discharge", "store", "MW", "Given to the grid.", "storage/*/discharge"),
        Quantity("level", "store", "MWh", "At the period's end.", "storage/*/level", absent=np.nan),
    )

    def coordinates(self, network: Network, study: Study) -> Arrays:
        return {"store": network.generators.label[network.stores.generator]}

    def couples_periods(self, network: Network, study: Study) -> bool:
        return len(network.stores) > 0

    def declare(self, builder: ModelBuilder) -> None:
        if not any(builder.each(lambda network: len(network.stores))):
            return
        units = builder.each(lambda network: network.generators.take(network.stores.generator))
        store = builder.axis("store", [each.label for each in units])

        def by_period(name: str) -> list[np.ndarray]:
            return [getattr(network.stores, name) for network in builder.networks]

        def column(name: str, fill: float = 0.0) -> xr.DataArray:
            return builder.stack(by_period(name), store, fill=fill)

        charge = builder.variable("charge", store, lower=0.0, upper=[(-each.minimum).clip(min=0) for each in units])
        discharge = builder.variable("discharge", store, lower=0.0, upper=[each.maximum.clip(min=0) for each in units])
        overflow = builder.variable("overflow", store, lower=0.0, upper=[mw.clip(min=0) for mw in by_period("inflow")])
        level = builder.variable("level", store, lower=by_period("least_energy"), upper=by_period("energy"))
        for variable, price in ((charge, "charge"), (discharge, "discharge"), (overflow, "spill"), (level, "level")):
            builder.pay("storage", variable, by_period(f"{price}_price"))
        builder.efforts.append((charge, _CYCLING_EFFORT))

        output = builder.model.variables["dispatch"].sel(generator=xr.DataArray(store.index, [store.index]))
        builder.constrain("store_output", output - discharge + charge == 0, store)
        schedules = [each.schedule for each in units]
        if any(builder.each(lambda network: len(network.bids))) and np.any(schedules):
            move = builder.signed_variable("store_move", store, effort=_MOVING_EFFORT)
            builder.constrain("store_redispatch", output - move == builder.stack(schedules, store), store)

        # The first period follows the initial level, or else the last period.
        hours = builder.stack(period.hours for period in builder.periods)
        kept = (1 - column("standing_loss")) ** hours
        is_first = builder.stack((at == 0 for at in range(len(builder.periods))), fill=False)
        starts = is_first & column("initial").notnull()
        before = (kept * ~starts) * (level if builder.period is None else level.roll(period=1))
        stored = (hours * column("charge_efficiency")) * charge
        drawn = (hours / column("discharge_efficiency", 1.0)) * discharge
        received = hours * column("inflow") + kept * column("initial").where(starts, 0.0)
        builder.constrain("store_level", level - before - stored + drawn + hours * overflow == received, store)

    def audit(self, plans: Sequence[Plan]) -> Audit:
        """The levels are worked out again from the power. A schedule gives only a store's net output."""
        columns = [plan.network.stores.columns() | _power(plan) for plan in plans]
        by_period = {name: np.array([period[name] for period in columns]) for name in columns[0]}
        hours, level = np.array([plan.hours for plan in plans]), np.zeros(by_period["charge"].shape)
        round_off = TOLERANCE * np.cumsum(hours).clip(min=1)  # that of the power, which a level sums up
        breaches, doubts = [], []
        for at, label in enumerate(plans[0].values("store")):
            store = {name: values[:, at] for name, values in by_period.items()}
            level[:, at], gained = _levels(store, hours)
            nearest = level[:, at].clip(store["least_energy"], store["energy"])
            for period in np.flatnonzero(np.abs(level[:, at] - nearest) > round_off).tolist():
                breaches.append(Breach(period, f"level:{label}", level[period, at], nearest[period]))
            if abs(gained) > round_off[-1]:
                doubts.append(
                    f"store {label}: with no initial level it should end where it began, but ends {abs(gained):,.3f} "
                    f"MWh {'higher' if gained > 0 else 'lower'}. Give its initial level."
                )
        derived = {"charge": by_period["charge"], "discharge": by_period["discharge"], "level": level}
        return Audit(breaches, Code.STORE_CYCLE.findings(doubts), derived)

    def remarks(self, plan: Plan) -> Sequence[Finding]:
        if not (both := np.minimum(plan.values("charge"), plan.values("discharge")) > _SAME_TIME).any():
            return ()
        when, stores = "" if plan.time is None else f"At {plan.time}, ", listing(plan.values("store")[both])
        return [Code.SOLUTION.finding(f"{when}store {stores} charges and discharges at once, to lose energy.")]

    def tables(self) -> Sequence[Table]:
        stores = Table(
            "Stores",
            (
                _STORE,
                Column(lambda plan: plan.network.stores.energy, "capacity MWh", "energy_mwh", brief=False),
                Column("charge", "charge MW", "charge_mw"),
                Column("discharge", "discharge MW", "discharge_mw"),
                Column("level", "level MWh", "level_mwh"),
            ),
            size=lambda plan: plan.values("charge") + plan.values("discharge"),
            file="stores",
            part=Part.DISPATCH,
            order="busiest first",
        )
        return [stores]

    def totals(self) -> Sequence[Table]:
        charged, discharged = energy("charge"), energy("discharge")
        levels = Column(lowest("level"), "lowest level"), Column(highest("level"), "highest")
        stores = Table(
            "Stores, MWh",
            (_STORE, Column(charged, "charged"), Column(discharged, "discharged"), *levels),
            size=lambda whole: read(charged, whole) + read(discharged, whole),
            part=Part.DISPATCH,
            order="busiest first",
        )
        return [stores]


def _power(plan: Plan) -> Arrays:
    """Charge and discharge that add up to the unit's dispatch. A plan may have some of both at once."""
    output = plan.values("dispatch")[plan.network.stores.generator]
    both = np.minimum(plan.values("charge"), plan.values("discharge"))
    return {"charge": both + (-output).clip(min=0), "discharge": both + output.clip(min=0)}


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
    balances = [step, step, -step, one, -kept[0] * one[:, [0]], None]
    cycle = [last, last, -last, None, sparse.csr_array([[-1.0]]), sparse.csr_array([[-1.0, 1.0]])]
    rows = sparse.block_array([balances, cycle])
    is_cyclic = np.isnan(initial)
    start = (store["least_energy"][-1], store["energy"][-1]) if is_cyclic else (initial, initial)
    lower = np.concatenate([store["least_energy"], np.zeros(3 * count), [start[0], 0, 0]])
    upper = np.concatenate(
        [store["energy"], np.full(2 * count, np.inf), inflow.clip(min=0), [start[1], np.inf, np.inf]]
    )
    cost = np.concatenate([np.repeat([0.0, 1, 1, 0], count), [0], np.full(2, _CYCLE_WEIGHT * is_cyclic)])
    optimum = linprog(cost, A_eq=rows, b_eq=np.append(gain + inflow, 0), bounds=np.column_stack([lower, upper]))
    if not optimum.success:
        raise SolverError(f"A store's levels could not be worked out ({optimum.message}). Check its size and power.")
    within, above, below = optimum.x[: 3 * count].reshape(3, count)
    return within + above - below, float(optimum.x[-2] - optimum.x[-1]) * is_cyclic
