"""Limits and outages in words for people."""

from functools import cached_property

from pscopf.errors import listing
from pscopf.grid.network import Network
from pscopf.grid.topology import Topology, find_topology

FARM_NOUNS = {"": "farm", "solar": "solar plant", "load": "uncertain load"}
_GROUPS = {"line": "lines", "generator": "generators", "hvdc": "links", "wind": "farms"}
_GROUPS |= dict.fromkeys(("load", "bus", "area"), "buses")
_OF_A_UNIT = {"ramp": "ramp", "level": "level in MWh", "move": "move", "status": "status"}
_OF_A_UNIT |= {"minimum_up": "hours on", "minimum_down": "hours off"}


class Names:
    def __init__(self, network: Network) -> None:
        self._network, self._positions = network, dict[str, dict[str, int]]()

    @cached_property
    def _topology(self) -> Topology:
        return find_topology(self._network)

    def describe(self, label: str) -> str:
        """A label such as "line:12", with its buses and any name that the file gives."""
        kind, _, name = label.partition(":")
        if kind == "base":
            return "no outage"
        if kind in ("contingency", "interface"):
            return f"{kind} {name}"
        if kind in ("shifter", "tap"):
            return f"the phase shifter on {self.describe(f'line:{name}')}"
        if kind in _OF_A_UNIT:
            return f"the {_OF_A_UNIT[kind]} of {self.describe(f'generator:{name}')}"
        if (group := _GROUPS.get(kind)) is None:  # a control's own limit
            return f"{kind} {name}".strip()
        if group not in self._positions:
            components = getattr(self._network, group).label.tolist()
            self._positions[group] = dict(zip(map(str, components), range(len(components)), strict=True))
        if (at := self._positions[group].get(name)) is None:  # it is in service only in another period
            return f"{kind} {name}"
        if kind == "area":
            buses = self._network.buses.label[self._topology.area == self._topology.area[at]]
            return f"the balance of the area of bus{'es' if len(buses) > 1 else ''} {listing(buses, 6)}"
        return describe(self._network, kind, at)


def describe(network: Network, kind: str, at: int) -> str:
    """The same for a component by its position."""
    bus = network.buses.label
    if kind in ("load", "bus"):
        name = network.buses.name[at]
        return f"{'load at ' * (kind == 'load')}bus {bus[at]}" + (f" ({name})" if name else "")
    if kind == "wind":
        farms = network.farms
        return f"{FARM_NOUNS[farms.kind[at]]} {farms.label[at]}" + f" (bus {bus[farms.bus[at]]})" * (
            farms.kind[at] != "load"
        )
    if kind == "generator":
        units = network.generators
        label, name, place = units.label[at], units.name[at], f"bus {bus[units.bus[at]]}"
    else:
        group = network.lines if kind == "line" else network.links
        label, name, place = (group.label[at], group.name[at], f"{bus[group.from_bus[at]]}→{bus[group.to_bus[at]]}")
    named = f"{name}, " if name and name != label else ""
    is_store = kind == "generator" and at in network.stores.generator
    noun = "store" if is_store else "link" if kind == "hvdc" else kind
    # PyPSA's labels bring their own noun.
    has_noun = label.partition(" ")[0] in ("Line", "Transformer", "Link")
    return f"{'' if has_noun else f'{noun} '}{label} ({named}{place})"
