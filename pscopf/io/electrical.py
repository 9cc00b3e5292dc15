"""What an AC power flow needs of a grid and a DC model does not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.grid.case import Case
from pscopf.grid.network import Labels, Lines
from pscopf.io.components import BASE_MVA, share_of_branch

# Each table's columns, with the value that a reader need not give.
BUS = {
    "load": 0.0,  # the file's own MW, with which `reactive_load` scales
    "reactive_load": 0.0,
    "by_current": 0j,  # the MVA of that load which goes with the voltage
    "by_impedance": 0j,  # and with its square
    "conductance": 0.0,  # MW drawn at 1 per unit
    "shunt": 0.0,  # the MW that the DC model draws in its place
    "susceptance": 0.0,  # MVAr supplied at 1 per unit
    "lowest": np.nan,  # voltage limits, in per unit
    "highest": np.nan,
    "lowest_after": np.nan,  # after an outage, where they differ
    "highest_after": np.nan,
}
# In per unit on 100 MVA, as in MATPOWER: the tap is at the from-bus, and both shunts are behind it.
BRANCH = {"r": 0.0, "x": np.nan, "tap": 1.0, "from_shunt": 0j, "to_shunt": 0j, "by_current": False}
BRANCH |= {"from_rated": 1.0, "to_rated": 1.0}  # the voltage at which a limit on current gives the rating; 0 for none
BRANCH |= {"is_link": False}  # a DC link that emulates a line
# Whatever supplies reactive power.
SOURCE = {
    "owner": "",  # such as "generator:3"; it supplies nothing while its owner is off or lost
    "bus": "",
    "voltage": np.nan,  # what it holds its bus at, or NaN when it supplies `reactive`
    "reactive": 0.0,
    "least": -np.inf,
    "most": np.inf,
    "curve": "",  # rows of MW, and of the least and most MVAr at each, in place of those two
    "absorbs": 0.0,  # MVAr for each MW of its link, at a line-commutated converter
}


@dataclass(frozen=True, eq=False)
class Electrical:
    """Buses and branches are indexed by the case's labels, as text. Direct-current lines are absent."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    sources: pd.DataFrame
    notes: tuple[str, ...] = ()  # where the AC model departs from the file

    @classmethod
    def of(
        cls, buses: pd.DataFrame, branches: pd.DataFrame, sources: pd.DataFrame, notes: tuple[str, ...] = ()
    ) -> Self:
        buses, branches = (table.set_axis(table.index.astype(str)) for table in (buses, branches))
        sources = complete(sources.reset_index(drop=True), SOURCE).astype({"bus": str})
        return cls(complete(buses, BUS), complete(branches, BRANCH), sources, notes)


@dataclass(frozen=True, eq=False)
class ElectricalCase(Case):
    """A case that carries its AC model, because its reader builds the DC model from that."""

    electrical: Electrical | None = None


def complete(table: pd.DataFrame, defaults: Mapping[str, object]) -> pd.DataFrame:
    """Exactly these columns, with their defaults wherever a value is absent."""
    columns = {}
    for name, default in defaults.items():
        column = table[name] if name in table else pd.Series(default, index=table.index)
        columns[name] = column.where(column.notna(), default).astype(object if default == "" else type(default))
    return pd.DataFrame(columns, index=table.index)


def open_ended(branches: pd.DataFrame, count: int) -> NDArray[np.complex128]:
    """By bus, the admittance in MVA of the branches whose other `start` or `end` is -1."""
    series, drawn = branches["r"] + 1j * branches["x"], np.zeros(count, dtype=complex)
    for bus, other, near, far, tap in (
        ("start", "end", "from_shunt", "to_shunt", branches["tap"]),
        ("end", "start", "to_shunt", "from_shunt", 1),
    ):
        admittance = BASE_MVA * (branches[near] + branches[far] / (1 + series * branches[far])) / tap**2
        hangs = (branches[bus] >= 0) & (branches[other] < 0)
        np.add.at(drawn, branches[bus][hangs].to_numpy(np.intp), admittance[hangs].to_numpy(complex))
    return drawn


def by_circuit(branches: pd.DataFrame, lines: Lines, keys: Labels) -> pd.DataFrame:
    """Split whole branches into the circuits that `lines` has of them. `keys` gives each circuit's branch."""
    known = pd.Index(keys).isin(branches.index)
    table, share = complete(branches, BRANCH).loc[keys[known]], share_of_branch(lines, keys)[known]
    series = {name: table[name] * (1 / share) for name in ("r", "x")}
    shunts = {name: table[name] * share for name in ("from_shunt", "to_shunt")}
    return table.assign(**series, **shunts).set_axis(lines.label[known])
