"""What is to be solved in one period, and the decisions that answer it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pscopf.grid.case import Period
from pscopf.grid.elements import Elements, Sensitivities
from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.model.controls import CONTROLS
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.pools import Pools, worthwhile_pools
from pscopf.model.rows import SIGN, Rows, limit_bounds, soft_limits
from pscopf.model.states import States
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import UncertaintySet

if TYPE_CHECKING:
    import linopy

ExtraConstraints = Callable[["linopy.Model"], object]


class _Imbalance(Control):
    """An area's supply less its demand, which is pinned to zero.

    As a variable it stays in rows that would otherwise have none, and linopy drops those in silence.
    """

    name, dim, kind = "mismatch", "area", "area"


IMBALANCE = _Imbalance()


@dataclass(frozen=True, eq=False)
class Decisions:
    settings: Floats  # by element: outputs, link flows, shifts, farms' schedules and the loads served
    correction: Floats  # K, by (outage, movable element)
    overload: Floats  # by limit
    shares: Floats  # alpha, by generator
    link_gain: Floats  # Gamma, by (link, farm)
    cap: Floats  # by farm; infinite for none
    set_points: Mapping[str, Floats] = field(default_factory=dict)  # by the control's name
    costs: Mapping[str, float] = field(default_factory=dict)  # per hour, by part
    on: Floats | float = 1.0  # by generator; between 0 and 1 while integers are relaxed
    reserve: Floats | float = np.inf  # by (side, generator): what is paid for, and infinite where it is free

    @property
    def cost(self) -> float:
        return float(sum(self.costs.values()))


@dataclass(frozen=True, eq=False)
class Problem:
    period: Period
    study: Study
    states: States
    errors: Floats  # the samples that build the answer, by (sample, farm); none for a deterministic formulation
    penalty: Floats  # by limit: the price of widening it by 1 MW; infinite for a hard limit
    balanced: bool = True  # False lets an area's balance at the forecast give way too, to diagnose a shortage
    is_relaxed: bool = False  # in a diagnosis, where an overload widens the limits on reserve too
    # Caps and an optimised response are not convex together, so one is held while the other is solved for.
    held_caps: Decisions | None = None
    held_response: Decisions | None = None
    reference_caps: Floats | None = None  # the caps at which rows for single samples are exact
    checked_shifts: Floats | None = None  # degrees, by phase shifter, where a given dispatch is checked
    peers_have_links: bool = False  # the periods of one model share a kind of response, even one whose links are out
    may_pool: bool = True  # pooled generators share one margin, in proportion, which only a set's margins allow

    @classmethod
    def of(cls, period: Period, study: Study, errors: Floats | None = None, outages: bool = True) -> Problem:
        network = period.network
        wanted = (np.arange(len(network.outages)) == 0) | outages
        states = States(Sensitivities(network), wanted, study.security.islanding == "skip")
        penalty = np.where(soft_limits(states.elements), study.security.overload_penalty or np.inf, np.inf)
        return cls(period, study, states, np.empty((0, len(network.farms))) if errors is None else errors, penalty)

    @property
    def network(self) -> Network:
        return self.period.network

    @property
    def elements(self) -> Elements:
        return self.states.elements

    @property
    def sensitivities(self) -> Sensitivities:
        return self.states.sensitivities

    @cached_property
    def bounds(self) -> Floats:
        """By (phase, side, limit)."""
        return limit_bounds(self.elements, self.study, self.checked_shifts)

    @cached_property
    def set_points(self) -> dict[Control, SetPoints]:
        """Of the controls that have any, in the order of `CONTROLS`, and then each area's imbalance."""
        points = {control: control.set_points(self.network, self.study) for control in CONTROLS if control.kind}
        for control, each in points.items():
            if control.kind == "generator":
                lower, upper = np.maximum(each.lower, -self.far), np.minimum(each.upper, self.far)
                points[control] = replace(each, lower=lower, upper=upper)
            elif control.kind == "wind" and self.held_caps:
                fixed = self.held_caps.set_points[control.name]
                points[control] = replace(each, lower=fixed, upper=fixed)
        area, most = self.elements.kinds["area"], 0.0 if self.balanced else np.inf
        return points | {IMBALANCE: SetPoints(area, np.arange(len(area)), -most, most)}

    def holds(self, rows: Rows) -> Bools:
        """By row: whether it limits anything. A lost or de-energised element has no limit."""
        is_limited = np.isfinite(rows.pick(self.bounds)) | self.holds_reserve[rows.limit]
        return self.states.survives(rows.limit, rows.outage) & is_limited

    @cached_property
    def derated(self) -> Rows:
        """The rows of the network's deratings. They are nearer their bounds than a scan can tell."""
        listed = self.network.deratings.take(np.isin(self.network.deratings.outage, self.states.checked))
        outage = np.searchsorted(self.states.checked, listed.outage)
        return Rows.of(self.states, listed.limit, outage, listed.side, listed.phase)

    @cached_property
    def holds_reserve(self) -> Bools:
        """By limit."""
        holds = np.zeros(self.elements.limits, dtype=bool)
        holds[self.elements.generators] = self.network.generators.holds_reserve
        return holds

    def allowed(self, decisions: Decisions) -> Floats:
        """By (phase, side, limit): each bound with its overload, within a unit's reserve, and 0 for one that is off."""
        allowed, at = self.bounds + decisions.overload, self.elements.generators
        if self.holds_reserve.any():
            most = self.network.generators.most_reserve + decisions.overload[at] * self.is_relaxed
            furthest = SIGN[:, None] * decisions.settings[at] + np.minimum(decisions.reserve, most)
            allowed[:, :, at] = np.minimum(self.bounds[:, :, at] * decisions.on + decisions.overload[at], furthest)
        return allowed

    def elements_of(self, control: Control) -> Ints:
        return self.elements.span[control.kind].start + self.set_points[control].component

    @cached_property
    def soft(self) -> Ints:
        """The limits that may be widened at a price."""
        return np.flatnonzero(np.isfinite(self.penalty))

    @cached_property
    def movable(self) -> Ints:
        """The elements that may be corrected after an outage."""
        return np.flatnonzero(self.corrective)

    @cached_property
    def corrective(self) -> Floats:
        """By element: how far it may be corrected."""
        most = np.zeros(self.elements.count)
        for control, points in self.set_points.items():
            most[self.elements_of(control)] += points.corrective
        return most

    @cached_property
    def per_correction(self) -> Floats:
        """By (element, movable element), in the intact network."""
        return self.sensitivities.response(self.movable)

    @cached_property
    def pools(self) -> Pools | None:
        """Only for many generators, and where AGC's participation factors also share out the wind errors."""
        return worthwhile_pools(self.states) if self.may_pool and not self.may_optimise_response else None

    @cached_property
    def far(self) -> float:
        """MW beyond any real need. It stands in for infinite limits where the first rounds, which have few rows,
        would otherwise be unbounded; and is infinite itself where they cannot be."""
        units = self.network.generators
        buys, sells = np.isinf(units.minimum), np.isinf(units.maximum)
        can_trade = buys.any() and sells.any() and (buys | sells).sum() > 1
        if not (can_trade if self.balanced else (buys | sells).any()):
            return np.inf
        sizes = np.abs(np.concatenate([self.network.demand, self.network.farms.capacity, self.bounds[0].ravel()]))
        return 10 * (1 + float(sizes[np.isfinite(sizes)].sum()))

    @property
    def has_caps(self) -> bool:
        return bool(len(self.errors) and self.network.farms.cappable.any())

    @property
    def may_optimise_response(self) -> bool:
        control, has_links = self.study.control, len(self.network.links) > 0 or self.peers_have_links
        asked = control.optimise_shares or (control.hvdc_follows_wind and has_links)
        return asked and len(self.errors) > 0

    @cached_property
    def idle(self) -> Decisions:
        """Nothing set or corrected, no cap, and the paper's response: AGC's shares, and links that ignore the wind."""
        network, elements = self.network, self.elements
        return Decisions(
            settings=elements.uncontrolled,
            correction=np.zeros((len(self.states), len(self.movable))),
            overload=np.zeros(elements.limits),
            shares=self.sensitivities.participation_factor,
            link_gain=np.zeros((len(network.links), len(network.farms))),
            cap=np.full(len(network.farms), np.inf),
        )

    @cached_property
    def fixed_slopes(self) -> Floats:
        """By (element, farm), under a response that is no decision."""
        response = self.held_response or self.idle
        return self.sensitivities.wind_slopes(response.shares, response.link_gain)

    def deviations(self, uncertainty: UncertaintySet, decisions: Decisions | None) -> UncertaintySet:
        """How far the farms may stray from their schedules, under these caps."""
        if not self.has_caps or decisions is None:
            return uncertainty
        return uncertainty.capped(self.network.farms, decisions.settings[self.elements.farms], decisions.cap)

    def objective(self, decisions: Decisions) -> float:
        """Per hour."""
        return decisions.cost + float(self.penalty[self.soft] @ decisions.overload[self.soft])
