"""pandapower's `rundcpp`, on a network made from the same tables, so that a file still runs no code."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pscopf.grid.case import Case
from pscopf.grid.network import labels
from pscopf.io.inspection import repeated
from pscopf.io.opinion import Flows, NoOpinion, running
from pscopf.io.pandapower.net import Net

_FLOW_ENDS = {"line": "from", "trafo": "hv", "impedance": "from", "switch": "from"}  # where each table's flow is read
_WINDINGS = {"hv": 1, "mv": -1, "lv": -1}  # power flows from hv to the star point, and on from there
_OBJECTS = ("controller", "protection", "characteristic", "group")


class Pandapower:
    name, sample = "pandapower", 2

    def __init__(self, net: Net, case: Case) -> None:
        buses, keys = case.network.buses, net.keys(case)
        self._tables, self.branch_keys = net.tables, labels(map(keys.get, "line:" + case.network.lines.label))
        parallel = set(self.branch_keys[repeated(self.branch_keys)])
        # By outage, the keys of the rows to switch off.
        self._rows = {outage: [key] for outage, key in keys.items() if key not in parallel}
        for star, key in zip(case.star_points, net.in_service("trafo3w").key, strict=True):
            self._rows[f"bus:{buses.label[star]}"] = [key]
        loads = net.fixed("load")
        drawn = pd.Series(loads.number("p_mw") * loads.number("scaling", 1), loads.key)
        for bus, power in drawn.groupby(net.at(loads, "bus")):
            if power.sum() == buses.load[bus]:  # and not also motors or wards
                self._rows[f"load:{buses.label[bus]}"] = list(power.index)

    def can_lose(self, outage: str, lost: Sequence[str]) -> bool:
        """All but a single winding, a switch, and the slack, without which pandapower drops the grid."""
        words = self._rows.get(outage, ["switch"])[0].split()
        return len(words) == 2 and words[0] not in ("switch", "ext_grid")

    def intact(self) -> Flows:
        with running("pandapower"):
            self._net = self._build()
        # No slack power is added, since the reader already gave the slacks their output.
        return Flows(self._flows(), pd.Series(dtype=float))

    def after(self, outages: Sequence[str]) -> Iterator[Flows | None]:
        for outage in outages:
            self._switch(outage, False)
            try:
                yield Flows(self._flows())
            except NoOpinion:
                yield None
            self._switch(outage, True)

    def _switch(self, outage: str, on: bool) -> None:
        for kind, index in map(str.split, self._rows[outage]):
            self._net[kind].loc[int(index), "in_service"] = on

    def _build(self) -> Any:
        import pandapower

        net = pandapower.create_empty_network()
        for name, table in self._tables.items():
            if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_", *_OBJECTS)):
                net[name] = _typed(table, net.get(name))
            elif name in ("version", "format_version", "sn_mva", "f_hz") and isinstance(table, str | int | float):
                net[name] = table
        net["format_version"] = self._tables.get("format_version", net["version"])
        pandapower.convert_format(net)
        net.dcline[["loss_percent", "loss_mw"]] = 0.0  # leaving them out is a finding of its own
        return net

    def _flows(self) -> pd.Series:
        import pandapower

        net = self._net
        with running("pandapower"):
            # A switch's impedance is split as in `rundcopp`, which the reader follows.
            pandapower.rundcpp(net, switch_rx_ratio=0.5)
        # What has no path to a slack gets no angle, and flows of 0.
        solved = net.res_bus.index[net.res_bus["va_degree"].notna()]
        parts = []
        for kind, end in _FLOW_ENDS.items():
            if (power := net[f"res_{kind}"].get(f"p_{end}_mw")) is not None:
                is_solved = net[kind]["bus" if kind == "switch" else f"{end}_bus"].isin(solved)
                parts.append(power.reindex(net[kind].index[is_solved]).add_prefix(f"{kind} "))
        for side, sign in _WINDINGS.items():
            power = net.res_trafo3w[f"p_{side}_mw"][net.trafo3w[f"{side}_bus"].isin(solved)]
            parts.append(sign * power.add_prefix("trafo3w ").add_suffix(f" {side}"))
        flows = pd.concat([part.astype(float) for part in parts]).dropna()
        # A closed switch at a branch's end reports that branch's flow.
        return flows[~flows.index.str.startswith("switch") | flows.index.isin(self.branch_keys)]


def _typed(table: pd.DataFrame, model: Any) -> pd.DataFrame:
    """A table from a file, with the column types of `model`, which is pandapower's own empty table if it has one."""
    table = table.set_axis(table.index.astype(int)).infer_objects()
    floats = list(model.select_dtypes("float")) if isinstance(model, pd.DataFrame) else []
    table = table.assign(**{name: float("nan") for name in floats if name not in table})
    blank = [name for name in table if name.startswith(("tap", "min_", "max_")) and table[name].isna().all()]
    return table.astype({name: float for name in table if name in floats or name in blank})
