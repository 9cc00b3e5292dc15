"""The blocks of limits: every row by (component, outage, side), or a list of rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pscopf.errors import InputError
from pscopf.grid.network import Ints
from pscopf.machine import free_memory
from pscopf.model.blocks import Block, listed
from pscopf.model.builder import Axis
from pscopf.model.declaration import Declaration
from pscopf.model.problem import Problem
from pscopf.model.responses import response_type
from pscopf.model.rows import CORRECTED, IMMEDIATE, INEQUALITY, SIDES, Rows, angle_bounds
from pscopf.uncertainty.sets import UncertaintySet, UncertaintySets

# Peak bytes for each term of a row while linopy builds the model and its matrix, and a solver copies it.
_BYTES_PER_TERM = 100


def add_listed_limits(declaration: Declaration, parts: Sequence[Rows], suffix: str = "") -> None:
    """Each period's rows, as one block for each inequality."""
    for inequality in dict.fromkeys(INEQUALITY.values()):
        chosen = []
        for problem, rows in zip(declaration.problems, parts, strict=True):
            limits = [problem.elements.positions(kind) for kind in INEQUALITY if INEQUALITY[kind] == inequality]
            chosen.append(rows.take(np.flatnonzero(np.isin(rows.limit, np.concatenate(limits)))))
        if any(map(len, chosen)):
            block = listed(f"screened_{inequality}_limit{suffix}", declaration.variables, chosen)
            declaration.add_limits(inequality, block)


def add_every_limit(declaration: Declaration) -> None:
    builder, problems, variables = declaration.builder, declaration.problems, declaration.variables
    response = declaration.response
    require_memory(problems, response.sets)
    more = [variables.outage, builder.same("side", SIDES)]
    if response.rows_have_points:
        more.append(builder.axis("point", [uncertainty.point_labels for uncertainty in response.sets]))
    for phase in (CORRECTED, IMMEDIATE)[: len(problems[0].bounds) - 1]:
        for kind in INEQUALITY:
            if len(component := builder.axis(kind, [problem.elements.kinds[kind] for problem in problems])):
                parts = [
                    _grid(problem, uncertainty, problem.elements.positions(kind), len(problem.states), phase)
                    for problem, uncertainty in zip(problems, response.sets, strict=True)
                ]
                _add_grid(declaration, kind, parts, [component, *more], phase)
    for flows in filter(None, (variables.flows, response.flows)):
        flows.define()


def _add_grid(declaration: Declaration, kind: str, parts: Sequence[Rows], axes: Sequence[Axis], phase: int) -> None:
    """The intact grid has no immediate state, and a lost element no limit."""
    applies, bounds = [], []
    for problem, rows in zip(declaration.problems, parts, strict=True):
        applies.append(problem.holds(rows) & ((rows.outage > 0) | (phase == CORRECTED)))
        bounds.append(np.where(applies[-1], rows.pick(problem.bounds), 0.0))
    if any(map(np.any, applies)):
        block = Block(f"{kind}_limit{'_immediate' * (phase == IMMEDIATE)}", declaration.variables, parts, axes, bounds)
        block.applies = block.stack(applies, fill=False)
        declaration.add_limits(kind, block)


def add_shifted_angle_limits(declaration: Declaration) -> None:
    """The angle across a phase shifter's line is its flow over its susceptance, plus the shift. No scan sees that."""
    parts, bounds, problems = [], [], declaration.problems
    if not (problems[0].study.network.angle_limits and "shift" in declaration.builder.axes):
        return
    for problem, uncertainty in zip(problems, declaration.response.sets, strict=True):
        lines, shifted, elements = problem.network.lines, problem.network.shifters.line, problem.elements
        rows = _grid(problem, uncertainty, shifted, 1, CORRECTED)
        shift = (np.radians(lines.susceptance[shifted]), (shifted, elements.positions("shifter")))
        rows = replace(rows, transfer=sparse.csr_array(shift, (len(lines), elements.count))[rows.limit])
        bound = angle_bounds(lines, 0.0)[rows.side, rows.limit]
        parts.append(rows.take(np.flatnonzero(np.isfinite(bound))))
        bounds.append(bound[np.isfinite(bound)])
    if any(map(len, parts)):
        declaration.add_limits("line", listed("shifted_angle_limit", declaration.variables, parts, bounds))


def _grid(problem: Problem, uncertainty: UncertaintySet, limits: Ints, outages: int, phase: int) -> Rows:
    response = response_type(problem, uncertainty)
    points = np.arange(len(uncertainty.point_labels) if response.rows_have_points else 1)
    cells = np.meshgrid(limits, np.arange(outages), [0, 1], points, indexing="ij")
    limit, outage, side, point = map(np.ravel, cells)
    rows = Rows.of(problem.states, limit, outage, side, phase)
    if not response.rows_have_points:
        return rows
    keys = uncertainty.keys(point, rows.slopes(problem.fixed_slopes))
    cap = problem.idle.cap if problem.reference_caps is None else problem.reference_caps
    return response.at(problem, uncertainty, rows, keys, cap)


def require_memory(problems: Sequence[Problem], sets: UncertaintySets) -> None:
    """Refuse a full model that would not fit in memory, before any of it is built."""
    rows = needed = 0
    for problem, uncertainty in zip(problems, sets, strict=True):
        links, farms = len(problem.network.links), len(problem.network.farms)
        count = 2 * problem.elements.limits * len(problem.states) * (len(problem.bounds) - 1)
        terms = 5 + int(np.diff(problem.states.first).max()) + 4 * len(problem.movable) + farms // 2
        if response_type(problem, uncertainty).rows_have_points:
            terms += farms * (2 * links + 8)
            count *= len(uncertainty.point_labels)
        rows, needed = rows + count, needed + count * terms * _BYTES_PER_TERM
    if needed > (available := free_memory()):
        raise InputError(
            f"formulation.screening: the full model has {rows:,} rows and needs about {needed / 1e9:,.1f} GB, and this "
            f"machine has {available / 1e9:,.1f} GB free. Screening gives the same answer: "
            "leave it on, or list fewer outages."
        )
