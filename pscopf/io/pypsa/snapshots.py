"""The components of a PyPSA network and their limits, at one snapshot or at all. The network is never changed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Columns, Floats, Ints, Labels, labels
from pscopf.io.components import Components, Remark, branch_labels
from pscopf.io.files import MOST_SERIES
from pscopf.io.inspection import Inspection, Parts

BRANCHES = ("Line", "Transformer")
RAMPS = ("ramp_limit_up", "ramp_limit_down")


class Table(Components):
    """A table of PyPSA's components, with the limits that its attributes give them."""

    def ends(self, buses: Components) -> tuple[Ints, Ints]:
        return self.rows_in(buses, "bus0"), self.rows_in(buses, "bus1")

    def is_set(self, column: str) -> Bools:
        return np.isfinite(self.number(column, np.nan))

    def warn_if_set(self, columns: tuple[str, ...], reason: str, code: Code = Code.PERIOD_LIMIT_DROPPED) -> None:
        for column in columns:
            self.warn(code, self.is_set(column), f"{column} {reason}, so it is left out.")

    def capacity(self, column: str) -> Floats:
        nominal, extendable = self.number(column, np.nan), self.flag(f"{column}_extendable", False)
        chosen = self.number(f"{column}_set", self.number(f"{column}_opt", nominal))
        allowed = np.minimum(np.maximum(chosen, self.number(f"{column}_min", 0)), self.number(f"{column}_max", np.inf))
        differs = ~np.isclose(allowed, nominal)
        advice = "To use a solved expansion, call network.optimize.fix_optimal_capacities() first."
        self.warn(Code.GRID, extendable & ~differs, f"is extendable, but its capacity stays at {column}. {advice}")
        problem = f"{column}_opt, _set, _min or _max gives another capacity. {advice}"
        self.warn(Code.VALUE_GUESSED, extendable & differs, f"is extendable, and stays at {column}, though {problem}")
        return self.inspection.rating(self.kind, self.label, column, nominal)

    def limits_of(self, letter: str) -> tuple[Floats, Floats]:
        """The limits of power ("p") or of energy ("e")."""
        nominal, names = self.capacity(f"{letter}_nom"), (f"{letter}_min_pu", f"{letter}_max_pu")
        low, high = (share_of(nominal, self.number(name)) for name in names)
        self.inspection.limits(self.kind, self.label, names, low, high)
        return low, high

    def unless_set(self, column: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The limits, both replaced by this column's value wherever it has one."""
        fixed = self.number(column, np.nan)
        self.refuse(
            np.isinf(fixed) | (fixed < low - 1e-6) | (fixed > high + 1e-6),
            f"{column} is outside its limits. Correct it, or set it to NaN to leave it free.",
        )
        return self.number(column, low), self.number(column, high)

    def power_limits(self) -> tuple[Floats, Floats]:
        limits = self.unless_set("p_set", *self.limits_of("p"))
        self.warn(Code.GRID, self.is_set("p_set"), "p_set fixes its power. Set p_set to NaN to have it optimised.")
        for finding in self.if_always_on():
            self.warn(*finding)
        problem = "is taken as available; maintenance is not scheduled. Give its outage as p_max_pu."
        self.warn(Code.PERIOD_LIMIT_DROPPED, self.flag("maintainable", False), problem)
        return limits

    def if_always_on(self) -> Iterator[tuple[Code, Bools, str]]:
        committable, rested = self.flag("committable", False), self.number("down_time_before", 0)
        yield Code.GRID, committable, "is taken as switched on; commitment is not optimised."
        is_slow = (self.number("up_time_before", 1) == 0) & (self.number("ramp_limit_start_up", 1) < 1)
        yield (
            Code.LIMIT_DROPPED,
            committable & (is_slow | ((rested > 0) & (rested < self.number("min_down_time", 0)))),
            "starts from off, and its min_down_time or ramp_limit_start_up is left out. Give their effect as p_max_pu.",
        )

    def link_limits(self) -> tuple[Floats, Floats]:
        for column in self.data:
            if re.fullmatch(r"bus\d+", column) and column not in ("bus0", "bus1"):
                self.refuse(self.text(column) != "", f"has a third end ({column}), and HVDC has two. Remove it.")
        self.warn(Code.FLOWS_DIFFER, self.number("delay", 0) != 0, "its delay is left out.")
        self.warn_if_set(RAMPS, "is not modelled for links")
        is_tied = self.is_set("p_init") & (self.is_set(RAMPS[0]) | self.is_set(RAMPS[1]))
        self.warn(Code.LIMIT_DROPPED, is_tied, "its ramp from p_init is left out. Give it as p_min_pu and p_max_pu.")
        return self.power_limits()


class Snapshots:
    def __init__(self, inspection: Inspection, network: Any, positions: list[int]) -> None:
        self.inspection, self.network, self.positions = inspection, network, positions
        self.are_several, self.are_all = len(positions) > 1, len(positions) == len(network.snapshots)
        # The code for a dropped limit on energy. With one snapshot it would bind even in a study without periods.
        self.energy_code = Code.PERIOD_LIMIT_DROPPED if len(network.snapshots) > 1 else Code.LIMIT_DROPPED
        self.remarks: list[Remark] = []

    @property
    def times(self) -> NDArray[Any]:
        index = self.network.snapshots
        if isinstance(index, pd.DatetimeIndex):
            return (index.tz_convert(None) if index.tz else index).to_numpy()
        return index.to_numpy() if index.dtype.kind in "iu" else np.arange(len(index))

    @property
    def hours(self) -> Floats:
        return self.weighting("stores") if self.are_all else np.ones(1)

    def weighting(self, column: str) -> Floats:
        table = Table.of(self.inspection, "snapshot", self.network.snapshot_weightings.rename(index=str))
        values = table.number(column)
        table.refuse(values <= 0, f"the weighting `{column}` is not above 0. Correct it, or remove the snapshot.")
        return values

    def every(self, kind: str) -> Table:
        """Static attributes, overridden by time series where there are any."""
        if kind not in self.network.all_components:
            return Table.of(self.inspection, kind, pd.DataFrame())
        component = self.network.components[kind]
        table = Table.of(self.inspection, kind, component.static)
        # Before a solve, an optimised capacity of 0 means none.
        data = {k: v for k, v in table.data.items() if not k.endswith("_nom_opt") or self.network.is_solved or v.any()}
        for attribute, series in component.dynamic.items():
            if attribute in data and not series.empty:
                data[attribute] = self._overlaid(table, attribute, table.number(attribute, np.nan))
        return replace(table, data=data)

    def _overlaid(self, table: Table, attribute: str, static: Floats) -> Floats:
        """The static values under their time series. An empty cell stays NaN, which means "not set"."""
        series, place = self.network.components[table.kind].dynamic[attribute], f"the time series {attribute}"
        named = Table.of(self.inspection, table.kind, pd.DataFrame({place: labels(series.columns)}, series.columns))
        cells = series.iloc[self.positions].to_numpy()
        if cells.dtype.kind not in "fiub":
            cells = np.array([replace(named, data={attribute: row}).number(attribute, np.nan) for row in cells])
        values = np.tile(static, (len(cells), 1))
        values[:, named.rows_in(table, place)] = cells
        return values if self.are_several else values[0]

    def active(self, kind: str) -> Table:
        table = self.every(kind)
        table = table.take(table.flag("active", True))
        if len(table):
            for attribute, curves in getattr(self.network.components[kind], "piecewise", {}).items():
                curved = np.isin(table.label, curves.columns.get_level_values(0))
                table.refuse(curved, f"a piecewise {attribute} is not read. Give it as one number.")
        return table

    def solved(self, table: Table, attribute: str, otherwise: float = 0.0) -> Floats:
        """The set-point, or else what an earlier solve or power flow left in the network."""
        series, result = self.network.components[table.kind].dynamic[attribute], np.full(len(table), otherwise)
        if not series.empty:
            cells = series.iloc[self.positions].reindex(columns=table.label).to_numpy(float)
            result = np.where(np.isfinite(cells), cells, otherwise)[slice(None) if self.are_several else 0]
        return table.number("p_set", result)


def choose_snapshots(inspection: Inspection, network: Any, wanted: int | str | None) -> Snapshots:
    if network.has_scenarios:
        inspection.fail("the network has scenarios. Pass one of them, from network.get_scenario(name).")
    snapshots = network.snapshots
    if snapshots.nlevels > 1:
        inspection.fail("the network has investment periods. Pass a network that holds one period alone.")
    if not len(snapshots):
        inspection.fail("the network has no snapshot. Add one with network.set_snapshots.")
    chosen = _positions(snapshots, wanted)
    if wanted is not None and len(chosen) != 1:
        by_position = "" if snapshots.dtype.kind in "iu" else ", or to a position counted from 0"
        inspection.fail(
            f"the network has {len(snapshots):,} snapshots ({listing(snapshots, 3)}), and {len(chosen) or 'none'} of "
            f"them match '{wanted}'. Set network.snapshot to one, as in snapshot = \"{snapshots[0]}\"{by_position}."
        )
    tables = [network.components[kind] for kind in network.all_components]
    varying = sum(len(t.static) for t in tables for name, cells in t.dynamic.items() if name in t.static and cells.size)
    if len(chosen) * varying > MOST_SERIES:
        inspection.fail(
            f"its {len(chosen):,} snapshots hold more than the limit of {MOST_SERIES:,} values. Choose one with "
            "network.snapshot, or keep fewer with PyPSA's set_snapshots."
        )
    return Snapshots(inspection, network, chosen)


def _positions(snapshots: pd.Index, wanted: int | str | None) -> list[int]:
    if wanted is None:
        return list(range(len(snapshots)))
    if isinstance(wanted, int) and snapshots.dtype.kind not in "iu":
        return [wanted] if 0 <= wanted < len(snapshots) else []
    if isinstance(snapshots, pd.DatetimeIndex):
        # Only ISO dates, since 01/02/2030 has two readings.
        with suppress(ValueError, TypeError):
            time = pd.to_datetime(wanted, format="ISO8601")
            return np.flatnonzero(snapshots == (time if time.tz else time.tz_localize(snapshots.tz))).tolist()
    return [position for position, snapshot in enumerate(snapshots) if str(snapshot) == str(wanted)]


def branch_keys(network: Any, case: Case) -> Labels:
    """For each of the case's lines, its component and name, as in "Line 7"."""
    key_of = {name: f"{kind} {name}" for kind in BRANCHES for name in network.components[kind].static.index}
    # Where a line and a transformer share a name, their labels are already their keys.
    return labels(key_of.get(label, label) for label in branch_labels(case.network.lines))


def at_first(parts: Parts) -> Parts:
    """The columns in the first period. Until then, those that vary are by (period, component)."""
    return replace(parts, **{name: np.atleast_2d(values)[0] for name, values in parts.columns().items()})


def varying(parts: Columns) -> dict[str, Floats]:
    """The columns that are not the same in every period."""
    return {name: values for name, values in parts.columns().items() if values.ndim > 1 and (values != values[0]).any()}


def by_bus(values: Floats, bus: Ints, buses: int, combine: np.ufunc = np.add, start: float = 0.0) -> Floats:
    totals = np.full((*values.shape[:-1], buses), start)
    combine.at(totals.T, bus, values.T)
    return totals


def share_of(nominal: Floats, share: Floats) -> Floats:
    """The product, in which a share of 0 gives 0 even of an infinite capacity."""
    return np.where(share == 0, 0, share * nominal)
