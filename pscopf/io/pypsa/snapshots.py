"""The components of a PyPSA network at one snapshot, or at all. The network is never changed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.network import Floats, labels
from pscopf.io.case_limits import MOST_SERIES
from pscopf.io.components import Components
from pscopf.io.inspection import Inspection


@dataclass(frozen=True)
class Snapshots:
    inspection: Inspection
    network: Any
    positions: list[int]

    @property
    def are_several(self) -> bool:
        return len(self.positions) > 1

    @property
    def are_all(self) -> bool:
        return len(self.positions) == len(self.network.snapshots)

    @property
    def energy_code(self) -> Code:
        """For a limit on a sum over all snapshots. Where there is only one, it binds in a study without periods."""
        return Code.PERIOD_LIMIT_DROPPED if len(self.network.snapshots) > 1 else Code.LIMIT_DROPPED

    @property
    def times(self) -> NDArray[Any]:
        index = self.network.snapshots
        if isinstance(index, pd.DatetimeIndex):
            return (index.tz_convert(None) if index.tz else index).to_numpy()
        return index.to_numpy() if index.dtype.kind in "iu" else np.arange(len(index))

    @property
    def hours(self) -> Floats:
        return self._weighting("stores") if self.are_all else np.ones(1)

    @property
    def weights(self) -> Floats:
        return self._weighting("objective")

    def _weighting(self, column: str) -> Floats:
        table = Components.of(self.inspection, "snapshot", self.network.snapshot_weightings.rename(index=str))
        values = table.number(column)
        table.refuse(values <= 0, f"the weighting `{column}` is not above 0. Correct it, or remove the snapshot.")
        return values

    def every(self, kind: str) -> Components:
        """Static attributes, overridden by time series where there are any."""
        if kind not in self.network.all_components:
            return Components.of(self.inspection, kind, pd.DataFrame())
        component = self.network.components[kind]
        table = Components.of(self.inspection, kind, component.static)
        # Before a solve, an optimised capacity of 0 means none.
        data = {k: v for k, v in table.data.items() if not k.endswith("_nom_opt") or self.network.is_solved or v.any()}
        for attribute, series in component.dynamic.items():
            if attribute in data and not series.empty:
                data[attribute] = self._overlaid(table, attribute, table.number(attribute, np.nan))
        return replace(table, data=data)

    def _overlaid(self, table: Components, attribute: str, static: Floats) -> Floats:
        """An empty cell stays NaN: "not set" in an optional series, and refused where a number is needed."""
        series, place = self.network.components[table.kind].dynamic[attribute], f"the time series {attribute}"
        named = Components.of(
            self.inspection, table.kind, pd.DataFrame({place: labels(series.columns)}, series.columns)
        )
        cells = series.iloc[self.positions].to_numpy()
        if cells.dtype.kind not in "fiub":
            cells = np.array([replace(named, data={attribute: row}).number(attribute, np.nan) for row in cells])
        values = np.tile(static, (len(cells), 1))
        values[:, named.rows_in(table, place)] = cells
        return values if self.are_several else values[0]

    def active(self, kind: str) -> Components:
        table = self.every(kind)
        table = table.take(table.flag("active", True))
        if len(table):
            for attribute, curves in getattr(self.network.components[kind], "piecewise", {}).items():
                curved = np.isin(table.label, curves.columns.get_level_values(0))
                table.refuse(curved, f"a piecewise {attribute} is not read. Give it as one number.")
        return table

    def solved(self, table: Components, attribute: str, otherwise: float = 0.0) -> Floats:
        """The set-point, or else what an earlier solve or power flow left in the network."""
        series, found = self.network.components[table.kind].dynamic[attribute], np.full(len(table), otherwise)
        if not series.empty:
            cells = series.iloc[self.positions].reindex(columns=table.label).to_numpy(float)
            found = np.where(np.isfinite(cells), cells, otherwise)[slice(None) if self.are_several else 0]
        return table.number("p_set", found)


def choose_snapshots(inspection: Inspection, network: Any, wanted: int | str | None) -> Snapshots:
    if network.has_scenarios:
        inspection.fail("the network has scenarios. Pass one of them, from network.get_scenario(name).")
    snapshots = network.snapshots
    if snapshots.nlevels > 1:
        inspection.fail("the network has investment periods. Pass a network that holds one period alone.")
    if not len(snapshots):
        inspection.fail("the network has no snapshot. Add one with network.set_snapshots.")
    found = _positions(snapshots, wanted)
    if wanted is not None and len(found) != 1:
        by_position = "" if snapshots.dtype.kind in "iu" else ", or to a position counted from 0"
        inspection.fail(
            f"the network has {len(snapshots):,} snapshots ({listing(snapshots, 3)}), and {len(found) or 'none'} of "
            f"them match '{wanted}'. Set network.snapshot to one, as in snapshot = \"{snapshots[0]}\"{by_position}."
        )
    tables = [network.components[kind] for kind in network.all_components]
    varying = sum(len(t.static) for t in tables for name, cells in t.dynamic.items() if name in t.static and cells.size)
    if len(found) * varying > MOST_SERIES:
        inspection.fail(
            f"its {len(found):,} snapshots hold more than the limit of {MOST_SERIES:,} values. Choose one with "
            "network.snapshot, or keep fewer with PyPSA's set_snapshots."
        )
    return Snapshots(inspection, network, found)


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
