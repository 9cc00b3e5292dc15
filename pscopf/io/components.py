"""A table of another tool's components, as checked columns, and what the readers of such tables share."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Timeline
from pscopf.grid.network import Bools, Farms, Floats, Generators, Ints, Labels, Lines, labels
from pscopf.grid.topology import ranges
from pscopf.io.assembly.additions import Additions
from pscopf.io.assembly.generators import Rules
from pscopf.io.files import MOST_CIRCUITS, PresetCase
from pscopf.io.inspection import Inspected, Inspection, taken
from pscopf.io.tables.lists import read_rules
from pscopf.study.schema import Study

BASE_MVA = 100.0  # what reactances in per unit refer to
STAR_WARNING = (
    'becomes three lines in a star. Line outages take each alone, and all three as "bus:" and its star point.'
)


@dataclass(frozen=True)
class Components(Inspected):
    """`label` is the table's index."""

    data: dict[str, NDArray[Any]]  # a column that varies in time is by (period, row)

    @classmethod
    def of(cls, inspection: Inspection, kind: str, frame: pd.DataFrame) -> Self:
        table = cls(inspection, kind, labels(frame.index), {str(k): v.to_numpy() for k, v in frame.items()})
        table.refuse(frame.index.duplicated(), "is listed twice. Give each its own name or index.")
        return table

    @property
    def key(self) -> Labels:
        """The table and index, as in "line 3", which are unique across tables."""
        return f"{self.kind} " + self.label

    def take(self, rows: Bools | Ints) -> Self:
        return replace(self, label=self.label[rows], data={k: v[..., rows] for k, v in self.data.items()})

    def number(self, column: str, default: float | Floats | None = None) -> Floats:
        """With no default, every row needs a finite number."""
        cells = self.data.get(column, np.full(len(self), np.nan))
        if cells.dtype.kind in "fiub":
            values = cells.astype(float)
        else:
            words = self.text(column)
            values = pd.to_numeric(words, errors="coerce").astype(float)
            wrong = np.isnan(values) & (words != "")
            example = str(words[wrong][0])[:40] if wrong.any() else ""
            self.refuse(wrong, f"{column} is not a number, but '{example}'. Write it as in 1234.5.")
        if default is None:
            gaps = ~np.isfinite(values)
            when = f" at snapshot {gaps.any(axis=1).argmax()}, counted from 0" if gaps.ndim > 1 else ""
            self.refuse(gaps, f"{column} is missing or infinite{when}. Give it a number.")
            return values
        return np.where(np.isnan(values), default, values)

    def positive(self, column: str) -> Floats:
        values = self.number(column)
        self.refuse(values <= 0, f"{column} is not above 0. Correct it.")
        return values

    def text(self, column: str) -> Labels:
        cells = self.data.get(column, np.full(len(self), np.nan))
        return labels("" if absent else value for value, absent in zip(cells, pd.isna(cells), strict=True))

    def flag(self, column: str, default: bool) -> Bools:
        words = labels(word.lower().removesuffix(".0") for word in self.text(column))
        true, false = (words == "true") | (words == "1"), (words == "false") | (words == "0")
        self.refuse(~true & ~false & (words != ""), f"{column} is neither true nor false. Correct it.")
        return true | (~false & default)

    def rows_in(self, other: "Components", column: str) -> Ints:
        """For each row, the row of the other table that this column names."""
        wanted, known = self.text(column), {label: row for row, label in enumerate(other.label)}
        # A column of indices turns into floats once pandas has seen a gap in it.
        places = [known.get(word, known.get(word.removesuffix(".0"), -1)) for word in wanted]
        rows = np.array(places, dtype=np.intp)
        if missing := list(dict.fromkeys(f"'{word[:40]}'" for word in wanted[rows < 0])):
            hint = suggestion(missing[0].strip("'"), known) or " Correct it."
            self.refuse(rows < 0, f"{column} names {other.kind} {listing(missing)}, which is unknown.{hint}")
        return rows


class Remark(NamedTuple):
    """A finding that depends on whether a study decides these units' statuses, or these lines' taps."""

    code: Code
    kind: str
    labels: Labels
    problem: str
    if_decided: bool = True  # False: it is among the case's own findings, and holds only for the undecided


@dataclass(frozen=True, eq=False)
class RemarkedCase(PresetCase):
    source: str = ""
    remarks: Sequence[Remark] = ()
    # With the columns that only committable units use. A resumed folder knows a network object by `timeline`.
    whole_timeline: Timeline | None = None

    def at(self, period: int) -> Case:
        return Case.at(replace(self, timeline=self.whole_timeline or self.timeline), period)

    def preset(self, study: Study, findings: list[Finding]) -> Study:
        with suppress(InputError):  # assembly says it better
            if any(len(remark.labels) for remark in self.remarks):
                self._amend(study, findings)
        return study

    def _amend(self, study: Study, findings: list[Finding]) -> None:
        lookup, inspection = Additions(self, study).lookup(), Inspection(self.source, findings)
        entries = (read_rules(rule.file, rule.sheet)[0] if rule.file else [("", rule)] for rule in study.generator)
        units, rules = lookup.network.generators, Rules(lookup, [entry for some in entries for entry in some])
        free = units.take(rules.value("committable", units.committable & study.control.commitment) > 0)
        tapped = [each.line for each in study.phase_shifter if study.control.whole_taps and not each.step]
        lines = lookup.network.lines.label[[at for word in tapped for at in lookup.every("line", word, "")]]
        for code, kind, some, problem, if_decided in self.remarks:
            if (is_decided := np.isin(some, lines if kind == "line" else free.label)).any():
                stale = code.finding(f"{self.source}: {kind} {listing(some)}: {problem}")
                findings[:] = [each for each in findings if each != stale]
                inspection.warn(code, kind, some[is_decided == if_decided], problem)
        if study.network.snapshot is not None or (study.periods and study.periods.start is not None):
            problem = "begins in the state that the file gives it before its first snapshot, unless the study says."
            inspection.warn(Code.GRID, "generator", free.label[~np.isnan(free.initial_hours)], problem)


def unique_labels(preferred: Labels, fallback: Labels, every_name: Iterable[str] = ()) -> Labels:
    """Each preferred label where it is given and no other component answers to it; else the fallback.

    `every_name` counts components out of service too, so that switching one never relabels another.
    """
    uses = Counter(preferred)
    uses |= Counter(every_name)
    uses.update(fallback[fallback != preferred])
    return labels(
        label if label and uses[label] == 1 else other for label, other in zip(preferred, fallback, strict=True)
    )


def single_circuits(inspection: Inspection, lines: Lines, circuits: Floats) -> Lines:
    """One line for each parallel circuit, so that an outage takes one. Of 2.5 circuits, the last is half."""
    problem = f"is past the limit of {MOST_CIRCUITS} parallel circuits. Correct their number."
    inspection.refuse("branch", lines.label[~(circuits <= MOST_CIRCUITS)], problem)
    circuits = np.maximum(circuits.round(6), 1)
    count = np.ceil(circuits).astype(np.intp)
    owner, place = np.repeat(np.arange(len(count)), count), ranges(np.zeros_like(count), count)
    split, share = taken(lines, owner), np.minimum(circuits[owner] - place, 1) / circuits[owner]
    label = np.where(share < 1, split.label + labels(f"#{n + 1}" for n in place), split.label)
    clashes = [name for name, uses in Counter(label).items() if uses > 1]
    inspection.refuse("branch", clashes, "is also the label of one circuit of another branch. Rename it.")
    shared = {name: getattr(split, name) * share for name in ("susceptance", "rating", "rating_b", "rating_c")}
    return replace(split, label=label, circuit=np.where(share < 1, labels(place + 1), split.circuit), **shared)


def branch_labels(lines: Lines) -> Labels:
    """For each circuit, the label of the whole branch."""
    pairs = zip(lines.label, lines.circuit, strict=True)
    return labels(label.removesuffix(f"#{mark}") if mark else label for label, mark in pairs)


def share_of_branch(lines: Lines, branch: Labels) -> Floats:
    """For each circuit, its share of its branch's susceptance, and so of its flow."""
    return lines.susceptance / pd.Series(lines.susceptance).groupby(branch).transform("sum").to_numpy()


def aliases(label: Labels, *names: Labels) -> dict[str, tuple[str, ...]]:
    """The labels behind each name that is not itself a label."""
    labels_of: dict[str, dict[str, None]] = {}
    used = {"", *map(str, label)}
    for column in names:
        for each, name in zip(label, column, strict=True):
            if name not in used:
                labels_of.setdefault(name, {})[str(each)] = None
    return {name: tuple(behind) for name, behind in labels_of.items()}


def plain_lines(
    table: Components, ends: tuple[Ints, Ints], reactance: Floats, rating: Floats, degrees: Any = 0.0
) -> Lines:
    """Lines with one rating and no angle limits. `name` holds the key."""
    inspection, unlimited = table.inspection, np.full(len(table), np.inf)
    inspection.rating(table.kind, table.label, "the rating", rating)
    shift = inspection.finite(table.kind, table.label, "the phase shift", np.radians(degrees) + np.zeros(len(table)))
    susceptance = inspection.susceptance(table.kind, table.label, reactance, BASE_MVA)
    return Lines(table.label, table.key, *ends, susceptance, shift, rating, rating, rating, -unlimited, unlimited)


def as_farms(inspection: Inspection, units: Generators, forecast: Floats, capacity: Floats) -> Farms:
    farms = Inspected(inspection, "wind generator", units.label)
    is_sound = (forecast >= 0) & (forecast <= capacity) & np.isfinite(capacity)
    farms.refuse(~is_sound, "its output is not between 0 and a finite capacity. Correct one of them.")
    costly = (units.constant != 0) | (units.linear != 0) | (units.quadratic != 0)
    farms.warn(Code.COST, costly, "its cost is left out, since a farm's output is always taken.")
    farms.warn(Code.GRID, capacity == 0, "has no capacity, so it is left out.")
    return taken(Farms(units.label, units.bus, forecast, capacity), capacity > 0)


def of_carriers(inspection: Inspection, carrier: Labels, wanted: Sequence[str], column: str) -> Bools:
    known = sorted(set(carrier) - {""})
    for word in wanted:
        if word not in known:
            inspection.fail(
                f"network.wind_carriers: no generator in service has the {column} '{word}'."
                f"{suggestion(word, known)} Those in use: {listing(known) or 'none'}."
            )
    return np.array([word in wanted for word in carrier], dtype=bool)


@contextmanager
def quiet(package: str) -> Iterator[None]:
    """Keep a tool's remarks off the terminal, and stop it from configuring the user's logging."""
    logger, root, sink = logging.getLogger(package), logging.getLogger(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    root.addHandler(sink)  # logging.basicConfig does nothing while the root has a handler
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        root.removeHandler(sink)
        logger.setLevel(level)
