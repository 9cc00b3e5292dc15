"""Few instructions, and none too small. A unit keeps to its schedule unless it is `moved` in one of four ways."""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Bools, Floats, Network
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import TOLERANCE, Audit, Breach, Control
from pscopf.model.controls.commitment import statuses, times
from pscopf.model.quantities import Plan
from pscopf.study.schema import Study

# The last two are the only moves that may be less than `least_move`.
_WAYS = ("up", "down", "to its limit", "stop")


class Moves(Control):
    judges_schedules = False

    def has_integers(self, network: Network, study: Study) -> bool:
        return bool(study.schedule and study.schedule.counts_moves and len(network.bids))

    def declare(self, builder: ModelBuilder) -> None:
        if not (schedule := builder.study.schedule) or not self.has_integers(builder.networks[0], builder.study):
            return
        (unit,), way = builder.axes["dispatch"], builder.same("way", _WAYS)
        low, high, allowed = zip(*builder.each(lambda network: _ranges(network, schedule.least_move)), strict=True)
        moved = builder.variable("moved", unit, way, lower=0.0, upper=allowed, integer=True)
        builder.pay("instructions", moved, [schedule.move_price] * len(allowed))
        scheduled = builder.stack(builder.each(lambda network: network.generators.schedule), unit)
        move, counted = builder.model.variables["dispatch"] - scheduled, builder.each(_counted)
        for name, sign, ends in (("least_move", -1, low), ("furthest_move", 1, high)):
            reach = (builder.stack(ends, unit, way) * moved).sum("way")
            builder.constrain(name, sign * (move - reach) <= 0, unit, where=counted)
        builder.constrain("one_move", moved.sum("way") <= 1, unit, where=counted)
        on = builder.expression(times(builder, "commitment", map(np.ones, map(len, counted))), unit)
        may_stop = [each[:, -1] > 0 for each in allowed]
        builder.constrain("small_stop", moved.sel(way="stop", drop=True) + on <= 1, unit, where=may_stop)
        if schedule.most_moves is not None:
            builder.constrain("most_moves", moved.sum(["generator", "way"]) <= schedule.most_moves)

    def audit(self, plans: Sequence[Plan]) -> Audit:
        breaches = []
        for period, plan in enumerate(plans):
            if not (schedule := plan.study.schedule) or not schedule.counts_moves:
                break
            units, output = plan.network.generators, plan.values("dispatch")
            move = np.abs(output - units.schedule) * _counted(plan.network)
            is_back = np.abs(output - units.schedule.clip(units.minimum, units.maximum)) <= TOLERANCE
            is_excused = (statuses(plan) == 0) | (is_back & ~(units.committable & (units.schedule == 0)))
            for at in np.flatnonzero((move > TOLERANCE) & (move < schedule.least_move - TOLERANCE) & ~is_excused):
                breaches.append(Breach(period, f"move:{units.label[at]}", move[at], schedule.least_move))
            if schedule.most_moves is not None and (count := (move > TOLERANCE).sum()) > schedule.most_moves:
                breaches.append(Breach(period, "schedule:most_moves", count, schedule.most_moves))
        return Audit(breaches)


def _counted(network: Network) -> Bools:
    """By generator: all that have bids, which stores do not."""
    return np.isin(np.arange(len(network.generators)), network.bids.generator)


def _ranges(network: Network, least: float) -> tuple[Floats, Floats, Floats]:
    """By (unit, way): the lowest and the highest move in MW, and 1 where there is any such."""
    units, bids = network.generators, network.bids
    limits = np.abs([units.minimum, units.maximum])
    far = np.abs(network.demand).sum() + limits[np.isfinite(limits)].sum()  # for a unit with no limit
    up, down = (
        np.bincount(bids.generator, np.where(bids.direction == way, bids.volume, 0), len(units)) for way in (1, -1)
    )
    highest, lowest = np.minimum(units.highest - units.schedule, up), np.maximum(units.lowest - units.schedule, -down)
    back = (units.schedule.clip(units.minimum, units.maximum) - units.schedule) * ~(
        units.committable & (units.schedule == 0)
    )
    small, least_move = [back, -units.schedule * units.committable], np.full(len(units), least)
    low = np.column_stack([np.maximum(least_move, lowest), lowest.clip(min=-far), *small])
    high = np.column_stack([highest.clip(max=far), np.minimum(-least_move, highest), *small])
    allowed = (low <= high) & ((low != 0) | (high != 0)) & _counted(network)[:, None]
    allowed[:, 2:] &= np.abs(low[:, 2:]) < least
    return low * allowed, high * allowed, 1.0 * allowed
