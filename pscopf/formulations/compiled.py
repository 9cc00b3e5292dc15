"""Hands a sweep to the compiled kernel, on threads."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pscopf.formulations import kernel
from pscopf.formulations.problem import Problem
from pscopf.formulations.sweep import Envelope, Intact
from pscopf.grid.contingency import LEAST_BYPASS, Contingencies
from pscopf.grid.network import Floats, Ints
from pscopf.progress import Clock
from pscopf.uncertainty.sets import Box

# The split depends on the problem alone, so that the answer does not depend on the machine.
_OUTAGES_PER_PART = 1024
_MOST_PARTS = 16

_packed: WeakKeyDictionary[Contingencies, tuple[kernel.Grid, kernel.Losses]] = WeakKeyDictionary()


def sweep_compiled(problem: Problem, intact: Intact, outages: Ints, envelope: Envelope, clock: Clock) -> None:
    contingencies, wind = problem.contingencies, intact.wind
    if contingencies not in _packed:
        _packed[contingencies] = _pack(contingencies)
    state = kernel.State(
        intact.value,
        np.ascontiguousarray(intact.slopes),
        np.stack([wind.margin(intact.slopes), wind.margin(-intact.slopes)]),
        np.ascontiguousarray(problem.sensitivities.per_link),
        np.ascontiguousarray(intact.decisions.correction),
        intact.allowed[1],
        np.stack([wind.lower, wind.upper]) if isinstance(wind, Box) else np.ascontiguousarray(wind.errors),
        isinstance(wind, Box),
    )
    scales, stop = np.ones(len(problem.outages)), np.zeros(1, dtype=bool)

    def sweep_part(part: Ints) -> tuple[Floats, Ints]:
        reach, cause = np.full_like(envelope.reach[1], -np.inf), np.zeros_like(envelope.cause)
        kernel.sweep_outages(
            *_packed[contingencies], state, part, reach, cause, envelope.excess, envelope.victim, scales, stop
        )
        return reach, cause

    parts = min(2 * (1 + len(outages) // (2 * _OUTAGES_PER_PART)), _MOST_PARTS)
    with ThreadPoolExecutor(_threads()) as pool:
        try:
            running = [pool.submit(sweep_part, part) for part in np.array_split(outages, parts)]
            while wait(running, timeout=0.1).not_done:
                clock.remaining()
        finally:
            stop[0] = True
    for part in running:
        envelope.widen(*part.result())
    contingencies.require_bypass(np.flatnonzero((contingencies.far_bus >= 0) & ~(np.abs(scales) < 1 / LEAST_BYPASS)))


def _threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pack(contingencies: Contingencies) -> tuple[kernel.Grid, kernel.Losses]:
    sensitivities = contingencies.sensitivities
    factors, topology = sensitivities.factors, sensitivities.topology
    row_of_bus = factors.perm_r.astype(np.intp)
    bus_of_row = np.argsort(row_of_bus)
    # Injections enter in the order of the rows; angles come out in the order of the columns.
    place = np.concatenate([factors.perm_c, np.arange(len(row_of_bus), contingencies.potentials)]).astype(np.uint32)

    def triangle(matrix: sparse.sparray, step: int) -> kernel.Triangle:
        entries = sparse.csc_array(matrix).tocoo()
        # Unsigned, so that the kernel need not allow for negative indices.
        parts = (entries.row.astype(np.uint32), entries.col.astype(np.uint32), entries.data)
        return kernel.Triangle(*(part[entries.data != 0][::step].copy() for part in parts))

    inverse_pivot = 1 / factors.U.diagonal()
    grid = kernel.Grid(
        triangle(sparse.tril(factors.L, -1), 1),
        triangle(sparse.diags_array(inverse_pivot) @ sparse.triu(factors.U, 1), -1),
        inverse_pivot,
        row_of_bus,
        (sensitivities.at_generators @ sensitivities.share)[bus_of_row],
        topology.area[bus_of_row],
        row_of_bus[topology.reference],
        place[contingencies.plus],
        place[contingencies.minus],
        contingencies.gain,
        contingencies.limit_position,
    )
    return grid, kernel.Losses(*(getattr(contingencies, name) for name in kernel.Losses._fields))
