"""What is to be solved in one period, and the decisions that answer it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import linopy
import numpy as np

from pscopf.grid.case import Period
from pscopf.grid.elements import Elements
from pscopf.grid.network import Floats, Ints, Network
from pscopf.grid.operation import Operation
from pscopf.grid.sensitivity import Sensitivities
from pscopf.model import pools as pooling
from pscopf.model.controls import curtailment, generation, links, phase_shifters, shedding
from pscopf.model.controls.control import Control
from pscopf.model.limits import limit_bounds, soft_limits
from pscopf.model.states import States
from pscopf.study.schema import Study
from pscopf.uncertainty.caps import cappable, deviations
from pscopf.uncertainty.sets import UncertaintySet

ExtraConstraints = Callable[[linopy.Model], object]

CONTROLS = (generation.control, links.control, phase_shifters.control, curtailment.control, shedding.control)


@dataclass(frozen=True, eq=False)
class Decisions:
    settings: Floats  # by element: outputs, link flows, shifts, farms' schedules and the loads served
    correction: Floats  # K, by (outage, movable element)
    overload: Floats  # by limit
    shares: Floats  # alpha, by generator
    link_gain: Floats  # Gamma, by (link, farm)
    cap: Floats  # by farm; infinite for none
    costs: Mapping[str, float] = field(default_factory=dict)  # per hour, by part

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
    # Caps and an optimised response are not convex together, so one is held while the other is solved for.
    held_caps: Decisions | None = None
    held_response: Decisions | None = None
    reference_caps: Floats | None = None  # the caps at which rows for single samples are exact
    checked_shifts: Floats | None = None  # degrees, by phase shifter, where a given dispatch is checked

    @classmethod
    def of(cls, period: Period, study: Study, errors: Floats | None = None, outages: bool = True) -> "Problem":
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
    def controls(self) -> dict[str, Control]:
        controls = {own.name: own for own in (make(self.elements, self.study) for make in CONTROLS)}
        dispatch, room = controls["dispatch"], 0.0 if self.balanced else np.inf
        controls["dispatch"] = replace(
            dispatch, lower=np.maximum(dispatch.lower, -self.far), upper=np.minimum(dispatch.upper, self.far)
        )
        if self.held_caps:
            curtailed = (self.elements.given - self.held_caps.settings)[controls["curtailment"].element]
            controls["curtailment"] = replace(controls["curtailment"], lower=curtailed, upper=curtailed)
        # Pinned to zero, this also keeps a variable in rows that would have none, which linopy drops in silence.
        area, element = self.elements.kinds["area"], self.elements.positions("area")
        return controls | {"mismatch": Control("mismatch", "area", "area", area, element, -room, room)}

    @cached_property
    def movable(self) -> Ints:
        """The elements that may be corrected after an outage."""
        return np.flatnonzero(self.reach)

    @cached_property
    def reach(self) -> Floats:
        """By element: how far."""
        reach = np.zeros(self.elements.count)
        for control in self.controls.values():
            reach[control.element] = control.reach
        return reach

    @cached_property
    def per_correction(self) -> Floats:
        """By (element, movable element), in the intact network."""
        return self.sensitivities.response(self.movable)

    @cached_property
    def pools(self) -> "pooling.Pools | None":
        """Only for many generators, and where wind errors are shared as AGC shares."""
        if self.may_optimise_response:
            return None
        found = pooling.Pools(self.states)
        return found if len(found.members) >= pooling.LEAST_MEMBERS else None

    @cached_property
    def far(self) -> float:
        """MW beyond any real need. It stands in for infinite limits where the first rounds, which have few rows,
        would otherwise be unbounded; and is infinite itself where they cannot be."""
        units = self.network.generators
        buys, sells = np.isinf(units.minimum), np.isinf(units.maximum)
        if not (buys | sells).any() or (
            self.balanced and not (buys.any() and sells.any() and (buys | sells).sum() > 1)
        ):
            return np.inf
        sizes = np.abs(np.concatenate([self.network.demand, self.network.farms.capacity, self.bounds[0].ravel()]))
        return 10 * (1 + float(sizes[np.isfinite(sizes)].sum()))

    @property
    def has_caps(self) -> bool:
        return bool(len(self.errors) and cappable(self.network.farms).any())

    @property
    def chooses_caps(self) -> bool:
        return self.has_caps and self.held_caps is None

    @property
    def may_optimise_response(self) -> bool:
        control = self.study.control
        asked = control.optimise_shares or (control.hvdc_follows_wind and len(self.network.links) > 0)
        return asked and len(self.errors) > 0

    @property
    def optimises_response(self) -> bool:
        return self.may_optimise_response and self.held_response is None and not self.chooses_caps

    @property
    def rows_have_points(self) -> bool:
        """Whether the worst wind point of a row depends on the decisions. If not, its margin is a constant."""
        return self.chooses_caps or self.optimises_response

    @cached_property
    def idle(self) -> Decisions:
        """Nothing set or corrected, no cap, and the paper's response: AGC's shares, and links that ignore the wind."""
        network, elements = self.network, self.elements
        return Decisions(
            settings=elements.given,
            correction=np.zeros((len(self.states), len(self.movable))),
            overload=np.zeros(elements.limits),
            shares=self.sensitivities.share,
            link_gain=np.zeros((len(network.links), len(network.farms))),
            cap=np.full(len(network.farms), np.inf),
        )

    @cached_property
    def fixed_slopes(self) -> Floats:
        """By (element, farm), under a response that is no decision."""
        response = self.held_response or self.idle
        return self.sensitivities.wind_slopes(response.shares, response.link_gain)

    def deviations(self, wind: UncertaintySet, decisions: Decisions | None) -> UncertaintySet:
        """How far the farms may stray from their schedules, under these caps."""
        if not self.has_caps or decisions is None:
            return wind
        return deviations(wind, self.network.farms, decisions.settings[self.elements.farms], decisions.cap)

    def objective(self, decisions: Decisions) -> float:
        """Per hour."""
        widened = np.flatnonzero(decisions.overload)
        return decisions.cost + float(self.penalty[widened] @ decisions.overload[widened])

    def decisions(self, operation: Operation) -> Decisions:
        """The reverse of `operation`, with no limit widened."""
        elements, settings = self.elements, self.elements.given.copy()
        set_points = (operation.dispatch, operation.setpoint, operation.shift)
        settings[elements.generators.start : elements.shifters.stop] = np.concatenate(set_points)
        settings[elements.farms] = operation.wind
        settings[elements.loads] -= operation.shedding
        links = operation.correction[:, np.isin(elements.positions("hvdc"), self.movable)]
        shifts = operation.corrective_shift[:, self.network.shifters.corrective > 0]
        correction = np.hstack([operation.corrective_generation, links, shifts])[self.states.checked]
        return Decisions(settings, correction, self.idle.overload, operation.shares, operation.link_gain, operation.cap)

    def operation(self, decisions: Decisions) -> Operation:
        elements, settings = self.elements, decisions.settings

        def corrections(wanted: Ints) -> Floats:
            moves, movable = np.zeros((len(self.network.outages), len(wanted))), np.isin(wanted, self.movable)
            moves[np.ix_(self.states.checked, np.flatnonzero(movable))] = decisions.correction[
                :, np.isin(self.movable, wanted)
            ]
            return moves

        return Operation(
            dispatch=settings[elements.generators],
            setpoint=settings[elements.links],
            shift=settings[elements.shifters],
            shedding=(elements.given - settings)[elements.loads],
            wind=settings[elements.farms],
            cap=decisions.cap,
            shares=decisions.shares,
            link_gain=decisions.link_gain,
            correction=corrections(elements.positions("hvdc")),
            corrective_generation=corrections(elements.positions("generator")[self.network.generators.corrective > 0]),
            corrective_shift=corrections(elements.positions("shifter")),
        )
