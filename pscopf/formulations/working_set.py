"""The rows that screening has found it needs."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from pscopf.formulations.algebra import index
from pscopf.formulations.problem import Problem
from pscopf.formulations.rows import Rows
from pscopf.formulations.sweep import Envelope, Intact
from pscopf.grid.elements import SIDES
from pscopf.grid.network import Bools, Columns, Floats, Ints, Labels, labels
from pscopf.uncertainty.sets import Box, WindSet

# MW by which a pair must pass its limit to earn a row.
VIOLATION = 1e-6
_TIGHT = 1e-3  # MW of room
_MOST_OUTAGE_ROWS = 200  # in one round


@dataclass(frozen=True, eq=False)
class _Entries(Columns):
    label: Labels
    limit: Ints
    outage: Ints
    side: Ints
    factor: Floats
    key: Ints
    hinged: Bools


class WorkingSet:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._entries: _Entries | None = None
        self._present: set[str] = set()
        self._vertices: Counter[tuple[int, int, int]] = Counter()

    def __len__(self) -> int:
        return len(self._entries or ())

    def blocks(self) -> list[Rows]:
        if not (entries := self._entries):
            return []
        coords, key = [index("row", entries.label)], entries.key if entries.key.size else None
        return [
            Rows(
                self._problem,
                "screened_limit",
                coords,
                entries.limit,
                entries.outage,
                entries.side,
                entries.factor,
                key,
                entries.hinged,
            )
        ]

    def add_violated(self, intact: Intact, envelope: Envelope) -> int:
        """Add the worst row of each broken limit, and of the outages that break most. Returns how many are new."""
        state, side, limit = np.nonzero(envelope.reach - intact.allowed > VIOLATION)
        outage = envelope.cause[side, limit] * state
        worst = np.argsort(-envelope.excess, kind="stable")[:_MOST_OUTAGE_ROWS]
        worst = worst[envelope.excess[worst] > VIOLATION]
        side, limit = np.concatenate([[side, limit], envelope.victim[:, worst]], axis=1)
        outage = np.concatenate([outage, worst])
        added = self._add(limit, outage, side, intact)
        if added:
            self._add_link_limits(outage, intact)
        if added and self._problem.control.optimise_shares and not intact.wind.is_forecast:
            self._add_every_generator(intact)
        return added

    def seed(self, rows: Rows, intact: Intact) -> None:
        """Start from the rows that are tight under a fixed response. Those of lines get the whole box at once."""
        tight = rows.room(intact) < _TIGHT
        limit, outage, side = rows.limit[tight], rows.outage[tight], rows.side[tight]
        self._vertices.update(zip(limit.tolist(), outage.tolist(), side.tolist(), strict=True))
        self._add(limit, outage, side, intact)
        self._add_link_limits(outage, intact)
        if self._problem.control.optimise_shares:
            self._add_every_generator(intact)

    def _add_link_limits(self, outages: Ints, intact: Intact) -> None:
        """New freedom for the links comes with their limits, which saves the round that would find them broken."""
        problem, links = self._problem, self._problem.elements.links
        moving = np.zeros(len(problem.outages), dtype=bool)
        moving[outages] = problem.corrective
        moving[0] = problem.control.hvdc_follows_wind
        grid = np.meshgrid(np.arange(links.start, links.stop), np.flatnonzero(moving), [0, 1])
        limit, outage, side = (axis.ravel() for axis in grid)
        if len(limit):
            self._add(limit, outage, side, intact, at_forecast=True)

    def _add_every_generator(self, intact: Intact) -> None:
        """Or the shares would flee, round after round, to whichever generator has no row yet."""
        units = self._problem.elements.generators.start + np.flatnonzero(self._problem.network.generators.participation)
        limit, side = np.repeat(units, 2), np.tile([0, 1], len(units))
        usual = replace(intact, slopes=self._problem.sensitivities.per_farm)
        self._add(limit, np.zeros_like(limit), side, usual)

    def _add(self, limit: Ints, outage: Ints, side: Ints, intact: Intact, at_forecast: bool = False) -> int:
        problem, links = self._problem, self._problem.elements.links
        is_link = (links.start <= limit) & (limit < links.stop)
        factor = np.zeros(len(limit))
        factor[~is_link] = problem.contingencies.pair_factors(limit[~is_link], outage[~is_link])
        rows = Rows(problem, "", [], limit, outage, side, factor)
        parts = [problem.elements.label[limit], problem.outages.label[outage], labels(SIDES)[side]]
        key = np.zeros((len(limit), 0), dtype=np.intp)
        if problem.optimises_response:
            key = intact.wind.worst(rows.wind_slopes(intact.slopes, intact.decisions.link_gain))
            # Over a box a link's row carries its whole margin, and needs no vertex.
            key[is_link & (at_forecast or isinstance(intact.wind, Box))] = 0
            parts.append(labels(_point_name(intact.wind, point) for point in key.tolist()))
        names = labels(map("|".join, zip(*parts, strict=True)))
        fresh = {names[at]: at for at in np.flatnonzero(rows.applies).tolist() if names[at] not in self._present}
        self._present.update(fresh)
        new = _Entries(names, limit, outage, side, factor, key, np.zeros(len(limit), dtype=bool)).take(
            np.fromiter(fresh.values(), np.intp)
        )
        if isinstance(intact.wind, Box):
            self._hinge_repeats(new)
        self._entries = self._entries.join(new) if self._entries else new
        return len(new)

    def _hinge_repeats(self, new: _Entries) -> None:
        """Vertex after vertex converges slowly, so a limit that breaks again is given the whole box.

        A generator usually feels only the total error, and then two vertices are all it needs.
        """
        for at in np.flatnonzero(new.key.any(axis=1)).tolist():
            row = (int(new.limit[at]), int(new.outage[at]), int(new.side[at]))
            self._vertices[row] += 1
            new.hinged[at] = self._vertices[row] > (1 if row[0] < self._problem.elements.lines.stop else 2)


def _point_name(wind: WindSet, key: list[int]) -> str:
    if not any(key):
        return "forecast"
    return "".join("+" if face > 0 else "-" for face in key) if isinstance(wind, Box) else f"sample {key[0]}"
