"""The entries of the catalogue of results: quantities, and the tables that show them.

A control declares its own, and `results/catalogue.py` has the rest. The result file, JSON, CSV, summary, report and
the manual's reference are all made from them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from pscopf.grid.case import Period
from pscopf.grid.names import Names
from pscopf.grid.network import Floats, Network
from pscopf.study.schema import Study
from pscopf.words import megawatts, signed

Arrays: TypeAlias = dict[str, Any]  # values by the name of their quantity or dimension


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """How a network is to be run in one period. `data` holds the catalogue's quantities."""

    study: Study
    network: Network
    data: xr.Dataset
    time: Any = None
    hours: float = 1.0
    weight: float = 1.0  # of its cost per hour in the study's total

    @property
    def period(self) -> Period:
        return Period(self.network, self.time, self.hours, self.weight)

    def values(self, name: str) -> np.ndarray:
        """One variable of `data`. It is empty where there is none, as when the study is infeasible."""
        variable = self.data.variables.get(name)
        return np.zeros(0) if variable is None else variable.values

    def describe(self, label: str) -> str:
        """A limit or an outage, such as "line:12", in words for people."""
        return self._names.describe(label)

    @cached_property
    def _names(self) -> Names:
        return Names(self.network)


@dataclass(frozen=True)
class Quantity:
    """One variable of a result's `data`."""

    name: str
    dims: str  # such as "outage hvdc"
    unit: str  # empty for labels, counts and flags
    meaning: str
    # Its places in the JSON; by default its name. In "prices/*/energy" the star stands for each label, and in
    # "binding/#/price" the hash for each item of a list. With neither, the labels come last.
    json: str | None = None
    sparse: bool = False  # whether the JSON leaves out the labels at which it is `absent`
    absent: Any = 0.0  # its value for a component that is out of service, or in a file older than the quantity

    @property
    def json_places(self) -> list[str]:
        return [self.name] if self.json is None else self.json.split()


Source: TypeAlias = str | Callable[[Any], Any]  # the name of a variable, or a function of the result


@dataclass(frozen=True)
class Column:
    source: Source
    heading: str = ""  # for people; without one, it is only in the CSV file
    csv: str = ""  # its header there; without one, it is only for people
    form: Callable[[Any], str] = megawatts
    names: str | None = None  # for a column of labels: the prefix that makes each a name such as "line:12"
    missing: str = "-"  # in the place of NaN or an infinite limit
    brief: bool = True  # whether the terminal shows it too, and not just the report
    optional: bool = False  # whether it is left out when all its values are 0


class Part(IntEnum):
    """Where a table stands in a summary or a report."""

    FAULTS, ACTIONS, DISPATCH, RESPONSE, CORRECTIONS, GRID, REPORT_ONLY = range(7)


@dataclass(frozen=True)
class Table:
    title: str
    columns: tuple[Column, ...]
    size: Source  # by row: the largest are shown first, and a row whose size is NaN is not shown
    file: str = ""  # the name of its CSV file, which has every row unless `sparse`
    sparse: bool = False
    part: Part = Part.ACTIONS
    order: str = "largest first"
    keys: int = 0  # with periods, rows that agree in this many first columns are shown once, at their largest
    note: str = ""  # explains it in the report
    plot: str = ""  # the kind of plot that goes with it
    total: Callable[[Any], str] | None = None  # follows its title in the terminal
    remark: Callable[[Any], str] | None = None  # follows its rows there, even when it has none


def read(source: Source, plan: Plan) -> np.ndarray:
    return plan.values(source) if isinstance(source, str) else np.asarray(source(plan))


def magnitude(source: Source) -> Source:
    """As a table's size, it leaves out the rows where `source` is 0."""
    return lambda plan: np.where((values := read(source, plan)) != 0, np.abs(values), np.nan)


def energy(name: str, part: Callable[[Floats], Floats] = np.positive) -> Source:
    """MWh by label over all the periods, of a quantity in MW or of a part of it."""
    return lambda whole: whole.values("hours") @ part(np.nan_to_num(whole.values(name)))


def weighted(name: str) -> Source:
    """By label, a cost per hour summed over all the periods."""
    return lambda whole: whole.values("weight") @ np.nan_to_num(whole.values(name))


def highest(name: str) -> Source:
    return lambda whole: np.fmax.reduce(whole.values(name))


def lowest(name: str) -> Source:
    return lambda whole: np.fmin.reduce(whole.values(name))


def periods_with(name: str) -> Column:
    return Column(
        lambda whole: np.count_nonzero(np.nan_to_num(whole.values(name)), axis=0), "periods", form="{:,}".format
    )


def up_and_down(name: str) -> tuple[Column, Column]:
    """The energy of a signed quantity, each way."""
    up = energy(name, lambda power: power.clip(min=0))
    down = energy(name, lambda power: -power.clip(max=0))
    return Column(up, "up"), Column(down, "down")


def nonzero_cells(quantity: Quantity) -> tuple[Source, Source, Source]:
    """A quantity of two dimensions as a list: the two labels, and the value, of each cell that is not 0."""

    def cells(plan: Plan) -> tuple[np.ndarray, ...]:
        table = plan.values(quantity.name) if quantity.name in plan.data else np.zeros((0, 0))
        row, column = np.nonzero(table)
        rows, columns = map(plan.values, quantity.dims.split())
        return rows[row], columns[column], table[row, column]

    return (lambda plan: cells(plan)[0]), (lambda plan: cells(plan)[1]), (lambda plan: cells(plan)[2])


def corrections_table(quantity: Quantity, noun: str, kind: str, file: str) -> Table:
    """Each move of one kind of control after an outage. An outage's moves stay together."""
    outage, control, move = nonzero_cells(quantity)
    unit = "MW" if quantity.unit == "MW" else "degrees"

    def moved_in_outage(plan: Plan) -> Floats:
        moves = np.abs(plan.values(quantity.name))
        return moves.sum(axis=1)[np.nonzero(moves)[0]]

    columns = (
        Column(outage, "after losing", "outage", names=""),
        Column(control, noun, quantity.dims.split()[1], names=f"{kind}:"),
        Column(move, "move", f"correction_{unit.lower()}", signed),
    )
    return Table(f"{noun.capitalize()} corrections, {unit}", columns, moved_in_outage, file, part=Part.CORRECTIONS)
