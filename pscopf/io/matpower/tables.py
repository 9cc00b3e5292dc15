"""MATPOWER's tables. Columns are taken by name and counted from 1, and rows keep their numbers."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.network import Bools, Floats, Ints, Labels, labels
from pscopf.io.inspection import Inspected, Inspection, repeated

_NO_RATING = 1e10
_LARGEST_BUS_NUMBER = 2**53  # past this, a float no longer tells neighbours apart


def numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=1)}


def _moved(columns: dict[str, int], first: str, last: str, before: str) -> dict[str, int]:
    names = list(columns)
    start, stop, place = names.index(first), names.index(last) + 1, names.index(before)
    order = names[:place] + names[start:stop] + names[place:start] + names[stop:]
    return {name: columns[name] for name in order}


BUS = numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
GEN = numbered(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = numbered(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
GENCOST = numbered("MODEL STARTUP SHUTDOWN NCOST COST")
DCLINE = numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
BUS_TYPES = numbered("PQ PV REF NONE")
COST_MODELS = numbered("PW_LINEAR POLYNOMIAL")

# The outputs of each of MATPOWER's index functions, in order. For two of them that is not the columns' order.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_gen": _moved(GEN, "MU_PMAX", "MU_QMIN", before="PC1"),
    "idx_brch": _moved(BRANCH, "PF", "MU_ST", before="ANGMIN"),
    "idx_cost": COST_MODELS | GENCOST,
}
GRID_TABLES = ("bus", "gen", "branch", "dcline")
# For each table: what a message calls one row, its columns, and the last one that must be there.
LAYOUTS = {
    "bus": ("bus row", BUS, "GS"),
    "gen": ("generator", GEN, "PMIN"),
    "branch": ("branch", BRANCH, "BR_STATUS"),
    "gencost": ("gencost of generator", GENCOST, "NCOST"),
    "dcline": ("dcline", DCLINE, "PMAX"),
}


@dataclass(frozen=True)
class CaseTable(Inspected):
    columns: dict[str, int]
    values: Floats
    name: Labels

    @classmethod
    def read(cls, inspection: Inspection, fields: dict[str, Any], table: str) -> Self:
        kind, columns, last = LAYOUTS[table]
        if table not in fields and table != "dcline":
            inspection.fail(f"the case has no `{table}` table. Add mpc.{table}, or check its spelling.")
        values = fields.get(table, np.empty((0, 0)))
        if not isinstance(values, np.ndarray) or (values.size and values.dtype == object):
            inspection.fail(f"`{table}` is not a table of real numbers. Write it as numbers between [ and ].")
        if not values.size:
            values = np.empty((0, len(columns)))
        if values.shape[1] < columns[last]:
            needed = f"at least {columns[last]} (up to {last})"
            inspection.fail(f"`{table}` has {values.shape[1]} columns, and needs {needed}. Add the missing ones.")
        names = _names(inspection, fields, table, len(values))
        return cls(inspection, kind, labels(range(1, len(values) + 1)), columns, values.astype(float), names)

    def __getitem__(self, column: str) -> Floats:
        """A column, or zeros where the table stops short of it."""
        if column not in self.columns:
            self.inspection.fail(f"`{self.kind}` has no column {column}. Add it, and name it after %column_names%.")
        return self.values[:, self.columns[column] - 1].copy() if self.has(column) else np.zeros(len(self))

    def has(self, column: str) -> bool:
        return self.columns[column] <= self.values.shape[1]

    def finite(self, column: str) -> Floats:
        return self.inspection.finite(self.kind, self.label, column, self[column])

    def set_points(self, column: str) -> Floats:
        """The case's own dispatch. Most studies do not use it, so a bad value is replaced by 0 and not refused."""
        bad = ~np.isfinite(self[column])
        self.warn(Code.SCHEDULE_DROPPED, bad, f"{column} is NaN or infinite, so its schedule is 0.")
        return np.where(bad, 0, self[column])

    def limits(self, low: str, high: str) -> tuple[Floats, Floats]:
        self.inspection.limits(self.kind, self.label, (low, high), self[low], self[high])
        return self[low], self[high]

    def ratings(self, prefix: str) -> tuple[Floats, Floats, Floats]:
        """A, B and C. A rating of 0 means no limit for A, and the same as A for the others."""
        columns = [self.inspection.rating(self.kind, self.label, prefix + each, self[prefix + each]) for each in "ABC"]
        a, b, c = (np.where(column >= _NO_RATING, np.inf, column) for column in columns)
        a = np.where(a == 0, np.inf, a)
        return a, np.where(b == 0, a, b), np.where(c == 0, a, c)

    def take(self, rows: Bools | Ints) -> Self:
        return replace(self, values=self.values[rows], label=self.label[rows], name=self.name[rows])


class BusPlaces:
    """Turns bus numbers into positions among the buses in service, and into -1 for isolated ones."""

    def __init__(self, bus: CaseTable, column: str, table: str, live: Bools) -> None:
        numbers, self._table = bus[column], table
        bus.refuse(
            (numbers != np.floor(numbers)) | (numbers < 0) | (numbers >= _LARGEST_BUS_NUMBER),
            "the bus number must be a whole number, and not negative. Correct the first column.",
        )
        twice = np.unique(numbers[repeated(numbers)]).astype(np.int64)
        bus.inspection.refuse("bus", twice, f"the number is on several rows of `{table}`. Give each its own.")
        order = np.argsort(numbers)
        self._numbers = numbers[order]
        self._positions = np.where(live, np.cumsum(live) - 1, -1)[order]

    def of(self, table: CaseTable, column: str) -> Ints:
        wanted = table[column]
        at = np.searchsorted(self._numbers, wanted).clip(max=len(self._numbers) - 1)
        unknown = self._numbers[at] != wanted
        missing = listing(f"{number:.15g}" for number in np.unique(wanted[unknown]))
        table.refuse(unknown, f"{column} names bus {missing}, which is not in `{self._table}`. Correct it, or add it.")
        return self._positions[at]

    def ends(self, table: CaseTable, switched_on: Bools) -> tuple[CaseTable, Ints, Ints]:
        """The rows in service, with their end buses."""
        start, end = self.of(table, "F_BUS"), self.of(table, "T_BUS")
        on = switched_on & (start >= 0) & (end >= 0)
        return table.take(on), start[on], end[on]


def _names(inspection: Inspection, fields: dict[str, Any], table: str, rows: int) -> Labels:
    for field in (f"{table}_name", f"{table}_names"):
        cells = fields.get(field)
        if isinstance(cells, str):
            cells = np.array([[cells]], dtype=object)
        if not isinstance(cells, np.ndarray) or not cells.size:
            continue
        if len(cells) == 1 and rows != 1:
            cells = cells.T
        if len(cells) == rows:
            return labels(cell.strip() if isinstance(cell, str) else f"{cell:.15g}" for cell in cells[:, 0])
        inspection.note(Code.GRID, f"`{field}` has {len(cells)} names for {rows} rows, so they are not used.")
    return np.full(rows, "", dtype=object)
