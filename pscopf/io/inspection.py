"""The checks that every grid reader makes, and the wording of what they find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from pscopf.errors import InputError, listing, with_warnings
from pscopf.findings import Code, Finding, messages
from pscopf.grid.network import Bools, Columns, Floats, Generators, Ints, Labels, Lines, Links, Segments

SMALL_REACTANCE = 1e-5  # per unit; stands in for zero
# Costs printed to a few digits make equal slopes differ by about this share of the steepest.
_SLOPE_ROUNDING = 1e-4
_HARMLESS = 1e10  # MW per radian; below it, rounding an angle moves less than 1e-5 MW
# Raising a reactance to 1/n of a loop's moves at most 1/n of its flow, while rounding errors grow with n.
_WIDEST_RATIO = 3e7

Branches = TypeVar("Branches", Lines, Links)
Parts = TypeVar("Parts", bound=Columns)
Priced = tuple[Generators, Segments]  # units, and the pieces of their costs


@dataclass
class Inspection:
    """Collects the findings about one source, and raises its errors with those findings attached."""

    source: str
    findings: list[Finding] = field(default_factory=list)

    def fail(self, problem: str) -> NoReturn:
        raise InputError(with_warnings(f"{self.source}: {problem}", messages(self.findings)))

    def note(self, code: Code, problem: str) -> None:
        self.findings.append(code.finding(f"{self.source}: {problem}"))

    def refuse(self, kind: str, culprits: Any, problem: str) -> None:
        if len(culprits):
            self.fail(f"{kind} {listing(culprits)}: {problem}")

    def warn(self, code: Code, kind: str, culprits: Any, problem: str) -> None:
        if len(culprits):
            self.note(code, f"{kind} {listing(culprits)}: {problem}")

    def finite(self, kind: str, label: Labels, column: str, values: Floats) -> Floats:
        self.refuse(kind, label[ever(~np.isfinite(values))], f"{column} is NaN or infinite. Give it a number.")
        return values

    def limits(self, kind: str, label: Labels, names: tuple[str, str], low: Floats, high: Floats) -> None:
        for name, values, wrong_end in zip(names, (low, high), (np.inf, -np.inf), strict=True):
            self.refuse(kind, label[ever(np.isnan(values))], f"{name} is NaN. Give it a number.")
            self.refuse(kind, label[ever(values == wrong_end)], f"{name} is {wrong_end}. Give it a number.")
        self.refuse(kind, label[ever(low > high)], f"{names[0]} is above {names[1]}. Correct one of them.")

    def rating(self, kind: str, label: Labels, column: str, values: Floats) -> Floats:
        self.refuse(kind, label[ever(~(values >= 0))], f"{column} is negative or NaN. Give a rating of 0 or more.")
        return values

    def susceptance(self, kind: str, label: Labels, reactance: Floats, base: float, word: str = "reactance") -> Floats:
        """MW per radian, from reactances in per unit on `base` MVA."""
        self.finite(kind, label, f"the {word}", reactance)
        instead = f"{SMALL_REACTANCE:g} per unit on {base:g} MVA is used instead."
        problem = f"the {word} is zero, which a DC power flow cannot hold. {instead}"
        self.warn(Code.GRID, kind, label[reactance == 0], problem)
        susceptance = base / np.where(reactance == 0, SMALL_REACTANCE, reactance)
        absurd = ~np.isfinite(susceptance) | (susceptance == 0)
        self.refuse(kind, label[absurd], f"the {word} is too small or too large to use. Check its unit.")
        return susceptance

    def workable(self, lines: Lines) -> Lines:
        """Raise the reactances that are so small beside the others that a power flow would lose its digits to them."""
        if not (np.abs(lines.susceptance) > _HARMLESS).any():
            return lines
        eased = _eased(lines)
        self.warn(
            Code.GRID,
            "branch",
            lines.label[eased < np.abs(lines.susceptance)],
            f"the reactance is too small to compute with. It is raised, to at most {1 / _WIDEST_RATIO:.0e} of that of "
            "any loop through ordinary branches, which moves no more than that share of its flow.",
        )
        return replace(lines, susceptance=np.copysign(eased, lines.susceptance))

    def without_loops(self, kind: str, branches: Branches) -> Branches:
        loop = branches.from_bus == branches.to_bus
        self.warn(Code.GRID, kind, branches.label[loop], "both ends are at one bus, so it is left out.")
        return taken(branches, ~loop)

    def convex_costs(self, kind: str, units: Generators) -> None:
        for term in (units.constant, units.linear, units.quadratic):
            self.finite(kind, units.label, "a cost coefficient", term)
        problem = "the cost is not convex, since its quadratic term is negative. Give a convex cost."
        self.refuse(kind, units.label[units.quadratic < 0], problem)

    def segments(self, kind: str, label: str, power: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """The slopes and intercepts of the convex curve through the points (power, cost)."""
        if not (np.isfinite(power).all() and np.isfinite(cost).all()):
            self.refuse(kind, [label], "a point of the piecewise cost is NaN or infinite. Give it a number.")
        distinct = np.append(True, (np.diff(power) != 0) | (np.diff(cost) != 0))
        power, cost = power[distinct], cost[distinct]
        if len(power) == 1:
            return np.zeros(1), cost
        slope = np.diff(cost) / np.diff(power)
        intercept = cost[:-1] - slope * power[:-1]
        if (np.diff(power) <= 0).any() or not np.isfinite(intercept).all():
            self.refuse(kind, [label], "the MW of the piecewise cost's points must rise. Put them in order.")
        steepest = np.maximum.accumulate(slope)
        worst = np.argmax(steepest - slope)
        if steepest[worst] - slope[worst] > _SLOPE_ROUNDING * np.abs(slope).max():
            fall = f"its slope falls from {steepest[worst]:g} to {slope[worst]:g} at {power[worst]:g} MW"
            self.refuse(kind, [label], f"the piecewise cost is not convex: {fall}. Give slopes that never fall.")
        return slope, intercept


@dataclass(frozen=True)
class Inspected:
    """A table of one kind of component. Its checks take masks by row, or by (period, row), and report labels."""

    inspection: Inspection
    kind: str
    label: Labels

    def __len__(self) -> int:
        return len(self.label)

    def refuse(self, wrong: Bools, problem: str) -> None:
        self.inspection.refuse(self.kind, self.label[ever(wrong)], problem)

    def warn(self, code: Code, odd: Bools | bool, problem: str) -> None:
        """True stands for every row."""
        self.inspection.warn(code, self.kind, self.label if odd is True else self.label[ever(np.asarray(odd))], problem)


def ever(mask: Bools) -> Bools:
    """By component, whether the mask holds in any period. It may be by (period, component)."""
    return np.asarray(mask.any(axis=0)) if mask.ndim > 1 else mask


def connected_groups(count: int, start: Ints, end: Ints) -> Ints:
    """For each of `count` nodes, its connected component in the graph of these edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def areas(buses: int, lines: Lines) -> Ints:
    """By bus, the number of its synchronous area."""
    return connected_groups(buses, lines.from_bus, lines.to_bus)


def taken(parts: Parts, rows: Bools | Ints) -> Parts:
    """As `Columns.take`, where a column may be by (period, component)."""
    return replace(parts, **{name: values[..., rows] for name, values in parts.columns().items()})


def joined(parts: Sequence[Parts]) -> Parts:
    columns = [part.columns() for part in parts]
    return replace(parts[0], **{name: side_by_side(*(part[name] for part in columns)) for name in columns[0]})


def side_by_side(*parts: NDArray[Any]) -> NDArray[Any]:
    """Joined by component, and by period too if any part is."""
    periods = max(part.shape[:-1] for part in parts)
    return np.concatenate([np.broadcast_to(part, periods + part.shape[-1:]) for part in parts], axis=-1)


def absent(every: Labels, present: Labels) -> tuple[str, ...]:
    """The labels of what is out of service."""
    known = set(present.tolist())
    return tuple(str(label) for label in every.tolist() if label not in known)


def repeated(values: NDArray[Any]) -> Bools:
    """Which values occur more than once."""
    _, group, count = np.unique(values, return_inverse=True, return_counts=True)
    return count[group] > 1


def with_idle_costs(units: Generators, priced: Callable[[Ints], Priced]) -> Priced:
    """The costs of units that are off. A fault in one matters only to a study that switches that unit on.

    `priced` gives some rows of `units` their costs, or refuses. A refused unit's linear cost is NaN.
    """

    def halving(rows: Ints) -> list[Priced]:
        try:
            some, segments = priced(rows)
        except InputError:
            if len(rows) > 1:
                return [part for half in np.array_split(rows, 2) for part in halving(half)]
            return [(replace(units.take(rows), linear=np.full(len(rows), np.nan)), Segments.empty())]
        return [(some, replace(segments, generator=rows[segments.generator]))]

    parts = halving(np.arange(len(units))) if len(units) else [(units, Segments.empty())]
    return joined([some for some, _ in parts]), joined([segments for _, segments in parts])


def _eased(lines: Lines) -> Floats:
    """The susceptances, each lowered to at most `_WIDEST_RATIO` times that of the weakest line of its loop.

    Buses are merged by their stiffest lines first, so the line that closes a loop is that loop's weakest.
    Stiff lines that form a loop among themselves are a group with one factor, so that they keep their shares.
    """
    from scipy.cluster.hierarchy import DisjointSet

    size = np.abs(lines.susceptance)
    weakest, ends = size.min(), np.column_stack([lines.from_bus, lines.to_bus]).tolist()
    pieces = DisjointSet(bus for pair in ends for bus in pair)
    groups: dict[int, list[list[int]]] = {}  # by piece; each group ends with its weakest line

    def ease(stiff_groups: list[list[int]], beside: float) -> None:
        for group in stiff_groups:
            if (factor := _WIDEST_RATIO * beside / size[group[-1]]) < 1:
                size[group] *= factor

    for line in np.argsort(-size, kind="stable").tolist():
        start, end = ends[line]
        merged, more = sorted((groups.pop(pieces[start], []), groups.pop(pieces[end], [])), key=len, reverse=True)
        stiff = size[line] > _WIDEST_RATIO * weakest
        if pieces.merge(start, end):
            merged += [*more, [line]] if stiff else more
        else:
            ease(merged, size[line])
            merged.sort(key=len, reverse=True)
            meshed = merged[0] if merged else []
            meshed += [*(member for group in merged[1:] for member in group), line]
            merged = [meshed] if stiff else []
        groups[pieces[start]] = merged
    for merged in groups.values():
        ease(merged, weakest)
    return size
