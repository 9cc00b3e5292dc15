"""The model with every row: one block for each kind of limit, by (component, outage, side)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Ints, Labels, labels
from pscopf.machine import free_memory
from pscopf.model.blocks import Block, row_labels
from pscopf.model.declaration import Declaration
from pscopf.model.limits import CORRECTED, IMMEDIATE, SIDES, angle_bounds
from pscopf.model.problem import Problem
from pscopf.model.rows import Rows
from pscopf.uncertainty.caps import capped_keys
from pscopf.uncertainty.sets import Box, ScenarioSet, UncertaintySet

# Peak bytes for each term of a row while linopy builds the model and its matrix, and a solver copies it.
_BYTES_PER_TERM = 100


def add_every_limit(declaration: Declaration) -> None:
    builder, problems, variables = declaration.builder, declaration.problems, declaration.variables
    require_room(problems, declaration.winds)
    more = [variables.outage, builder.same("side", SIDES)]
    if problems[0].rows_have_points:
        more.append(builder.axis("point", [_point_labels(wind) for wind in declaration.winds]))
    for phase in (CORRECTED, IMMEDIATE)[: len(problems[0].bounds) - 1]:
        for kind in ("line", "generator", "hvdc", "shifter", "area", "interface"):
            if len(component := builder.axis(kind, [problem.elements.kinds[kind] for problem in problems])):
                parts = [
                    _grid(own, wind, own.elements.positions(kind), len(own.states), phase)
                    for own, wind in zip(problems, declaration.winds, strict=True)
                ]
                block = Block(
                    f"{kind}_limit{'_immediate' * (phase == IMMEDIATE)}", variables, parts, [component, *more]
                )
                if block.applies is not None and block.applies.any():
                    declaration.add_limits(block)
    for flows in filter(None, (variables.flows, declaration.wind.flows)):
        flows.define()


def add_shifted_angle_limits(declaration: Declaration) -> None:
    """The angle across a phase shifter's line is its flow over its susceptance, plus the shift. No scan sees that."""
    parts, bounds, problems = [], [], declaration.problems
    if not (problems[0].study.network.angle_limits and "shift" in declaration.builder.axes):
        return
    for problem, wind in zip(problems, declaration.winds, strict=True):
        lines, shifted, elements = problem.network.lines, problem.network.shifters.line, problem.elements
        rows = _grid(problem, wind, shifted, 1, CORRECTED)
        shift = (np.radians(lines.susceptance[shifted]), (shifted, elements.positions("shifter")))
        rows = replace(rows, transfer=sparse.csr_array(shift, (len(lines), elements.count))[rows.limit])
        bound = angle_bounds(lines, 0.0)[rows.side, rows.limit]
        parts.append(rows.take(np.flatnonzero(np.isfinite(bound))))
        bounds.append(bound[np.isfinite(bound)])
    if any(map(len, parts)):
        axis = declaration.builder.listed(list(map(row_labels, problems, parts)))
        declaration.add_limits(Block("shifted_angle_limit", declaration.variables, parts, [axis], bounds))


def _point_labels(wind: UncertaintySet) -> Labels:
    return labels(["forecast", *(["box"] if isinstance(wind, Box) else range(len(wind.errors) - 1))])


def _grid(problem: Problem, wind: UncertaintySet, limits: Ints, outages: int, phase: int) -> Rows:
    points = len(_point_labels(wind)) if problem.rows_have_points else 1
    axes = (limits, np.arange(outages), [0, 1], np.arange(points))
    limit, outage, side, point = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    rows = Rows.of(problem.states, limit, outage, side, phase)
    if problem.chooses_caps and isinstance(wind, ScenarioSet) and (caps := problem.reference_caps) is not None:
        slopes = rows.slopes(problem.fixed_slopes)
        return replace(rows, point=capped_keys(wind, problem.network.farms, point[:, None], slopes, caps, caps))
    if not problem.rows_have_points:
        return rows
    if isinstance(wind, ScenarioSet):
        return replace(rows, point=point[:, None])
    if problem.chooses_caps:
        return replace(rows, point=np.where(rows.slopes(problem.fixed_slopes) >= 0, 1, -1) * point[:, None])
    # Over a box a link's row carries its whole margin, and needs no vertex.
    vertex = np.outer(
        point * ~np.isin(limit, problem.elements.positions("hvdc")), np.ones(len(wind.lower), dtype=np.intp)
    )
    return replace(rows, point=vertex, whole_box=vertex.sum(axis=1) > 0)


def require_room(problems: Sequence[Problem], winds: Sequence[UncertaintySet]) -> None:
    """Refuse a full model that would not fit in memory, before any of it is built."""
    rows = needed = 0
    for problem, wind in zip(problems, winds, strict=True):
        links, farms = len(problem.network.links), len(problem.network.farms)
        own = 2 * problem.elements.limits * len(problem.states) * (len(problem.bounds) - 1)
        terms = 5 + int(np.diff(problem.states.first).max()) + 3 * len(problem.movable) + farms // 2
        if problem.rows_have_points:
            terms += farms * (2 * links + 8)
            own *= len(_point_labels(wind))
        rows, needed = rows + own, needed + own * terms * _BYTES_PER_TERM
    if needed > (available := free_memory()):
        raise InputError(
            f"formulation.screening: the full model has {rows:,} rows and needs about {needed / 1e9:,.1f} GB, and this "
            f"machine has {available / 1e9:,.1f} GB free. Screening gives the same answer: "
            "leave it on, or list fewer outages."
        )
