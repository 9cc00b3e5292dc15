"""From a table's declaration to its cells of text, which the terminal and the report then lay out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pscopf.model.quantities import Column, Part, Plan, Table, read
from pscopf.results import layout
from pscopf.words import time_text

MOST_ROWS = 8  # in the terminal and in a notebook
OPEN_ROWS = 12  # in the report, further rows are folded away


@dataclass(frozen=True)
class Shown:
    title: str
    header: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    total: int  # more than the rows, when some were left out
    order: str = ""

    @property
    def text(self) -> str:
        return layout.table(self.title, self.header, self.rows, self.total, self.order)


def show(table: Table, periods: Sequence[Plan], most: int, brief: bool = False) -> Shown:
    """The largest rows of all the periods, with a column for the time where there are several."""
    columns = [column for column in table.columns if column.heading and (column.brief or not brief)]
    sizes = [read(table.size, plan) for plan in periods]
    size, period = np.concatenate([[], *sizes]), np.repeat(np.arange(len(sizes)), list(map(len, sizes)))
    row = np.concatenate([np.zeros(0, np.intp), *(np.arange(len(each)) for each in sizes)])
    # A short list of components reads best in the grid's own order.
    is_short = max(map(len, sizes), default=0) <= min(most, OPEN_ROWS)
    is_ranked = bool(table.keys) or table.part not in (Part.DISPATCH, Part.GRID) or not is_short
    order = np.argsort(-size, kind="stable") if is_ranked else np.arange(len(size))
    order = order[~np.isnan(size[order])]

    @cache
    def values(at: int) -> list[np.ndarray]:
        return [read(column.source, periods[at]) for column in columns]

    if table.keys and len(periods) > 1:
        first: dict[tuple[Any, ...], int] = {}
        for at in order.tolist():
            first.setdefault(tuple(key[row[at]] for key in values(period[at])[: table.keys]), at)
        order = np.array(list(first.values()), dtype=np.intp)
    rows = [_row(columns, values(period[at]), row[at], periods[period[at]]) for at in order[:most]]
    if periods and periods[0].time is not None and not brief:
        columns.insert(1, Column("", "worst period" if table.keys else "period", form=str))
        for cells, at in zip(rows, order, strict=False):
            cells.insert(1, time_text(periods[period[at]].time))
    return _without_empty_columns(table.title, columns, rows, len(order), table.order * is_ranked)


def show_frame(
    title: str, columns: Sequence[Column], frame: pd.DataFrame, plan: Plan, most: int, order: str = "", total: int = 0
) -> Shown:
    """The first rows of a DataFrame. `plan` describes its labels, and a column that it lacks is left out."""
    columns = [column for column in columns if column.source in frame]
    values = [frame[column.source].head(most).to_numpy() for column in columns]
    rows = [_row(columns, values, at, plan) for at in range(min(most, len(frame)))]
    return _without_empty_columns(title, columns, rows, total or len(frame), order)


def _row(columns: list[Column], values: list[np.ndarray], at: int, plan: Plan) -> list[str]:
    return [_cell(column, cells, at, plan) for column, cells in zip(columns, values, strict=True)]


def _cell(column: Column, values: np.ndarray, at: int, plan: Plan) -> str:
    if not len(values) or (column.optional and not np.nan_to_num(values).any()):
        return ""
    if column.names is not None:
        return plan.describe(f"{column.names}{values[at]}") if values[at] != "" else ""
    is_missing = values[at] is None or (isinstance(values[at], float) and not np.isfinite(values[at]))
    return column.missing if is_missing else column.form(values[at])


def _without_empty_columns(title: str, columns: list[Column], rows: list[list[str]], total: int, order: str) -> Shown:
    kept = [at for at in range(len(columns)) if any(row[at] for row in rows)]
    is_number = [columns[at].names is None and columns[at].form not in (str, time_text) for at in kept]
    header, rows = [columns[at].heading for at in kept], [[row[at] for at in kept] for row in rows]
    return Shown(title, header, is_number, rows, total, order)
