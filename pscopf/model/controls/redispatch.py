"""Moves from the schedule, bought step by step from each unit's bids."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Floats, Labels, Network
from pscopf.grid.topology import placement
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import Control
from pscopf.model.quantities import Column, Plan, Quantity, Table, energy, magnitude, up_and_down, weighted
from pscopf.words import megawatts, signed

_GENERATOR = Column("generator", "generator", "generator", names="generator:")
_FARM = Column("farm", "farm", names="wind:")


class Redispatch(Control):
    quantities = (
        Quantity("redispatch", "generator", "MW", "Above the schedule.", "redispatch moves/*/megawatts", sparse=True),
        Quantity("redispatch_cost", "generator", "cost/h", "What its bids ask for that.", "moves/*/cost"),
        Quantity("redispatch_limit", "generator", "", "The limit that it relieves most.", "moves/*/limit", absent=""),
        Quantity("redispatch_outage", "generator", "", "And after which outage.", "moves/*/outage", absent=""),
        Quantity("wind_redispatch", "farm", "MW", "Above its column in the schedule.", sparse=True),
    )

    def declare(self, builder: ModelBuilder) -> None:
        """dispatch = schedule + the steps taken up − the steps taken down."""
        if not any(builder.each(lambda network: len(network.bids))):
            return
        bid = builder.axis("bid", builder.each(lambda network: np.arange(1, len(network.bids) + 1)))
        taken = builder.variable("bid_taken", bid, lower=0.0, upper=builder.each(_usable_volume))
        builder.pay("redispatch", taken, builder.each(lambda network: network.bids.price))
        dispatch, (unit,) = builder.model.variables["dispatch"], builder.axes["dispatch"]
        schedule = builder.stack(builder.each(lambda network: network.generators.schedule), unit)
        steps = builder.each(lambda grid: placement(grid.bids.generator, len(grid.generators), grid.bids.direction))
        has_bids = [np.diff(matrix.indptr) > 0 for matrix in steps]
        moved = builder.product(steps, "bid_taken", unit)
        builder.constrain("redispatch", dispatch - moved == schedule, unit, where=has_bids)

    def tables(self) -> Sequence[Table]:
        moves = Table(
            "Redispatch",
            (
                _GENERATOR,
                Column(lambda plan: plan.network.generators.name, csv="name"),
                Column(lambda plan: plan.network.generators.schedule, "schedule MW", "schedule_mw"),
                Column("redispatch", "move", "move_mw", signed),
                Column("redispatch_cost", "cost/h", "cost"),
                Column("redispatch_limit", csv="limit"),
                Column(lambda plan: _relieved(plan, plan.values("redispatch_limit")), "relieves", names=""),
                Column("redispatch_outage", "after losing", "outage", names=""),
            ),
            size=magnitude("redispatch"),
            file="moves",
            sparse=True,
            note="A move is named with the limit and outage that it relieves most. One with none restores the "
            "balance, or saves cost.",
            plot="redispatch",
            total=lambda plan: _each_way(plan.values("redispatch"), "MW"),
            remark=_remark,
        )
        farms = Table(
            "Farms moved from the schedule, MW",
            (
                _FARM,
                Column(lambda plan: plan.network.farms.schedule, "schedule"),
                Column("wind_redispatch", "move", form=signed),
            ),
            size=magnitude("wind_redispatch"),
            note="These farms stand above or below what the schedule gave them.",
        )
        return moves, farms

    def totals(self) -> Sequence[Table]:
        moves = Table(
            "Redispatch",
            (
                _GENERATOR,
                *up_and_down("redispatch"),
                Column(weighted("redispatch_cost"), "cost"),
                Column(lambda whole: _relieved(whole, _main_reasons(whole)[0]), "mostly relieves", names=""),
                Column(lambda whole: _main_reasons(whole)[1], "after losing", names=""),
            ),
            size=magnitude(energy("redispatch", np.abs)),
            total=lambda whole: _each_way(_energy_moved(whole), "MWh"),
            remark=lambda whole: _gap(_energy_moved(whole), "MWh"),
        )
        farms = (_FARM, *up_and_down("wind_redispatch"))
        return moves, Table("Farms moved from the schedule, MWh", farms, magnitude(energy("wind_redispatch", np.abs)))


def _usable_volume(network: Network) -> Floats:
    """No further than the unit's limits. Where the prices sum to 0, steps up and down could else grow together."""
    bids, units = network.bids, network.generators.take(network.bids.generator)
    headroom = np.where(bids.direction > 0, units.highest - units.schedule, units.schedule - units.lowest)
    return np.clip(headroom, 0.0, bids.volume)


def _relieved(plan: Plan, limits: Labels) -> Labels:
    return np.where(limits == "generator:" + plan.values("generator"), "its own limit", limits)


def _energy_moved(whole: Plan) -> Floats:
    return np.nan_to_num(whole.values("redispatch")) * whole.values("hours")[:, None]


def _main_reasons(whole: Plan) -> Labels:
    """By (limit or outage, unit): the pair for which the unit moves the most energy."""
    moved, limit, outage = _energy_moved(whole), whole.values("redispatch_limit"), whole.values("redispatch_outage")
    served: list[dict[tuple[str, str], float]] = [defaultdict(float) for _ in moved.T]
    for period, unit in np.argwhere(limit != ""):
        served[unit][limit[period, unit], outage[period, unit]] += abs(moved[period, unit])
    return np.array([max(pairs, key=pairs.__getitem__, default=("", "")) for pairs in served], dtype=object).T


def _each_way(moves: Floats, unit: str) -> str:
    return f"{megawatts(moves[moves > 0].sum())} {unit} up and {megawatts(-moves[moves < 0].sum())} {unit} down"


def _remark(plan: Plan) -> str:
    moves = plan.values("redispatch")
    return "No unit moves from the schedule." if len(plan.network.bids) and not moves.any() else _gap(moves, "MW")


def _gap(moves: Floats, unit: str) -> str:
    if (gap := megawatts(abs(moves.sum()))) == megawatts(0):
        return ""
    why = "the schedule's own imbalance, and any load shed or change in the wind taken"
    return f"The {gap} {unit} between up and down answer {why}."
