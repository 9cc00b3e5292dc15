"""A grid that is written in Python, as a few tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pscopf.errors import suggestion
from pscopf.grid.network import Buses, Farms, Generators, Ints, Links, Network, labels
from pscopf.io.components import Components, plain_lines
from pscopf.io.files import PresetCase
from pscopf.io.inspection import Inspection

Table: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]

# For each table: what a message calls one row, the columns that it needs, and the defaults of the others.
_LAYOUTS: dict[str, tuple[str, str, dict[str, float]]] = {
    "buses": ("bus", "", {"load": 0}),
    "lines": ("line", "from_bus to_bus reactance", {"rating": np.inf, "shift": 0}),
    "generators": (
        "generator",
        "bus maximum",
        {"minimum": 0, "cost": 0, "quadratic_cost": 0, "participation": 0, "schedule": 0},
    ),
    "links": ("link", "from_bus to_bus capacity", {"schedule": 0}),
    "farms": ("farm", "bus forecast capacity", {}),
}


class Grid:
    """A grid from tables, each a DataFrame, a dictionary of columns, or a list of rows. Power is in MW.

    - `buses`: load
    - `lines`: from_bus, to_bus, reactance (per unit on 100 MVA); rating, shift (degrees)
    - `generators`: bus, maximum; minimum, cost, quadratic_cost, participation, schedule
    - `links`: from_bus, to_bus, capacity; schedule
    - `farms`: bus, forecast, capacity

    The columns after a semicolon may be left out. Rows are labelled by a `name` column, by a DataFrame's index, or
    else from 1. The tables are copied and checked at once, and a fault raises InputError.
    """

    def __init__(
        self, *, buses: Table, lines: Table = (), generators: Table, links: Table = (), farms: Table = ()
    ) -> None:
        inspection, tables = Inspection("Grid"), zip(_LAYOUTS, (buses, lines, generators, links, farms), strict=True)
        self._tables = {name: _frame(inspection, name, table) for name, table in tables}
        case_of(self, inspection)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of each table, so that `Grid(**tables)` makes a changed grid."""
        return {name: frame.copy() for name, frame in self._tables.items()}

    def __repr__(self) -> str:
        """Python that makes the same grid."""
        arguments = ""
        for name, frame in self._tables.items():
            is_numbered = frame.size and frame.index.tolist() == list(range(1, len(frame) + 1))
            names = {} if is_numbered else {"name": frame.index}
            columns = (f"{key!r}: [{', '.join(map(_literal, cells))}]" for key, cells in (names | dict(frame)).items())
            arguments += f"    {name}={{{', '.join(columns)}}},\n" * (len(frame) > 0)
        return f"pscopf.Grid(\n{arguments})"


def _literal(cell: Any) -> str:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return (
        f"float('{cell}')" if cell in (np.inf, -np.inf) else repr(cell if isinstance(cell, int | float) else str(cell))
    )


def _frame(inspection: Inspection, name: str, table: Any) -> pd.DataFrame:
    """The table with its labels as the index. A row that leaves out an optional column gets the default."""
    _, needed, defaults = _LAYOUTS[name]
    known = ["name", *needed.split(), *defaults]
    is_mapping = isinstance(table, Mapping)
    has_index = isinstance(table, pd.DataFrame) or (is_mapping and any(hasattr(c, "keys") for c in table.values()))
    try:
        if is_mapping and table and all(map(np.isscalar, table.values())):
            table = [table]
        elif not (is_mapping or has_index):
            used = {key: value for key, value in defaults.items() if any(key in row for row in table)}
            table = [{**used, **row} for row in table]
        frame = pd.DataFrame(dict(table) if isinstance(table, Mapping) else table, copy=True)
    except (TypeError, ValueError) as error:
        forms = "Give a DataFrame, a dictionary of equally long columns, or a list with a dictionary for each row."
        inspection.fail(f"{name}: this is not a table ({error}). {forms}")
    for column in frame.columns.difference(known, sort=False):
        hint = suggestion(str(column), known) or f" The columns are {', '.join(known)}."
        inspection.fail(f"{name}: there is no column '{column}'.{hint}")
    inspection.refuse(f"{name}: column", frame.columns[frame.columns.duplicated()], "is given twice. Keep one.")
    missing = [column for column in needed.split() if column not in frame and len(frame)]
    inspection.refuse(f"{name}: column", missing, "is missing. Add it.")
    index = frame.pop("name") if "name" in frame else frame.index if has_index else range(1, len(frame) + 1)
    frame.index = pd.Index(list(index), tupleize_cols=False)
    unnamed = np.flatnonzero(frame.index.isna() | (labels(frame.index) == "")) + 1
    inspection.refuse(f"{name}: row", unnamed, "has no name. Name every row, or none.")
    return frame


def _components(inspection: Inspection, name: str, frame: pd.DataFrame) -> Components:
    kind, _, defaults = _LAYOUTS[name]
    table = Components.of(inspection, kind, frame.set_axis(labels(frame.index)))
    for column, cells in table.data.items():
        table.refuse(pd.isna(cells), f"{column} is missing or NaN. Give it a value.")
    return replace(table, data={key: np.full(len(table), fill, float) for key, fill in defaults.items()} | table.data)


def case_of(grid: Grid, inspection: Inspection) -> PresetCase:
    frames = grid.tables
    bus, line, unit, link, farm = (_components(inspection, *named) for named in frames.items())
    for name in ("buses", "generators"):
        inspection.refuse("table", [name] * (not len(frames[name])), "has no rows. Add one.")

    def ends(table: Components) -> tuple[Ints, Ints]:
        start, end = table.rows_in(bus, "from_bus"), table.rows_in(bus, "to_bus")
        table.refuse(start == end, "from_bus and to_bus are the same. Choose ends that differ.")
        return start, end

    def unnamed(table: Components) -> Any:
        return labels([""] * len(table))

    index = frames["buses"].index
    numbers = index.to_numpy(np.int64) if index.dtype.kind in "iu" else bus.label
    buses = Buses(numbers, unnamed(bus), bus.number("load"), np.zeros(len(bus)))
    lines = plain_lines(line, ends(line), line.number("reactance"), line.number("rating", np.inf), line.number("shift"))
    limits, weight = (unit.number("minimum", 0), unit.number("maximum", 0)), unit.number("participation")
    inspection.limits(unit.kind, unit.label, ("minimum", "maximum"), *limits)
    is_weighted = "participation" in frames["generators"]
    unit.refuse((weight < 0) | (is_weighted and not weight.any()), "participation is negative, or 0 for all. Raise it.")
    costs = np.zeros(len(unit)), unit.number("cost"), unit.number("quadratic_cost")
    units = Generators(
        unit.label, unnamed(unit), unit.rows_in(bus, "bus"), *limits, *costs, weight, unit.number("schedule")
    )
    inspection.convex_costs(unit.kind, units)
    capacity = inspection.rating(link.kind, link.label, "capacity", link.number("capacity"))
    links = Links(link.label, unnamed(link), *ends(link), -capacity, capacity, link.number("schedule"))
    farms = Farms(farm.label, farm.rows_in(bus, "bus"), farm.number("forecast"), farm.positive("capacity"))
    is_outside = (farms.forecast < 0) | (farms.forecast > farms.capacity)
    farm.refuse(is_outside, "forecast is not between 0 and capacity. Correct one of them; both are in MW.")
    return PresetCase(
        Network(inspection.source, buses, replace(lines, name=unnamed(line)), units, links=links, farms=farms),
        has_costs=not {"cost", "quadratic_cost"}.isdisjoint(frames["generators"]),
        presets={("control", "participation"): "case"} if is_weighted else {},
    )
