"""A table of text, made from the rows of one period or of many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts
from pscopf.results.words import time_text

OPEN_ROWS = 12  # further rows are folded away
VISIBLE = 0.005  # what two decimals can show


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    total: int  # more than the rows, when some were left out


@dataclass(frozen=True)
class Column:
    """Cells are made on demand, since few of a large grid's rows are shown. A column of empty cells is left out."""

    header: str
    cell: Callable[[int], str]
    is_number: bool = False


@dataclass(frozen=True)
class Listing:
    """One period's rows."""

    columns: list[Column]
    size: Floats  # the largest come first; a row whose size is NaN is no row
    key: Sequence[Any] | np.ndarray | None = None  # a key appears once, in the period in which it is largest


def numbers(header: str, values: Any, shape: Callable[[float], str] = megawatts, missing: str = "none") -> Column:
    """Empty if there are no values at all."""

    def cell(at: int) -> str:
        return "" if not len(values) else shape(values[at]) if np.isfinite(values[at]) else missing

    return Column(header, cell, True)


def texts(header: str, values: Any) -> Column:
    return Column(header, lambda at: str(values[at]))


def named(header: str, answer: Answer, labels: Any, kind: str = "") -> Column:
    return Column(header, lambda at: answer.describe(f"{kind}{labels[at]}") if labels[at] != "" else "")


def after_losing(answer: Answer, outages: Any, phases: Any) -> Column:
    def cell(at: int) -> str:
        return answer.describe(outages[at]) + ", before corrections" * (len(phases) > 0 and phases[at] == "immediate")

    return Column("After losing", cell)


def percent(share: float) -> str:
    return f"{share:z,.1%}"


def signed(value: float) -> str:
    return megawatts(value, signed=True)


def never_zero(value: float) -> str:
    """A tiny overload still makes a result insecure, so it must not read as none."""
    return megawatts(value) if abs(value) >= VISIBLE or not value else f"{value:.1g}"


def where_positive(size: Floats) -> Floats:
    return np.where(size > 0, size, np.nan)


def table_of(title: str, columns: Sequence[Column], order: Sequence[int] | np.ndarray, most: int) -> Table:
    return _table(title, columns, [[column.cell(at) for column in columns] for at in order[:most]], len(order))


def across(title: str, periods: Sequence[Answer], listing: Callable[[Answer], Listing], most: int) -> Table:
    """The rows of all the periods, largest first. Those with a time get a column for it."""
    listings = list(map(listing, periods))
    if not listings:
        return Table(title, [], [], [], 0)
    size = np.concatenate([own.size for own in listings])
    period = np.repeat(np.arange(len(listings)), [len(own.size) for own in listings])
    row = np.concatenate([np.arange(len(own.size)) for own in listings])
    order = np.argsort(-size, kind="stable")[: np.count_nonzero(~np.isnan(size))]
    if len(listings) > 1 and listings[0].key is not None:
        first: dict[Any, int] = {}
        for at in order.tolist():
            first.setdefault(listings[period[at]].key[row[at]], at)
        order = np.array(list(first.values()), dtype=np.intp)
    columns = listings[0].columns
    rows = [[column.cell(row[at]) for column in listings[period[at]].columns] for at in order[:most]]
    if periods[0].time is not None:
        columns = [columns[0], texts("Period" if listings[0].key is None else "Worst period", ()), *columns[1:]]
        for cells, at in zip(rows, order, strict=False):
            cells.insert(1, time_text(periods[period[at]].time))
    return _table(title, columns, rows, len(order))


def _table(title: str, columns: Sequence[Column], rows: list[list[str]], total: int) -> Table:
    kept = [at for at in range(len(columns)) if any(row[at] for row in rows)]
    header, is_number = [columns[at].header for at in kept], [columns[at].is_number for at in kept]
    return Table(title, header, is_number, [[row[at] for at in kept] for row in rows], total)
