"""The components of a PyPSA network as they stand at one snapshot. The network is never changed."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.grid.network import Floats
from pscopf.readers.grids.components import Components
from pscopf.readers.grids.inspection import Inspection


@dataclass(frozen=True)
class Snapshot:
    inspection: Inspection
    network: Any
    position: int

    def every(self, kind: str) -> Components:
        """Static attributes, overridden by time series where there are any."""
        if kind not in self.network.all_components:
            return Components.of(self.inspection, kind, pd.DataFrame())
        component = self.network.components[kind]
        table = Components.of(self.inspection, kind, component.static)
        data = dict(table.data)
        for attribute, series in component.dynamic.items():
            if attribute in data and not series.empty:
                now = Components.of(self.inspection, kind, series.iloc[self.position].to_frame(attribute))
                now.data[f"the time series {attribute}"] = now.label
                values = now.number(attribute, np.nan)
                if attribute != "p_set" or kind == "Load":  # elsewhere, no set-point leaves the power free
                    now.refuse(np.isnan(values), f"{attribute} is missing at this snapshot. Fill the gap.")
                data[attribute] = table.number(attribute, np.nan)
                data[attribute][now.rows_in(table, f"the time series {attribute}")] = values
        return replace(table, data=data)

    def solved(self, table: Components, attribute: str) -> Floats:
        """What an earlier solve or power flow left in the network, or else the set-point, or else 0."""
        series = self.network.components[table.kind].dynamic[attribute]
        found = pd.Series(np.nan, table.label) if series.empty else series.iloc[self.position].reindex(table.label)
        return table.number("p_set", np.nan_to_num(found.to_numpy(float), posinf=0, neginf=0))

    def active(self, kind: str) -> Components:
        table = self.every(kind)
        table = table.take(table.flag("active", True))
        if len(table):
            for attribute, curves in getattr(self.network.components[kind], "piecewise", {}).items():
                curved = np.isin(table.label, curves.columns.get_level_values(0))
                table.refuse(curved, f"a piecewise {attribute} is not read. Give it as one number.")
        return table


def choose_snapshot(inspection: Inspection, network: Any, wanted: int | str | None) -> Snapshot:
    if network.has_scenarios:
        inspection.fail("the network has scenarios. Pass one of them, from network.get_scenario(name).")
    snapshots = network.snapshots
    if snapshots.nlevels > 1:
        inspection.fail("the network has investment periods. Pass a network that holds one period alone.")
    found = _positions(snapshots, wanted)
    if len(found) == 1:
        return Snapshot(inspection, network, found[0])
    if not len(snapshots):
        inspection.fail("the network has no snapshot. Add one with network.set_snapshots.")
    problem = "none is chosen" if wanted is None else f"{len(found) or 'none'} of them match '{wanted}'"
    by_position = "" if snapshots.dtype.kind in "iu" else ", or to a position counted from 0"
    inspection.fail(
        f"the network has {len(snapshots):,} snapshots ({listing(snapshots, 3)}), and {problem}. "
        f'Set network.snapshot to one, as in snapshot = "{snapshots[0]}"{by_position}.'
    )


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
