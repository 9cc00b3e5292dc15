"""PyPSA's linear power flow, on a copy of one snapshot."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pscopf.grid.case import Case
from pscopf.grid.network import labels
from pscopf.io.components import branch_labels, quiet
from pscopf.io.inspection import Inspection
from pscopf.io.opinion import Flows, running
from pscopf.io.pypsa.snapshots import BRANCHES, Snapshots, branch_keys, choose_snapshots

_DISPATCH = {"Generator": "p", "StorageUnit": "p", "Store": "p", "Link": "p0", "Load": "p"}


class Pypsa:
    name, sample = "PyPSA", 1

    def __init__(self, network: Any, case: Case, snapshot: int | str | None) -> None:
        first = choose_snapshots(Inspection(""), network, snapshot).positions[:1]
        self._source, self._case = Snapshots(Inspection(""), network, first), case
        grid, self.branch_keys = case.network, branch_keys(network, case)
        # By outage, the kind and the names of the components to switch off.
        self._rows = {
            f"line:{name}": (key.partition(" ")[0], [key.partition(" ")[2]])
            for name, key in zip(branch_labels(grid.lines), self.branch_keys, strict=True)
        }
        self._rows |= {f"generator:{name}": ("Generator", [name]) for name in network.generators.index}
        self._rows |= {f"hvdc:{name}": ("Link", [name]) for name in grid.links.label}
        for bus, names in network.loads.groupby("bus").groups.items():
            self._rows[f"load:{bus}"] = "Load", list(names)

    def can_lose(self, outage: str, lost: Sequence[str]) -> bool:
        return outage in self._rows

    def intact(self) -> Flows:
        with quiet("pypsa"):
            self._network = self._dispatched()
        return Flows(self._flows(is_rewired=True), pd.Series(np.nan, labels(self._network.sub_networks["slack_bus"])))

    def after(self, outages: Sequence[str]) -> Iterator[Flows]:
        is_rewired = False
        for kind, names in (self._rows[outage] for outage in outages):
            column = "active" if kind in BRANCHES else "p_set"
            table = self._network.components[kind].static
            before = table.loc[names, column].copy()
            table.loc[names, column] = False if kind in BRANCHES else 0.0
            flows = self._flows(is_rewired or kind in BRANCHES)
            self._network.components[kind].static.loc[names, column] = before
            is_rewired = kind in BRANCHES
            yield Flows(flows)

    def _dispatched(self) -> Any:
        """A new network with the snapshot's dispatch as `p_set`. PyPSA will not copy one that it has optimised."""
        import pypsa

        source, network = self._source, pypsa.Network()
        for kind in ("LineType", "TransformerType", "Bus", *BRANCHES, "ShuntImpedance", *_DISPATCH):
            component = source.network.components[kind]
            inputs = component.defaults.index[component.defaults["status"].str.startswith("Input")]
            table = component.static.filter(items=inputs)
            for name in table.columns.intersection([name for name, cells in component.dynamic.items() if cells.size]):
                table[name] = source.network.get_switchable_as_dense(kind, name).iloc[source.positions[0]]
            if kind in _DISPATCH:
                table["p_set"] = source.solved(source.every(kind), _DISPATCH[kind])
            if len(table):
                network.add(kind, table.index, overwrite=True, **table)
        # Follow the reader where it already reports a difference: links lose nothing, and no load is shed.
        units, grid = network.generators, self._case.network
        units.loc[~units.index.isin(grid.generators.label), "p_set"] = 0.0
        units.loc[grid.farms.label, "p_set"] = grid.farms.scheduled_output / units.loc[grid.farms.label, "sign"]
        network.links.loc[grid.links.label, "efficiency"] = 1.0
        return network

    def _flows(self, is_rewired: bool) -> pd.Series:
        with running("pypsa"):
            self._network.lpf(skip_pre=not is_rewired)
        parts = []
        for kind in BRANCHES:
            component = self._network.components[kind]
            active = component.static.index[component.static["active"]]
            parts.append(component.dynamic["p0"].iloc[0].reindex(active).astype(float).add_prefix(f"{kind} "))
        return pd.concat(parts).dropna()
