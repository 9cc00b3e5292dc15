"""Units that start and stop. `commitment` is 1 while one is on, and `starting` and `stopping` mark its changes.

Minimum times are the turn-on and turn-off inequalities of Rajan and Takriti (2005), which give their convex hull.
model/reserves.py holds a unit within its limits while it is on, and at 0 while it is off.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Generators, Network
from pscopf.grid.topology import placement
from pscopf.model.builder import Linear, ModelBuilder
from pscopf.model.controls.base import Audit, Breach, Control
from pscopf.model.quantities import Arrays, Column, Plan, Quantity, Source, Table, energy, magnitude, read
from pscopf.study.schema import Study

_ROUND_OFF = 1e-9  # hours
_UNIT = Column("committable", "generator", "generator", names="generator:")


class Commitment(Control):
    dim = "committable"
    quantities = (
        Quantity("commitment", "committable", "", "1 while it is on, and else 0.", "commitment/*/on"),
        Quantity("start", "committable", "", "1 in a period in which it starts.", "commitment/*/start"),
        Quantity("stop", "committable", "", "1 in its first period off.", "commitment/*/stop"),
        Quantity("switching_cost", "committable", "cost", "Of that start or stop.", "commitment/*/cost"),
        Quantity("hours_on", "committable", "h", "At the period's end; off if negative.", "commitment/*/hours_on"),
    )

    def coordinates(self, network: Network, study: Study) -> Arrays:
        return {self.dim: _committable(network).label}

    def couples_periods(self, network: Network, study: Study) -> bool:
        return bool(network.generators.committable.any())

    has_integers = couples_periods

    def declare(self, builder: ModelBuilder) -> None:
        units, hours = builder.each(_committable), np.array([period.hours for period in builder.periods])
        if not len(unit := builder.same(self.dim, units[0].label)):
            return
        begins, was_on = np.cumsum(hours) - hours, units[0].initial_hours > 0
        held = [each.keeps_initial_state(begin) for each, begin in zip(units, begins, strict=True)]
        lower = [1.0 * (is_held & was_on) for is_held in held]
        upper = [1.0 * (each.startable & (~is_held | was_on)) for each, is_held in zip(units, held, strict=True)]
        on = builder.variable("commitment", unit, lower=lower, upper=upper, integer=True)
        builder.pay("generation", on, [each.constant for each in units])
        for name, cost in (("starting", "start_cost"), ("stopping", "stop_cost")):
            # It is paid once, however long the period is and whatever its weight.
            once = [getattr(each, cost) / (at.weight or 1) for each, at in zip(units, builder.periods, strict=True)]
            builder.pay("starts", builder.variable(name, unit, lower=0.0, upper=1.0), once)

        every = sparse.eye_array(len(unit))
        status = [Linear(every, numbers) for numbers in builder.numbers("commitment")]
        changes = [
            status[0] + np.where(was_on, -1.0, 0.0),
            *(now - before for now, before in zip(status[1:], status, strict=False)),
        ]
        starting, stopping = (builder.model.variables[name] for name in ("starting", "stopping"))
        builder.constrain("switching", builder.expression(changes, unit) - starting + stopping == 0, unit)
        started, stopped = (
            builder.expression(_recent(builder.numbers(name), begins, [getattr(each, time) for each in units]), unit)
            for name, time in (("starting", "minimum_up"), ("stopping", "minimum_down"))
        )
        builder.constrain("minimum_up", started - on <= 0, unit)
        builder.constrain("minimum_down", stopped + on <= 1, unit)

    def derived(self, plans: Sequence[Plan]) -> Arrays:
        hours, rows = _committable(plans[0].network).initial_hours, []
        for plan in plans:
            units, on = _committable(plan.network), plan.values("commitment") > 0.5
            start, stop = on & (hours < 0), ~on & (hours > 0)
            hours = np.where(start | stop, 0.0, hours) + np.where(on, plan.hours, -plan.hours)
            rows.append((1.0 * start, 1.0 * stop, start * units.start_cost + stop * units.stop_cost, hours))
        return dict(zip(("start", "stop", "switching_cost", "hours_on"), zip(*rows, strict=True), strict=True))

    def audit(self, plans: Sequence[Plan]) -> Audit:
        breaches, before = [], [_committable(plans[0].network).initial_hours, *self.derived(plans)["hours_on"]]
        for period, (plan, hours) in enumerate(zip(plans, before, strict=False)):
            units, on = _committable(plan.network), plan.values("commitment")
            for key, is_changed in (("minimum_up", (hours > 0) & (on == 0)), ("minimum_down", (hours < 0) & (on == 1))):
                for at in np.flatnonzero(is_changed & (np.abs(hours) < (least := getattr(units, key)) - _ROUND_OFF)):
                    breaches.append(Breach(period, f"{key}:{units.label[at]}", abs(hours[at]), least[at]))
            for at in np.flatnonzero((on != 0) & ((on != 1) | ~units.startable)):
                breaches.append(Breach(period, f"status:{units.label[at]}", on[at], 0.0))
        return Audit(breaches)

    def tables(self) -> Sequence[Table]:
        columns = (
            _UNIT,
            Column(lambda plan: np.where(plan.values("start"), "start", "stop"), "must", form=str),
            *(Column(name, csv=name) for name in ("commitment", "start", "stop", "hours_on")),
            Column("switching_cost", "cost", "cost"),
        )
        switches = magnitude(
            lambda plan: (plan.values("start") + plan.values("stop")) * (1 + plan.values("switching_cost"))
        )
        return [Table("Starts and stops", columns, switches, "commitment", order="dearest first")]

    def totals(self) -> Sequence[Table]:
        starts, stops, count = _summed("start"), _summed("stop"), "{:,.0f}".format
        columns = (
            _UNIT,
            Column(starts, "starts", form=count),
            Column(stops, "stops", form=count),
            Column(energy("commitment"), "hours on", form="{:,g}".format),
            Column(_summed("switching_cost"), "cost"),
        )
        switches = magnitude(lambda whole: read(starts, whole) + read(stops, whole))
        return [Table("Starts and stops", columns, switches, order="most first")]


def _summed(name: str) -> Source:
    return lambda whole: np.nansum(whole.values(name), axis=0)


def _committable(network: Network) -> Generators:
    return network.generators.take(network.generators.committable)


def _recent(numbers: Sequence[np.ndarray], begins: Floats, least: Sequence[Floats]) -> Iterable[Linear]:
    """By period and unit: the sum of a variable over this period, and the earlier ones within a minimum time."""
    for now, hours in enumerate(least):
        first = min(now, int(np.searchsorted(begins, begins[now] - hours.max())))
        counts = (begins[now] - begins[first : now + 1, None] < hours - _ROUND_OFF) | (
            np.arange(first, now + 1) == now
        )[:, None]
        owner = np.tile(np.arange(len(hours)), len(counts))
        yield Linear(placement(owner, len(hours), 1.0 * counts.ravel()), np.concatenate(numbers[first : now + 1]))


def times(builder: ModelBuilder, name: str, values: Iterable[Floats]) -> list[Linear]:
    """By period and generator: its value times one of the three variables. Other units are always on."""
    products = []
    for network, numbers, value in zip(builder.networks, builder.numbers(name), values, strict=True):
        at = np.flatnonzero(is_free := network.generators.committable)
        always = np.where(is_free, 0.0, value) if name == "commitment" else 0.0
        products.append(Linear(placement(at, len(value), value[at]), numbers, always))
    return products


def statuses(plan: Plan) -> Floats:
    """By generator: 1 for one that is on."""
    on = np.ones(len(plan.network.generators))
    on[plan.network.generators.committable] = plan.values("commitment")
    return on
