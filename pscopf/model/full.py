"""The model with every row: one block for each kind of limit, by (component, outage, side)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Labels, labels
from pscopf.machine import free_memory
from pscopf.model.blocks import Block
from pscopf.model.declaration import Declaration
from pscopf.model.problem import Problem
from pscopf.security.limits import CORRECTED, IMMEDIATE, SIDES
from pscopf.security.rows import Rows
from pscopf.uncertainty.sets import Box, Cloud, WindSet

# Peak bytes for each term of a row while linopy builds the model and its matrix, and a solver copies it.
_BYTES_PER_TERM = 100


def add_every_limit(declaration: Declaration) -> None:
    frame, problems, variables = declaration.frame, declaration.problems, declaration.variables
    require_room(problems, declaration.winds)
    more = [variables.outage, frame.same("side", SIDES)]
    if problems[0].rows_have_points:
        more.append(frame.axis("point", [_point_labels(wind) for wind in declaration.winds]))
    for phase in (CORRECTED, IMMEDIATE)[: len(problems[0].bounds) - 1]:
        for kind in ("line", "generator", "hvdc", "shifter", "area", "interface"):
            if len(component := frame.axis(kind, [problem.elements.kinds[kind] for problem in problems])):
                parts = [_grid(own, wind, kind, phase) for own, wind in zip(problems, declaration.winds, strict=True)]
                block = Block(
                    f"{kind}_limit{'_immediate' * (phase == IMMEDIATE)}", variables, parts, [component, *more]
                )
                if block.applies is not None and block.applies.any():
                    declaration.add_limits(block)
    for flows in filter(None, (variables.flows, declaration.wind.flows)):
        flows.define()


def _point_labels(wind: WindSet) -> Labels:
    return labels(["forecast", *(["box"] if isinstance(wind, Box) else range(len(wind.errors) - 1))])


def _grid(problem: Problem, wind: WindSet, kind: str, phase: int) -> Rows:
    points = len(_point_labels(wind)) if problem.rows_have_points else 1
    axes = (problem.elements.positions(kind), np.arange(len(problem.states)), [0, 1], np.arange(points))
    limit, outage, side, point = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    rows = Rows.of(problem.states, limit, outage, side, phase)
    if not problem.rows_have_points or isinstance(wind, Cloud):
        return replace(rows, point=point[:, None])
    if problem.chooses_caps:
        return replace(rows, point=np.where(rows.slopes(problem.fixed_slopes) >= 0, 1, -1) * point[:, None])
    # Over a box a link's row carries its whole margin, and needs no vertex.
    vertex = np.outer(point * (kind != "hvdc"), np.ones(len(wind.lower), dtype=np.intp))
    return replace(rows, point=vertex, whole_box=vertex.any(axis=1))


def require_room(problems: Sequence[Problem], winds: Sequence[WindSet]) -> None:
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
