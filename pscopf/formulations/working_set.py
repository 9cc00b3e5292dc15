"""The rows that screening has found it needs."""

from dataclasses import dataclass

import numpy as np

from pscopf.formulations.algebra import index
from pscopf.formulations.problem import Problem
from pscopf.formulations.rows import Rows
from pscopf.formulations.sweep import Envelope, Intact
from pscopf.grid.elements import SIDES
from pscopf.grid.network import Columns, Floats, Ints, Labels, labels
from pscopf.uncertainty.sets import Box, WindSet

# MW by which a pair must pass its limit to earn a row.
VIOLATION = 1e-6
_MOST_OUTAGE_ROWS = 200  # in one round


@dataclass(frozen=True, eq=False)
class _Entries(Columns):
    label: Labels
    limit: Ints
    outage: Ints
    side: Ints
    factor: Floats
    key: Ints


class WorkingSet:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._entries: _Entries | None = None
        self._known: set[str] = set()

    def __len__(self) -> int:
        return len(self._entries or ())

    @property
    def outages(self) -> Ints:
        return self._entries.outage if self._entries else np.empty(0, dtype=np.intp)

    def blocks(self) -> list[Rows]:
        entries = self._entries
        if not entries:
            return []
        coords = [index("row", entries.label)]
        return [
            Rows(
                self._problem,
                "limit",
                coords,
                entries.limit,
                entries.outage,
                entries.side,
                entries.factor,
                entries.key,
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
        added = self.add(limit, outage, side, intact)
        if added and self._problem.corrective:
            links, corrected = self._problem.elements.links, np.unique(outage[outage > 0])
            grid = np.meshgrid(np.arange(links.start, links.stop), corrected, np.arange(2))
            self.add(*(axis.ravel() for axis in grid), intact)
        return added

    def add(self, limit: Ints, outage: Ints, side: Ints, intact: Intact) -> int:
        problem = self._problem
        factor = problem.contingencies.pair_factors(limit, outage)
        rows = Rows(problem, "", [], limit, outage, side, factor)
        names = [
            f"{a}|{b}|{SIDES[c]}"
            for a, b, c in zip(
                problem.elements.label[limit], problem.outages.label[outage], side.tolist(), strict=True
            )
        ]
        key = np.zeros((len(limit), 0), dtype=np.intp)
        if problem.optimises_response and not intact.wind.is_forecast:
            key = intact.wind.worst(rows.wind_slopes(intact.slopes, intact.decisions.link_gain))
            names = [
                f"{name}|{_point_name(intact.wind, point)}"
                for name, point in zip(names, key.tolist(), strict=True)
            ]
        fresh = {name: at for at, name in enumerate(names) if name not in self._known and rows.applies[at]}
        self._known.update(fresh)
        new = _Entries(labels(names), limit, outage, side, factor, key).take(
            np.array([*fresh.values()], dtype=np.intp)
        )
        self._entries = self._entries.join(new) if self._entries else new
        return len(new)


def _point_name(wind: WindSet, key: list[int]) -> str:
    if not any(key):
        return "forecast"
    return "".join("+" if face > 0 else "-" for face in key) if isinstance(wind, Box) else f"sample {key[0]}"
