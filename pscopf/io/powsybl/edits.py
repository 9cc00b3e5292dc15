"""The edits of a pypowsybl network that depend on its topology or its tap changers."""

from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.io.changes import free_name
from pscopf.io.inspection import Inspection
from pscopf.io.powsybl.branches import tap_steps
from pscopf.io.powsybl.limits import SIDES

_STEP = ("rho", "r", "x", "g", "b")


class Editor:
    def __init__(self, inspection: Inspection, network: Any) -> None:
        self.inspection, self.network = inspection, network
        self._taken = {*network.get_identifiables().index, *network.get_aliases()["alias"]}
        self._level = network.get_buses()["voltage_level_id"]
        self._levels = network.get_voltage_levels(all_attributes=True)
        self._terminals, self._parts = network.get_terminals(), network.get_bus_breaker_view_buses()["bus_id"]

    def new_id(self, wanted: str) -> str:
        return free_name(wanted, self._taken)

    def nominal_voltage(self, bus: str) -> float:
        return float(self._levels.loc[self._level[bus], "nominal_v"])

    def add(self, kind: str, name: str, bus: str, **attributes: Any) -> str:
        """Connects a new element to a bus of the bus view, and returns its identifier."""
        if bus not in self._level:
            self.inspection.fail(
                f"bus {bus}: is a star or boundary point, where pypowsybl can hold no {name}. Use another bus."
            )
        level, key = self._level[bus], self.new_id(name)
        if self._levels.loc[level, "topology_kind"] == "BUS_BREAKER":
            place = {"bus_id": self._parts.index[self._parts == bus][0]}
        else:
            nodes = self.network.get_node_breaker_topology(level).nodes
            here = self._terminals[self._terminals["voltage_level_id"] == level]["bus_id"]
            on_bus = nodes[nodes["connectable_id"].isin(here.index[here == bus].difference(here.index[here != bus]))]
            busbar_first = on_bus.sort_values(
                "connectable_type", key=lambda kinds: kinds != "BUSBAR_SECTION", kind="stable"
            )
            place = {"node": int(nodes.index.max()) + 1}
            ends = {"node1": int(busbar_first.index[0]), "node2": place["node"]}
            self.network.create_switches(
                id=self.new_id(f"{key} breaker"), voltage_level_id=level, kind="BREAKER", open=False, **ends
            )
        getattr(self.network, f"create_{kind}")(id=key, name=name, voltage_level_id=level, **place, **attributes)
        return key

    def switch(self, key: str, on: bool) -> None:
        """What goes off has the set-point 0 already, so no flow depends on its having a breaker."""
        if not (self.network.connect if on else self.network.disconnect)(key) and on:
            self.inspection.fail(f"{key}: the study runs it, but no breaker connects it. Connect it in the grid.")

    def open_branch(self, key: str) -> None:
        transformer, _, side = key.rpartition("#")
        ties = self.network.get_tie_lines()
        if side in SIDES and key not in self._taken:
            self.network.update_3_windings_transformers(id=transformer, **{f"connected{side}": False})
        elif not self.network.disconnect(ties.loc[key, "boundary_line1_id"] if key in ties.index else key):
            self.inspection.fail(f"{key}: is out in this period, but no breaker opens it. Open it in the grid.")

    def shift(self, label: str, key: str, alpha: float) -> None:
        """The study's angle is continuous, unless the reactance varies by tap. The nearest tap gets that angle."""
        steps = tap_steps(self.network)
        steps = steps[steps["branch"] == key]
        if steps.empty:
            if key not in self.network.get_2_windings_transformers().index:
                self.inspection.fail(
                    f"line {label}: has no phase tap changer, so its shift cannot be written. Give it one."
                )
            index = pd.Index([key], name="id")
            changer = {
                "low_tap": 0,
                "tap": 0,
                "regulating": False,
                "regulation_mode": "CURRENT_LIMITER",
                "target_deadband": 0.0,
            }
            step = dict.fromkeys(_STEP, 0.0) | {"rho": 1.0, "alpha": alpha}
            self.network.create_phase_tap_changers(pd.DataFrame(changer, index), pd.DataFrame(step, index))
            return
        nearest = steps.loc[(steps["alpha"] - alpha).abs().idxmin()]
        place = {"id": nearest["id"]} | ({"side": nearest["side"]} if nearest["side"] else {})
        self.network.update_phase_tap_changers(**place, tap=int(nearest["position"]), regulating=False)
        if abs(nearest["alpha"] - alpha) > 1e-6:
            steps = steps.sort_values("alpha")
            susceptance = np.interp(alpha, steps["alpha"], steps["rho"] / (1 + steps["x"] / 100))
            between = {"alpha": alpha, "x": 100 * (nearest["rho"] / susceptance - 1)}
            self.network.update_phase_tap_changer_steps(**place, position=int(nearest["position"]), **between)
            self.inspection.note(
                Code.COPY,
                f"line {label}: tap {nearest['position']} is nearest. In the copy its alpha is {alpha:.3f}° and not "
                f"{nearest['alpha']:.3f}°, with the reactance at that angle, so that it gives the study's flows.",
            )
