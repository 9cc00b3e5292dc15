"""The buses that closed switches merge, each as a busbar that can fail alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pscopf.grid.case import Case
from pscopf.io.components import Components
from pscopf.io.pandapower.electrical import line_keys, link_keys, unit_keys
from pscopf.io.pandapower.net import Net
from pscopf.io.pandapower.transformers import SIDES
from pscopf.io.switchgear import Joint, Switchgear, Terminal

_ENDS = {
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    **dict.fromkeys(("ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward"), ("bus",)),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": tuple(f"{side}_bus" for side in SIDES),
    "switch": ("bus", "element"),
}
_LOADS = ("load", "storage", "motor", "ward", "xward")


def with_busbars(net: Net, case: Case) -> Case:
    """Every switch opens, as pandapower's own outages take one element whatever its switches are."""
    couplers = net.couplers()
    ideal = couplers.take(couplers.number("z_ohm", 0) <= 0)
    if not len(ideal):
        return case
    pairs = list(zip(*(ideal.rows_in(net.bus, end).tolist() for end in _ENDS["switch"]), strict=True))
    terminals = list(_terminals(net, case, couplers))
    joints = [Joint(start, end, True) for start, end in pairs] + [
        Joint(each.node, row, True) for each, row in terminals
    ]
    names, label = net.bus_labels()[0], case.network.buses.label[net.position]
    bars = {names[row]: (row, str(label[row])) for row in np.unique(pairs).tolist()}
    switchgear = Switchgear([each for each, _ in terminals], joints, bars)
    return replace(case, busbars=switchgear.busbars(), breakers=switchgear)


def _terminals(net: Net, case: Case, couplers: Components) -> Iterator[tuple[Terminal, int]]:
    """Each with its row of `bus`."""
    words: dict[str, list[str]] = {key: [f"generator:{label}"] for label, key in unit_keys(net, case).items()}
    words |= {key: [f"hvdc:{label}"] for label, key in link_keys(net, case).items()}
    for label, key in zip(case.network.lines.label, line_keys(net, case), strict=True):
        words.setdefault(key, []).append(f"line:{label}")
    for kind, columns in _ENDS.items():
        table = couplers if kind == "switch" else net.in_service(kind)
        for column in columns:
            for index, row in zip(table.label, table.rows_in(net.bus, column).tolist(), strict=True):
                key = f"{kind} {index}" + f" {column[:2]}" * (kind == "trafo3w")
                bus = str(case.network.buses.label[net.position[row]])
                for word in words.get(key, [f"load:{bus}"] * (kind in _LOADS)) if net.live[row] else ():
                    yield Terminal((key, column, word), bus, word, word), row
