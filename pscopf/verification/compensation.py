"""Many outages at once from the intact network's factors, by compensation.

A lost element stays in the circuit, and at each of its live ends an injection gives back whatever it carries. The
live grid then sees nothing of it, nor of anything de-energised behind it. Each such element costs one solve, here
called a layer, and an outage's corrections cost one more. Outages go through side by side, in lanes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from pscopf.grid.network import Bools, Columns, Floats, Ints
from pscopf.verification.circuit import Circuit
from pscopf.verification.powerflow import CORRECTED, Operation

# For slopes by (..., farm): the most that the wind can raise the value and the most it can lower it, by (side, ...).
Extent: TypeAlias = Callable[[Floats], Floats]

# Compensation loses digits where next to nothing can take over from what is lost, and has no solution where an area
# loses all its AGC. Such outages are left to the plain power flow, as are those that lose very many elements.
_LEAST_BYPASS = 1e-4
_MOST_LAYERS = 40
_PLAIN_BLOCK = 500_000  # limits times lanes


@dataclass(frozen=True, eq=False)
class Pairs(Columns):
    """Limits in states."""

    outage: Ints
    stage: Ints
    limit: Ints
    values: Floats  # by (pair, column)


class Engine:
    """The two heavy steps, in plain NumPy."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self.lanes = circuit, max(1, _PLAIN_BLOCK // circuit.limits.count)

    def zeros(self, layers: int, lanes: int) -> Floats:
        """By (part, layer, row, lane of the part), perhaps with lanes to spare."""
        return np.zeros((1, layers, self._circuit.ground + 1, lanes))

    def solve(self, arriving: Floats) -> None:
        self._circuit.solve(arriving[0])

    def doubtful(self, unknown: Floats, middle: Floats, radius: Floats, headroom: Floats) -> tuple[Ints, Ints]:
        """The limits and lanes where amounts within `radius` of `middle`, by (layer, lane), could pass a bound."""
        circuit, at = self._circuit, slice(self._circuit.limits.count)
        change, doubt = np.zeros((2, at.stop, unknown.shape[3]))
        for layer, solved in enumerate(unknown[0]):
            effect = circuit.gain[at, None] * (solved[circuit.plus[at]] - solved[circuit.minus[at]])
            change += effect * middle[layer]
            doubt += np.abs(effect) * radius[layer]
        limit, lane = np.nonzero(~((doubt + change <= headroom[0, :, None]) & (doubt - change <= headroom[1, :, None])))
        return limit, lane


class Compensation:
    """A circuit under one operation."""

    def __init__(self, circuit: Circuit, operation: Operation) -> None:
        self._circuit, self.values, self.moves = circuit, circuit.values(operation), circuit.moves(operation)

    def suspects(
        self, outages: Ints, deenergised: sparse.csr_array, stage: int, headroom: Floats, extent: Extent, engine: Engine
    ) -> Iterator[tuple[Pairs, Ints]]:
        """Block by block: the pairs that may use up their headroom, and the outages that need the plain power flow.

        `headroom` is by (side, limit): how far the limit may move from the intact network's worst wind point.
        """
        circuit, count = self._circuit, len(outages)
        dead = circuit.dead(outages, deenergised)
        moves = self.moves[outages] if stage == CORRECTED else sparse.csr_array(dead.shape)
        lost, ends = self._lost(dead, deenergised)
        layers, is_moved = (lost != circuit.nothing).sum(axis=1), np.diff(moves.indptr) > 0
        order = np.lexsort([layers, is_moved])
        dead, moves = dead[order], moves[order]
        for first in range(0, count, engine.lanes):
            chunk = order[first : first + engine.lanes]
            used = slice(np.clip(layers[chunk].max(), 1, _MOST_LAYERS))
            block = _Block(circuit, lost[chunk, used], ends[:, chunk, used], _rows(moves, first, len(chunk)), engine)
            unsolved = block.compensate(self.values) | (layers[chunk] > _MOST_LAYERS)
            limit, lane, values = block.suspects(_rows(dead, first, len(chunk)), unsolved, headroom, extent)
            yield Pairs(outages[chunk[lane]], np.full(len(lane), stage), limit, values), outages[chunk[unsolved]]

    def _lost(self, dead: sparse.csr_array, deenergised: sparse.csr_array) -> tuple[Ints, Ints]:
        """The lost elements with a live end, by (outage, layer); and their ends, with the ground for a dead one."""
        circuit, count = self._circuit, dead.shape[0]
        outage, element, _ = _rows(dead, 0, count)
        off_outage, off_bus, _ = _rows(deenergised, 0, count)
        ends, stride = np.stack([circuit.start[element], circuit.end[element]]), circuit.ground + 1
        ends[np.isin(outage * stride + ends, off_outage * stride + off_bus)] = circuit.ground
        kept = np.flatnonzero(ends[0] != ends[1])
        outage = outage[kept]
        layer = np.minimum(np.arange(len(kept)) - np.searchsorted(outage, outage), _MOST_LAYERS)
        shape = (count, layer.max(initial=0) + 1)
        lost, live_ends = np.full(shape, circuit.nothing), np.full((2, *shape), circuit.ground)
        lost[outage, layer], live_ends[:, outage, layer] = element[kept], ends[:, kept]
        return lost, live_ends


Entries: TypeAlias = tuple[Ints, Ints, Floats]  # lane, element, value


def _rows(matrix: sparse.csr_array, first: int, count: int) -> Entries:
    edges = matrix.indptr[first : first + count + 1]
    entries = slice(edges[0], edges[-1])
    return np.repeat(np.arange(count), np.diff(edges)), matrix.indices[entries], matrix.data[entries]


class _Block:
    def __init__(self, circuit: Circuit, lost: Ints, ends: Ints, moves: Entries, engine: Engine) -> None:
        self._circuit, self._lost, self._engine = circuit, lost, engine
        (lanes, layers), (lane, element, move) = lost.shape, moves
        self._lanes = np.arange(lanes)
        self._unknown = engine.zeros(layers + bool(len(move)), lanes)
        for sign, end, moved in ((-1, ends[0], circuit.start[element]), (1, ends[1], circuit.end[element])):
            self._unknown[self._cells(np.arange(layers), circuit.row[end], self._lanes[:, None])] = sign
            np.add.at(self._unknown, self._cells(-1, circuit.row[moved], lane), -sign * move)
        engine.solve(self._unknown)
        self._moves, self._is_moved = moves, np.zeros(circuit.nothing + 1, dtype=bool)
        self._is_moved[element] = True

    def _cells(self, layer: Ints | int, row: Ints, lane: Ints) -> tuple[Any, ...]:
        part, place = np.divmod(lane, self._unknown.shape[3])
        return part, layer, row, place

    def _effects(self, element: Ints, lane: Ints) -> Floats:
        """By (..., layer): the change in what the element carries, for an amount of 1."""
        circuit, layer = self._circuit, np.arange(self._unknown.shape[1])
        plus, minus = (self._cells(layer, row[element, None], lane[..., None]) for row in (circuit.plus, circuit.minus))
        return circuit.gain[element, None] * (self._unknown[plus] - self._unknown[minus])

    def _before(self, element: Ints, lane: Ints) -> Floats:
        """By (..., column): the intact values, with the elements' own corrections."""
        values = self._intact[element]
        moved_lane, moved_element, move = self._moves
        if len(move):
            moved, place = np.unique(moved_element, return_inverse=True)
            table = np.zeros((len(moved) + 1, len(self._lanes)))
            table[place, moved_lane] = move
            values[..., 0] += table[np.where(self._is_moved[element], np.searchsorted(moved, element), -1), lane]
        return values

    def compensate(self, intact: Floats) -> Bools:
        """Finds what each lost element carries once all are given back. Returns the lanes where that fails."""
        self._intact, layers, lane = intact, self._lost.shape[1], self._lanes[:, None]
        effects, carried = self._effects(self._lost, lane), self._before(self._lost, lane)
        carried[..., 0] += effects[..., layers:].sum(axis=-1)
        bypass = np.eye(layers) - effects[..., :layers]
        singular = np.linalg.svd(np.nan_to_num(bypass), compute_uv=False) if layers > 1 else np.abs(bypass[:, 0])
        unsolved = ~(singular[:, -1] >= _LEAST_BYPASS)
        bypass[unsolved] = np.eye(layers)
        self._amounts = np.zeros((len(lane), effects.shape[-1], intact.shape[1]))  # by (lane, layer, column)
        self._amounts[:, :layers], self._amounts[:, layers:, 0] = np.linalg.inv(bypass) @ carried, 1
        return unsolved

    def _after(self, element: Ints, lane: Ints) -> Floats:
        values, effects = self._before(element, lane), self._effects(element, lane)
        for layer in range(effects.shape[-1]):
            values += effects[..., layer, None] * self._amounts[lane, layer]
        return values

    def suspects(self, dead: Entries, unsolved: Bools, headroom: Floats, extent: Extent) -> tuple[Ints, Ints, Floats]:
        """Limits, lanes and exact values."""
        limits, lanes = self._circuit.limits, len(self._lanes)
        rise, fall = extent(self._amounts[..., 1:])
        middle, radius = (self._amounts[..., 0] + (rise - fall) / 2).T.copy(), (rise + fall).T.copy() / 2
        limit, lane = self._engine.doubtful(self._unknown, middle, radius, headroom)
        moved, gone = (element.astype(np.intp) * lanes + moved_lane for moved_lane, element, _ in (self._moves, dead))
        is_summed = (limit >= limits.interfaces.start) & (limit < limits.interfaces.stop)
        pairs = np.sort(np.append((limit * lanes + lane)[~is_summed], moved))  # several times faster than `setdiff1d`
        limit, lane = np.divmod(pairs[(np.diff(pairs, prepend=-1) > 0) & ~np.isin(pairs, gone)], lanes)
        parts = [(limit, lane, self._after(limit, lane))]
        if len(watched := np.flatnonzero(headroom[0, limits.interfaces] != np.inf)):
            parts.append(self._interfaces(watched, dead))
        limit, lane, values = map(np.concatenate, zip(*parts, strict=True))
        kept = ~unsolved[lane]
        return limit[kept], lane[kept], values[kept]

    def _interfaces(self, watched: Ints, dead: Entries) -> tuple[Ints, Ints, Floats]:
        """Every one in every lane, summed over its living lines."""
        circuit, lanes = self._circuit, len(self._lanes)
        members = circuit.graph.network.interface_lines
        members = members.take(np.isin(members.interface, watched))
        line, lane = np.repeat(members.line, lanes), np.tile(self._lanes, len(members))
        flows = self._after(line, lane)
        flows[np.isin(line * lanes + lane, dead[1].astype(np.intp) * lanes + dead[0])] = 0
        entries = members.sign, (np.searchsorted(watched, members.interface), np.arange(len(members)))
        signs = sparse.coo_array(entries, shape=(len(watched), len(members)))
        sums = signs @ flows.reshape(len(members), lanes * flows.shape[1])
        limit = np.repeat(circuit.limits.interfaces.start + watched, lanes)
        return limit, np.tile(self._lanes, len(watched)), sums.reshape(len(limit), -1)
