"""The optimised response to wind errors, under which a row's slopes are decisions.

Before AGC shares out the rest, each generator moves by minus its `share` of its area's error, and each link by its
`link_gain` times each farm's error. The rules are the same in every state.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pscopf.grid.elements import placement
from pscopf.grid.network import Floats, Ints
from pscopf.model.blocks import Block
from pscopf.model.builder import Axis, as_elements
from pscopf.model.flows import Flows
from pscopf.model.limits import SIDES
from pscopf.model.problem import Problem
from pscopf.model.rows import Rows
from pscopf.model.variables import Variables
from pscopf.uncertainty.sets import Box, UncertaintySet


def sharing_units(problem: Problem) -> Ints:
    """The generators whose share is a decision: those with an AGC weight in an area with a farm."""
    grid, network = problem.sensitivities, problem.network
    has_farm = np.isin(grid.generator_area, grid.topology.area[network.farms.bus])
    return np.flatnonzero(has_farm & (grid.share > 0) & problem.study.control.optimise_shares)


def declare_held_response(variables: Variables) -> None:
    """As fixed variables, so that a user's constraints on the response also judge a model that holds it."""
    builder, control = variables.builder, variables.problems[0].study.control
    held = [(own, own.held_response or own.idle, sharing_units(own)) for own in variables.problems]
    if len(unit := builder.axis("generator", [own.network.generators.label[units] for own, _, units in held])):
        shares = [response.shares[units] for _, response, units in held]
        builder.variable("share", unit, lower=shares, upper=shares)
    if control.hvdc_follows_wind and "setpoint" in builder.axes:
        farm, gains = (
            builder.axis("farm", builder.each(lambda own: own.farms.label)),
            [own.link_gain for _, own, _ in held],
        )
        builder.variable("link_gain", *builder.axes["setpoint"], farm, lower=gains, upper=gains)


class OptimisedResponse:
    def __init__(self, variables: Variables, winds: Sequence[UncertaintySet]) -> None:
        builder, problems = self._builder, self._problems = variables.builder, variables.problems
        self._winds = [own.deviations(wind, own.held_caps) for own, wind in zip(problems, winds, strict=True)]
        self._farm = builder.axis("farm", builder.each(lambda network: network.farms.label))
        self._units = [sharing_units(problem) for problem in problems]
        self._fixed_slopes = []
        for problem, units in zip(problems, self._units, strict=True):
            undecided = problem.idle.shares.copy()
            undecided[units] = 0
            self._fixed_slopes.append(problem.sensitivities.wind_slopes(undecided, problem.idle.link_gain))
        self.flows: Flows | None = None
        self._carried = self._add_shares(variables) if any(map(len, self._units)) else None
        follows = problems[0].study.control.hvdc_follows_wind and "setpoint" in builder.axes
        self._gain = self._add_link_gains() if follows else None

    def _add_shares(self, variables: Variables) -> Any:
        """The shares sum to 1 in each area. Returns the outputs and flows when each unit produces its share of 1 MW."""
        builder, pairs = self._builder, list(zip(self._problems, self._units, strict=True))
        unit = builder.axis("generator", [problem.network.generators.label[units] for problem, units in pairs])
        share, (area,) = builder.variable("share", unit, lower=0.0, upper=np.inf), builder.axes["mismatch"]
        members = [(own.sensitivities.in_area @ own.sensitivities.at_generators)[:, at].toarray() for own, at in pairs]
        total = (builder.stack(members, area, unit) * share).sum("generator")
        builder.constrain("share_total", total == 1, area, where=[own.any(axis=1) for own in members])
        output = as_elements(share, unit, "generator")
        along = Axis(output.indexes["element"], unit.places)
        elements = [problem.elements.generators.start + units for problem, units in pairs]
        self.flows = Flows(builder, "share_flow", self._problems, output, along, elements, loaded=False)
        return variables.on_every_element([output, *self.flows.by_element])

    def _add_link_gains(self) -> Any:
        builder, (link,), farm = self._builder, self._builder.axes["setpoint"], self._farm
        gain = builder.variable("link_gain", link, farm, lower=-np.inf, upper=np.inf)
        parts = builder.variable("link_gain_part", link, farm, builder.direction, lower=0.0, upper=np.inf)
        builder.constrain("link_gain_parts", gain - (builder.direction_sign * parts).sum("direction") == 0, link, farm)
        builder.efforts.append((parts, 1.0))
        if boxes := [wind for wind in self._winds if isinstance(wind, Box)]:
            # A link's own margin is the same in every state, so over a box it is declared once. Towards its upper
            # limit, a gain's rising part meets the box's upper face and its falling part the lower.
            side = builder.same("side", SIDES)
            faces = (np.array([[box.upper, -box.lower], [-box.lower, box.upper]]).transpose(2, 0, 1) for box in boxes)
            rise = (builder.stack(faces, farm, side, builder.direction) * parts).sum(["farm", "direction"])
            margin = builder.variable("hvdc_margin", link, side, lower=0.0, upper=np.inf)
            builder.constrain("hvdc_margins", rise - margin <= 0, link, side)
        return gain

    def margin(self, rows: Block) -> Any:
        builder, pairs = self._builder, list(zip(self._winds, rows.parts, strict=True))
        slope = self._slopes(rows)
        error = rows.stack((self._errors(wind, part.point) for wind, part in pairs), self._farm)
        margin = (slope * error).sum("farm")
        if any(part.whole_box.any() for part in rows.parts):
            # For each farm, the MW that the row would gain by crossing to the opposite face, if that is positive. A
            # row at one vertex plus these equals the row at the worst vertex, so no vertices need be listed.
            whole = rows.stack((part.whole_box for part in rows.parts), fill=False)
            whole = whole if rows.applies is None else whole & rows.applies
            crossing = rows.stack((self._errors(wind, -part.point) for wind, part in pairs), self._farm) - error
            gained = builder.variable(f"{rows.name}_crossing", *rows.axes, self._farm, lower=0.0, upper=np.inf)
            mask = whole.broadcast_like(crossing)
            builder.model.add_constraints(-gained + slope * crossing <= 0, name=f"{rows.name}_crossings", mask=mask)
            margin = (whole * 1.0 * gained).sum("farm") + margin
        if "hvdc_margin" in builder.axes:
            link, side = builder.axes["hvdc_margin"]
            own = rows.stack(map(_own_link, self._problems, rows.parts), link.renamed("link"), side.renamed("face"))
            link_margin = builder.model.variables["hvdc_margin"].rename(hvdc="link", side="face")
            margin += (own * rows.of_period(link_margin)).sum(["link", "face"])
        return margin

    def _errors(self, wind: UncertaintySet, keys: Ints) -> Floats:
        """By (row, farm). The keys of a period that has no rows have no axis for the farms."""
        return wind.points(keys) if len(keys) else np.zeros((0, len(self._farm)))

    def _slopes(self, rows: Block) -> Any:
        """By (row, farm): the rise in each row for each MW of error."""
        pairs = list(zip(self._problems, rows.parts, strict=True))
        slope: Any = rows.stack(map(Rows.slopes, rows.parts, self._fixed_slopes), self._farm)
        if self._carried is not None:
            element, weight, term, columns = rows.terms([_on_lines_and_units(*pair) for pair in pairs], "carrier")
            in_area = (own.sensitivities.shares_farm_area[at] for own, at in zip(self._problems, columns, strict=True))
            weight = weight * self._builder.stack(in_area, *rows.axes, term, self._farm)
            slope = (-weight * self._carried.sel(element=element, **rows.when)).sum("carrier") + slope
        if self._gain is not None:
            link = self._builder.axes["setpoint"][0].renamed("link")  # the rows themselves may lie along `hvdc`
            per_link = rows.stack((part.slopes(own.sensitivities.per_link) for own, part in pairs), link)
            slope = (per_link * rows.of_period(self._gain.rename(hvdc="link"))).sum("link") + slope
        return slope


def _on_lines_and_units(problem: Problem, rows: Rows) -> sparse.csr_array:
    """The rows' weights on what the shares drive, with an interface written out as its lines."""
    elements = problem.elements
    by_line = rows.weights[:, elements.interfaces] @ elements.members
    spelled_out = by_line @ placement(elements.positions("line"), elements.generators.stop).T
    return sparse.csr_array(rows.weights[:, : elements.generators.stop] + spelled_out)


def _own_link(problem: Problem, rows: Rows) -> Floats:
    """By (row, link, side): 1 where the row is that link's own limit."""
    is_own = rows.limit[:, None] == problem.elements.positions("hvdc")
    return is_own[:, :, None] * np.eye(2)[rows.side][:, None, :]
