"""Holds an operation against the study's limits, by power flows that share no sensitivity with the model."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from pscopf.grid.network import Bools, Floats, Ints, Network
from pscopf.machine import cores
from pscopf.model.quantities import Plan
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import UncertaintySet, row_labels
from pscopf.verification.circuit import Circuit
from pscopf.verification.compensation import Compensation, Engine, Extent, Pairs
from pscopf.verification.islands import Islands
from pscopf.verification.plans import operation_of, overloads_of
from pscopf.verification.powerflow import (
    CORRECTED,
    IMMEDIATE,
    INTACT,
    TOLERANCE,
    Graph,
    Limits,
    Operation,
    State,
    power_flow,
)
from pscopf.verification.sampling import Breaks, Samples

# Limits times outages from which the compiled code repays its loading.
COMPILED_WORK = 10_000_000
_BATCH = 1024  # outages
_MOST_THREADS = 8  # more would mostly wait for the interpreter
_NEGLIGIBLE = 1e-7  # MW
Overloads = Mapping[str, float]  # MW by the label of each widened limit
_NONE: Overloads = MappingProxyType({})


class Excess(NamedTuple):
    megawatts: float
    limit: str
    outage: str


class Verifier:
    """Outages are positions in `network.outages`. With `plain`, every state gets a fresh matrix."""

    def __init__(
        self, network: Network, study: Study, operation: Operation, overloads: Overloads = _NONE, plain: bool = False
    ) -> None:
        self.network, self.study, self._plain, self.graph = network, study, plain, Graph(network)
        self.limits, self._last_extent = Limits(self.graph), tuple[Floats, ...]()
        self.operation, self.bounds = operation, self.limits.bounds(study, operation, overloads)

    @classmethod
    def of(cls, plan: Plan, plain: bool = False) -> "Verifier":
        """On the study's outages, also for an `opf` plan, which ignored them."""
        return cls(plan.network, plan.study, operation_of(plan), overloads_of(plan), plain)

    def with_operation(self, operation: Operation, overloads: Overloads = _NONE) -> "Verifier":
        """A verifier of the same network, which shares the islands and factors that this one has found."""
        verifier = copy.copy(self)
        verifier.operation, verifier.bounds = operation, self.limits.bounds(self.study, operation, overloads)
        return verifier

    @cached_property
    def _islands(self) -> Islands:
        return Islands(self.graph)

    @cached_property
    def _circuit(self) -> Circuit:
        return Circuit(self.graph, self.limits)

    @cached_property
    def _compiled(self) -> Engine:
        from pscopf.verification.compiled import CompiledEngine

        return CompiledEngine(self._circuit)

    def covered(self, outages: Iterable[int] | None = None) -> Ints:
        """The given outages, or all, in order and without those that the study skips."""
        chosen = np.arange(len(self.network.outages)) if outages is None else np.unique(np.fromiter(outages, np.intp))
        if self.study.security.islanding != "skip":
            return chosen
        if self._plain:
            return chosen[[not self.graph.survivors(outage).splits for outage in chosen.tolist()]]
        return chosen[~self._islands.splits(chosen)]

    def stages(self, outage: int) -> tuple[int, ...]:
        if outage == 0:
            return (INTACT,)
        return (CORRECTED,) if self.study.security.emergency_rating is None else (CORRECTED, IMMEDIATE)

    def state(self, outage: int, stage: int = CORRECTED) -> State:
        """By the plain power flow."""
        with np.errstate(invalid="ignore"):
            return power_flow(self.graph, self.operation, outage, corrected=stage == CORRECTED)

    def worst_excess(self, wind: UncertaintySet, outages: Iterable[int]) -> Excess:
        """The most by which any limit is passed over the uncertainty set. It is 0 when all are kept."""
        worst = Excess(0.0, "", "")
        for pairs, excess in self.breaches(wind, outages, _NEGLIGIBLE):
            if excess.max(initial=0.0) > worst.megawatts:
                at = excess.argmax()
                limit, outage = self.limits.label[pairs.limit[at]], self.network.outages.label[pairs.outage[at]]
                worst = Excess(float(excess[at]), limit, outage)
        return worst

    def breaches(
        self, wind: UncertaintySet, outages: Iterable[int] | None = None, above: float = TOLERANCE
    ) -> Iterator[tuple[Pairs, Floats]]:
        """In batches, the pairs that are passed by more than `above` MW, and by how much. NaN counts as infinite.

        An immediate state may be left out where no correction follows it, as the other state is then the stricter.
        """

        def extent(slopes: Floats) -> Floats:
            if wind.is_forecast or not slopes.size:
                return np.zeros((2, *slopes.shape[:-1]))
            return np.stack([wind.margin(slopes), wind.margin(-slopes)])

        def by_label(pairs: Pairs, slopes: Floats) -> Floats:
            names = partial(row_labels, self.limits.label, self.network.outages.label, pairs.limit, pairs.outage)
            upper, lower = (partial(names, np.full(len(pairs), side)) for side in (0, 1))
            return np.stack([wind.row_margin(slopes, upper), wind.row_margin(-slopes, lower)])

        for _, pairs in self._suspects(extent, extent if wind.is_set else None, self.covered(outages), above):
            exact = extent if wind.is_set else partial(by_label, pairs)
            excess = -_headroom(self._derated(pairs), pairs.values, exact).min(axis=0)
            excess[np.isnan(excess)] = np.inf
            yield pairs.take(excess > above), excess[excess > above]

    def broken(self, errors: Floats) -> Bools:
        """By sample: whether any limit breaks in any state, with farms producing `min(forecast + error, cap)`."""
        broken = np.zeros(len(errors), dtype=bool)
        for _, batch in self.breaks(errors, settled=broken):
            for breach in batch:
                broken[breach.samples] |= breach.broken.any(axis=0)
            if broken.all():
                break
        return broken

    def breaks(self, errors: Floats, settled: Bools | None = None) -> Iterator[tuple[Ints, Iterator[Breaks]]]:
        """Batches of outages, with what the samples break there. Samples may be left out once marked `settled`."""
        output = np.minimum(self.network.farms.forecast + errors, self.operation.cap)
        deviations = output - self.operation.wind
        samples = Samples(deviations, self._derated)

        def extent(slopes: Floats) -> Floats:
            """The rungs of a ladder are tested on the same samples, and mostly have the same slopes."""
            if not (self._last_extent and all(map(np.array_equal, self._last_extent, (deviations, slopes)))):
                self._last_extent = deviations, slopes, samples.extent(slopes)
            return self._last_extent[2]

        for outages, pairs in self._suspects(extent, samples.rough_extent, self.covered(), TOLERANCE):
            yield outages, samples.breaks(pairs, settled)

    def _derated(self, pairs: Pairs) -> Floats:
        """Their bounds, by (side, pair)."""
        deratings = [self.network.deratings.of(pairs.limit, pairs.outage, side, pairs.stage) for side in (0, 1)]
        return self.bounds[pairs.stage, :, pairs.limit].T - deratings

    def _suspects(
        self, extent: Extent, rough: Extent | None, outages: Ints, above: float
    ) -> Iterator[tuple[Ints, Pairs]]:
        """Batches of outages, each with at least those pairs that the wind takes more than `above` past a bound.

        `rough` may overstate the extent. It is asked about each outage, and `extent` about the intact network.
        Without it, every pair is suspect.
        """
        listed, tightest = self.network.deratings, self.bounds + above
        cells = listed.phase, listed.side, listed.limit
        np.minimum.at(tightest, cells, tightest[cells] - listed.megawatts)

        def plainly(outage: int, stage: int) -> Pairs:
            state = self.state(outage, stage)
            headroom = _headroom(tightest[stage], state.values, rough) if rough else np.full((2, 1), -1.0)
            limit = np.flatnonzero(state.alive & ~(headroom >= 0).all(axis=0))
            return Pairs(np.full(len(limit), outage), np.full(len(limit), stage), limit, state.values[limit])

        if self._plain or rough is None or self._circuit.factors is None:
            for outage in outages.tolist():
                yield np.array([outage]), _joined([plainly(outage, stage) for stage in self.stages(outage)])
            return
        large = len(outages) * self.limits.count >= COMPILED_WORK
        engine, islands = self._compiled if large else Engine(self._circuit), self._islands
        with np.errstate(invalid="ignore"):
            compensation = Compensation(self._circuit, self.operation)
        headroom = _headroom(tightest, compensation.values[: self.limits.count], extent)
        has_immediate = (np.diff(compensation.moves.indptr) > 0) & (self.study.security.emergency_rating is not None)

        @np.errstate(invalid="ignore")
        def verify_batch(batch: Ints) -> tuple[Ints, Pairs]:
            after, parts = batch[batch > 0], []
            stages = {INTACT: batch[batch == 0], CORRECTED: after, IMMEDIATE: after[has_immediate[after]]}
            for stage, in_stage in stages.items():
                if len(in_stage):
                    deenergised = islands.deenergised(in_stage)
                    suspects = compensation.suspects(in_stage, deenergised, stage, headroom[stage], rough, engine)
                    for pairs, unsolved in suspects:
                        parts += [pairs, *(plainly(outage, stage) for outage in unsolved.tolist())]
            return batch, _joined(parts)

        batches = [outages[first : first + _BATCH] for first in range(0, len(outages), _BATCH)]
        if not large:
            yield from map(verify_batch, batches)
            return
        with ThreadPoolExecutor(threads := min(cores(), _MOST_THREADS)) as pool:
            # Only a few batches ahead, which bounds both the memory and the wait after an interrupt.
            ahead = [pool.submit(verify_batch, batch) for batch in batches[:threads]]
            for batch in batches[threads:]:
                ahead.append(pool.submit(verify_batch, batch))
                yield ahead.pop(0).result()
            yield from (future.result() for future in ahead)


def _headroom(bounds: Floats, values: Floats, extent: Extent) -> Floats:
    """By (..., side, limit): what is left of the bounds at the worst wind point."""
    with np.errstate(invalid="ignore"):
        return bounds - extent(values[:, 1:]) - np.outer([1, -1], values[:, 0])


def _joined(parts: list[Pairs]) -> Pairs:
    return Pairs(*map(np.concatenate, zip(*(part.columns().values() for part in parts), strict=True)))
