"""Wind farms with a price: a schedule below the forecast, and a cap above the schedule.

The grid balances at the schedule `forecast − curtailment`. The farm produces at most its cap, `schedule + headroom`.
"""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Farms, Floats, Network
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.quantities import Column, Plan, Quantity, Table, energy, highest, lowest, read
from pscopf.study.schema import Study
from pscopf.words import megawatts

_FARM = Column("farm", "farm", names="wind:")


class Curtailment(Control):
    name, dim, kind, gain, cost_part = "curtailment", "farm", "wind", -1.0, "curtailment"
    quantities = (
        Quantity("wind", "farm", "MW", "Its schedule, at which the grid balances."),
        Quantity("cap", "farm", "MW", "The most that it may produce, or NaN.", "caps", sparse=True, absent=np.nan),
        Quantity("spill", "farm", "MW", "The mean loss to its cap, over the samples.", sparse=True),
    )

    def set_points(self, network: Network, study: Study) -> SetPoints:
        at = np.flatnonzero(network.farms.cappable)
        farms = network.farms.take(at)
        return SetPoints(farms.label, at, upper=farms.forecast, price=farms.curtailment_price)

    def values(self, plan: Plan, points: SetPoints) -> Floats:
        return (plan.network.farms.forecast - plan.values("wind"))[points.component]

    def tables(self) -> Sequence[Table]:
        caps = Table(
            "Farm caps, MW",
            (
                _FARM,
                Column(lambda plan: plan.network.farms.forecast, "forecast"),
                Column("wind", "schedule"),
                Column("cap", "cap"),
                Column(lambda plan: plan.network.farms.capacity, "capacity", brief=False),
                Column("spill", "spill"),
            ),
            size=lambda plan: np.where(np.isfinite(binding_caps(plan)), plan.values("spill"), np.nan),
            order="most spill first",
            note="A capped farm may produce no more than its cap. The grid balances at its schedule, and the spill is "
            "the mean over the samples.",
            plot="caps",
            total=lambda plan: f"with {megawatts(plan.values('spill').sum())} of expected spill",
        )
        return [caps]

    def totals(self) -> Sequence[Table]:
        spill, least = energy("spill"), lowest("cap")
        caps = Table(
            "Farm caps",
            (_FARM, Column(least, "lowest cap MW"), Column(highest("cap"), "highest"), Column(spill, "spill MWh")),
            size=lambda whole: np.where(np.isfinite(read(least, whole)), read(spill, whole), np.nan),
            order="most spill first",
            total=lambda whole: f"with {megawatts(read(spill, whole).sum())} MWh of expected spill",
        )
        return [caps]


def binding_caps(plan: Plan) -> Floats:
    """By farm; NaN for one that may give all that it can."""
    capacity = plan.network.farms.capacity
    cap = plan.values("cap") if "cap" in plan.data else capacity
    return np.where(cap < capacity - 1e-6, cap, np.nan)


def add_caps(builder: ModelBuilder, errors: Sequence[Floats], fixed: Sequence[Floats] | None) -> None:
    """`errors` are each period's samples. `fixed` is the headroom of the farms with a price, if it is no decision."""
    curtailment, (farm,) = builder.model.variables["curtailment"], builder.axes["curtailment"]
    farms = builder.each(lambda network: network.farms.take(network.farms.cappable))
    headroom = builder.variable("headroom", farm, lower=fixed or 0.0, upper=fixed or np.inf)
    builder.efforts.append((headroom, -1.0))
    above_forecast = builder.stack((priced.capacity - priced.forecast for priced in farms), farm)
    builder.constrain("cap_within_capacity", headroom - curtailment <= above_forecast, farm)

    # The spill, mean(max(error − headroom, 0)), is convex and piecewise linear: each MW of headroom up to the next
    # sample saves what the samples above it would have spilled.
    pairs = zip(errors, builder.networks, strict=True)
    rises = [samples[:, network.farms.cappable].clip(min=0) for samples, network in pairs]
    band = builder.same("band", np.arange(max(np.count_nonzero(rise, axis=0).max(initial=1) for rise in rises)))
    widths, savings = zip(*(_bands(*pair, len(band)) for pair in zip(farms, rises, strict=True)), strict=True)
    unspilled = builder.variable("unspilled", farm, band, lower=0.0, upper=widths)
    builder.constrain("spill", unspilled.sum("band") - headroom <= 0, farm)
    builder.pay("curtailment", unspilled, [-saving for saving in savings])
    builder.fixed_costs["curtailment"] = np.array(list(map(np.vdot, widths, savings)))


def _bands(farms: Farms, rise: Floats, count: int) -> tuple[Floats, Floats]:
    """By (farm, band), from the highest sample down: its width in MW, and what each MW of it saves."""
    edges = np.vstack([-np.sort(-rise, axis=0), np.zeros((count + 1, len(farms)))])[: count + 1].T
    return -np.diff(edges), farms.curtailment_price[:, None] * np.arange(1, count + 1) / len(rise)
