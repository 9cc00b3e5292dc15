"""Responses to wind errors. A row's margin is its slopes times the farms' deviations at its worst point.

Under the paper's fixed response both are numbers, so the margin is a constant and adds no rows. With caps the
deviations are decisions, and with an optimised response the slopes are. The worst point then depends on the
decisions, so each row holds at one point, and screening adds rows at others as it needs them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pscopf.grid.network import Farms, Floats, Ints
from pscopf.grid.topology import placement
from pscopf.model.blocks import Block
from pscopf.model.builder import Axis, Linear
from pscopf.model.controls.commitment import times
from pscopf.model.controls.curtailment import add_caps
from pscopf.model.problem import Problem
from pscopf.model.rows import SIDES, Rows
from pscopf.model.variables import Flows, Variables
from pscopf.uncertainty.sets import UncertaintySet, UncertaintySets


def response_type(problem: Problem, uncertainty: UncertaintySet) -> "type[Response]":
    """Caps and an optimised response are never decided together, since that is not convex."""
    if problem.has_caps and problem.held_caps is None:
        return CapsOverScenarios if uncertainty.is_finite else CapsOverBox
    if problem.may_optimise_response and problem.held_response is None:
        return OptimisedOverBox if uncertainty.box is uncertainty else OptimisedResponse
    return Response


def is_convex(problem: Problem, uncertainty: UncertaintySet) -> bool:
    """Whether one solve finds the optimum. Caps are convex only over a box, and under a fixed response."""
    decides_caps = response_type(problem, uncertainty).decides_caps
    return not (decides_caps and (uncertainty.is_finite or problem.may_optimise_response))


class Response:
    """The paper's: AGC shares out wind errors by fixed participation factors. The others build on it.

    An instance belongs to one model. The class methods are what screening asks, with or without a model.
    """

    rows_have_points = False
    decides_slopes = False
    decides_caps = False
    follows_its_sets = True  # whether other uncertainty sets change only the right-hand sides of its model

    def __init__(self, variables: Variables, sets: UncertaintySets) -> None:
        self._builder, self._problems, self.sets = variables.builder, variables.problems, sets
        self._declared: list[tuple[Block, xr.DataArray]] = []
        self.flows: Flows | None = None
        if self._problems[0].has_caps:
            fixed = [
                (caps.cap - caps.settings[problem.elements.farms])[problem.network.farms.cappable]
                for problem in self._problems
                if (caps := problem.held_caps)
            ]
            add_caps(self._builder, [problem.errors for problem in self._problems], fixed or None)

    def margin(self, rows: Block) -> Any:
        self._declared.append((rows, self._constant(rows)))
        return self._declared[-1][1]

    def moved(self, sets: UncertaintySets) -> Iterator[tuple[str, Floats]]:
        """Each constraint's right-hand side under other uncertainty sets."""
        self.sets = sets
        for rows, first in self._declared:
            rhs = self._builder.model.constraints[rows.name].rhs
            yield rows.name, rhs.values + (first - self._constant(rows)).transpose(*rhs.dims).values

    def name_policy(self) -> None:
        """Declare `share` and `link_gain` as fixed variables, for a user's constraints that mention them."""
        builder, problems = self._builder, self._problems
        if not problems[0].may_optimise_response:
            return
        policies, sharing = [each.held_response or each.idle for each in problems], list(map(sharing_units, problems))
        units = [network.generators.label[at] for network, at in zip(builder.networks, sharing, strict=True)]
        if len(unit := builder.axis("generator", units)):
            shares = [policy.shares[at] for policy, at in zip(policies, sharing, strict=True)]
            builder.variable("share", unit, lower=shares, upper=shares)
        if builder.study.control.hvdc_follows_wind and "setpoint" in builder.axes:
            farm = builder.axis("farm", builder.each(lambda network: network.farms.label))
            gains = [policy.link_gain for policy in policies]
            builder.variable("link_gain", *builder.axes["setpoint"], farm, lower=gains, upper=gains)

    @classmethod
    def at(cls, problem: Problem, uncertainty: UncertaintySet, rows: Rows, keys: Ints, cap: Floats) -> Rows:
        """The rows, each held at the point of the set that its key names. `cap` is where the farms' caps stand."""
        return rows.at(keys)

    def _deviations(self) -> list[UncertaintySet]:
        pairs = zip(self._problems, self.sets, strict=True)
        return [problem.deviations(uncertainty, problem.held_caps) for problem, uncertainty in pairs]

    def _constant(self, rows: Block) -> xr.DataArray:
        pairs = zip(self._deviations(), rows.by_period, strict=True)
        return rows.stack(part.margin(each.states, wind, each.fixed_slopes) for wind, (each, part) in pairs)


class _Caps(Response, ABC):
    """A capped farm strays from its schedule by at most its `headroom` upwards."""

    rows_have_points = decides_caps = True
    downwards: str  # the variable that bounds its deviation the other way

    @abstractmethod
    def _deviation(self, uncertainty: UncertaintySet, farms: Farms, keys: Ints) -> tuple[Floats, Floats, Floats]:
        """A deviation that is linear in the caps, by (row, farm): a constant, and the factors on those two."""

    def margin(self, rows: Block) -> Any:
        super().margin(rows)
        return rows.expression(self._rises(rows))

    def _constant(self, rows: Block) -> xr.DataArray:
        return rows.stack(rise.constant for rise in self._rises(rows))

    def _rises(self, rows: Block) -> Iterator[Linear]:
        every = zip(rows.by_period, self.sets, self._builder.numbers("headroom", self.downwards), strict=True)
        for (problem, part), uncertainty, caps in every:
            farms, slopes = problem.network.farms, part.slopes(problem.fixed_slopes)
            constant, *factors = (slopes * each for each in self._deviation(uncertainty, farms, part.point))
            yield Linear(np.hstack([factor[:, farms.cappable] for factor in factors]), caps, constant.sum(axis=1))


class CapsOverBox(_Caps):
    """Downwards, a capped farm strays by at most its `drop`. A set of another shape counts as the box around it."""

    downwards = "drop"

    def __init__(self, variables: Variables, sets: UncertaintySets) -> None:
        super().__init__(variables, sets)
        builder, (farm,) = self._builder, self._builder.axes["curtailment"]
        drop = builder.variable("drop", farm, lower=0.0, upper=np.inf)
        builder.constrain("lower_face", drop + builder.model.variables["curtailment"] >= self._fall(), farm)

    def moved(self, sets: UncertaintySets) -> Iterator[tuple[str, Floats]]:
        yield from super().moved(sets)
        yield "lower_face", self._fall().values

    def _fall(self) -> xr.DataArray:
        pairs = zip(self.sets, self._builder.networks, strict=True)
        lower = (uncertainty.box.lower[network.farms.cappable] for uncertainty, network in pairs)
        return -self._builder.stack(lower, *self._builder.axes["curtailment"])

    def _deviation(self, uncertainty: UncertaintySet, farms: Farms, keys: Ints) -> tuple[Floats, Floats, Floats]:
        keys, capped = keys.reshape(len(keys), len(farms)), 1.0 * farms.cappable
        return uncertainty.box.points(keys) * (1 - capped), (keys > 0) * capped, (keys < 0) * -capped


class CapsOverScenarios(_Caps):
    """A key is a sample, and then for each farm whether it counts as standing at its cap.

    min(output, cap) is concave. Where more wind loads the row, either piece is a safe bound, and the one that is
    exact at the problem's reference caps is taken. Elsewhere the piece that is exact at today's cap is a valid cut.
    """

    follows_its_sets = False
    downwards = "curtailment"

    @classmethod
    def at(cls, problem: Problem, uncertainty: UncertaintySet, rows: Rows, keys: Ints, cap: Floats) -> Rows:
        reference = cap if problem.reference_caps is None else problem.reference_caps
        exact_at = np.where(rows.slopes(problem.fixed_slopes) > 0, reference, cap)
        output = problem.network.farms.forecast + uncertainty.points(keys)
        return rows.at(np.hstack([keys, (output > exact_at) & (keys > 0)]))

    def _deviation(self, uncertainty: UncertaintySet, farms: Farms, keys: Ints) -> tuple[Floats, Floats, Floats]:
        keys = keys.reshape(len(keys), 1 + len(farms))
        at_cap = keys[:, 1:].astype(np.float64)
        return uncertainty.points(keys) * (1 - at_cap), at_cap, np.where(keys[:, :1] > 0, 1 - at_cap, 0.0)


class OptimisedResponse(Response):
    """Before AGC shares out the rest, each generator moves by minus its `share` of its area's error, and each link
    by its `link_gain` times each farm's error. The rules are the same in every state."""

    rows_have_points = decides_slopes = True
    follows_its_sets = False

    def __init__(self, variables: Variables, sets: UncertaintySets) -> None:
        super().__init__(variables, sets)
        builder = self._builder
        self._farm = builder.axis("farm", builder.each(lambda network: network.farms.label))
        self._units = [sharing_units(problem) for problem in self._problems]
        self._fixed_slopes = []
        for problem, units in zip(self._problems, self._units, strict=True):
            undecided = problem.idle.shares.copy()
            undecided[units] = 0
            self._fixed_slopes.append(problem.sensitivities.wind_slopes(undecided, problem.idle.link_gain))
        self._carried = self._add_shares(variables.area) if any(map(len, self._units)) else None
        if builder.study.control.hvdc_follows_wind and "setpoint" in builder.axes:
            self._add_link_gains()

    def margin(self, rows: Block) -> Any:
        return (self._decided_slopes(rows) * self._errors(rows)).sum("farm")

    def name_policy(self) -> None:
        """Its variables have their names already."""

    def _add_shares(self, area: Axis) -> list[Linear]:
        """The shares sum to 1 in each area. Returns the outputs and flows when each unit produces its share of 1 MW."""
        builder, pairs = self._builder, list(zip(self._problems, self._units, strict=True))
        unit = builder.axis("generator", [problem.network.generators.label[units] for problem, units in pairs])
        share = builder.variable("share", unit, lower=0.0, upper=np.inf)
        if "commitment" in builder.axes:
            on = times(builder, "commitment", builder.each(lambda network: np.ones(len(network.generators))))
            builder.constrain(
                "share_while_on", share - builder.expression(map(Linear.take, on, self._units), unit) <= 0, unit
            )
        grids = ((problem.sensitivities, units) for problem, units in pairs)
        members = [(grid.in_area @ grid.at_generators)[:, units] for grid, units in grids]
        has_units = [by_area.sum(axis=1) > 0 for by_area in members]
        builder.constrain("share_total", builder.product(members, "share", area) == 1, area, where=has_units)

        outputs = [each.sensitivities.produced[:, units] for each, units in pairs]
        sources = list(map(Linear, outputs, builder.numbers("share")))
        self.flows, carried = Flows(builder, "share_flow", self._problems, sources, loaded=False), []
        for problem, source, flows in zip(self._problems, sources, builder.numbers("share_flow"), strict=True):
            carried.append(source + Linear(sparse.eye_array(problem.elements.count, len(flows)), flows))
        return carried

    def _add_link_gains(self) -> None:
        builder, (link,) = self._builder, self._builder.axes["setpoint"]
        gain = builder.variable("link_gain", link, self._farm, lower=-np.inf, upper=np.inf)
        signed = builder.signed_variable("link_gain_part", link, self._farm, effort=1.0)
        builder.constrain("link_gain_parts", gain - signed == 0, link, self._farm)

    def _errors(self, rows: Block, sign: int = 1) -> xr.DataArray:
        """By (row, farm). The keys of a period that has no rows have no axis for the farms."""
        errors = (
            deviations.points(sign * part.point) if len(part) else np.zeros((0, len(self._farm)))
            for deviations, part in zip(self._deviations(), rows.parts, strict=True)
        )
        return rows.stack(errors, self._farm)

    def _decided_slopes(self, rows: Block) -> Any:
        """By (row, farm): the rise in each row for each MW of error."""
        slopes = []
        for at, (problem, part) in enumerate(rows.by_period):
            gains, each_farm = self._builder.numbers("link_gain")[at], sparse.eye_array(len(problem.network.farms))
            per_link = part.slopes(problem.sensitivities.per_link) if len(gains) else np.zeros((len(part), 0))
            slope = Linear(sparse.kron(per_link, each_farm, "csr"), gains, part.slopes(self._fixed_slopes[at]).ravel())
            slopes.append(slope - _weights_by_farm(problem, part) @ self._carried[at] if self._carried else slope)
        return rows.expression(slopes, self._farm)


class OptimisedOverBox(OptimisedResponse):
    """A row at one vertex can cover the whole box, through one more variable for each farm."""

    def margin(self, rows: Block) -> Any:
        builder, slope, error = self._builder, self._decided_slopes(rows), self._errors(rows)
        margin = (slope * error).sum("farm")
        if any(part.whole_box.any() for part in rows.parts):
            # For each farm, the MW that the row would gain by crossing to the opposite face, if that is positive. A
            # row at one vertex plus these equals the row at the worst vertex, so no vertices need be listed.
            whole = rows.stack((part.whole_box for part in rows.parts), fill=False)
            whole = whole if rows.applies is None else whole & rows.applies
            crossing = self._errors(rows, -1) - error
            gained = builder.variable(f"{rows.name}_crossing", *rows.axes, self._farm, lower=0.0, upper=np.inf)
            mask = whole.broadcast_like(crossing)
            builder.model.add_constraints(-gained + slope * crossing <= 0, name=f"{rows.name}_crossings", mask=mask)
            margin = (whole * 1.0 * gained).sum("farm") + margin
        links = [_link_sides(*pair) for pair in rows.by_period]
        if "hvdc_margin" in builder.axes and any(each.nnz for each in links):
            margin = builder.product(links, "hvdc_margin", *rows.axes) + margin
        return margin

    @classmethod
    def at(cls, problem: Problem, uncertainty: UncertaintySet, rows: Rows, keys: Ints, cap: Floats) -> Rows:
        """A link's row carries its whole margin, and needs no vertex."""
        vertex = keys * ~np.isin(rows.limit, problem.elements.positions("hvdc"))[:, None]
        return rows.at(vertex, np.abs(vertex).sum(axis=1) > 0)

    def _add_link_gains(self) -> None:
        """A link's own margin is the same in every state, so it is declared once.

        Towards its upper limit, a gain's rising part meets the box's upper face and its falling part the lower.
        """
        super()._add_link_gains()
        builder = self._builder
        (link,), side, boxes = builder.axes["setpoint"], builder.same("side", SIDES), self._deviations()
        corners = ((each.box.lower, each.box.upper) for each in boxes)
        faces = (np.array([[upper, -lower], [-lower, upper]]).transpose(2, 0, 1) for lower, upper in corners)
        parts = builder.model.variables["link_gain_part"]
        rise = (builder.stack(faces, self._farm, side, builder.direction) * parts).sum(["farm", "direction"])
        margin = builder.variable("hvdc_margin", link, side, lower=0.0, upper=np.inf)
        builder.constrain("hvdc_margins", rise - margin <= 0, link, side)


def sharing_units(problem: Problem) -> Ints:
    """The generators whose share is a decision: those in an area with a farm that have a weight, or would."""
    grid, network = problem.sensitivities, problem.network
    has_farm = grid.area_errors[problem.elements.generators].any(axis=1)
    may_share = (grid.participation_factor > 0) | network.generators.may_share
    return np.flatnonzero(has_farm & may_share & problem.study.control.optimise_shares)


def _weights_by_farm(problem: Problem, rows: Rows) -> sparse.csr_array:
    """By (row and farm, element): the weights on what shares drive in the farm's area. An interface is its lines."""
    elements, farms = problem.elements, len(problem.network.farms)
    by_line = rows.weights[:, elements.interfaces] @ elements.members
    weights = (rows.weights + by_line @ sparse.eye_array(by_line.shape[1], elements.count)).tocoo()
    entry, farm = np.nonzero(part := problem.sensitivities.area_errors[weights.col])
    cells = (weights.row[entry] * farms + farm, weights.col[entry])
    return sparse.csr_array((weights.data[entry] * part[entry, farm], cells), (len(rows) * farms, elements.count))


def _link_sides(problem: Problem, rows: Rows) -> sparse.sparray:
    """By (row, link and side): 1 where the row is that link's own limit."""
    link, links = rows.limit - problem.elements.links.start, len(problem.network.links)
    return placement(np.where(link < links, 2 * link + rows.side, -1), 2 * links).T
