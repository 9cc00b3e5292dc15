"""One numbering for every quantity that has a limit or can be lost, with the limits themselves."""

from functools import cached_property

import numpy as np

from pscopf.grid.network import Floats, Ints, Labels, Network, labels
from pscopf.grid.topology import Topology, describe_area
from pscopf.study.schema import NetworkSettings

SIDES = ("upper", "lower")
SIGN = np.array([1.0, -1.0])  # by side: a limit reads `SIGN * value <= bound`

# MW by which a limit may be passed, for round-off, in an answer that is called secure.
TOLERANCE = 1e-4


class Elements:
    """Line flows, generator outputs, link flows and area mismatches, which are the limits; then farm outputs;
    then one element that is always zero, for outages that lose nothing else."""

    def __init__(self, network: Network, topology: Topology) -> None:
        self.network, self.topology = network, topology
        sizes = [
            *map(len, (network.lines, network.generators, network.links)),
            len(topology.reference),
            len(network.farms),
        ]
        edges = np.cumsum([0, *sizes]).tolist()
        self.lines, self.generators, self.links, self.areas, self.farms = map(slice, edges, edges[1:])
        self.limits = self.areas.stop
        self.nothing = self.farms.stop
        self.count = self.nothing + 1
        # A bus of each limit: the limit is no longer checked when that bus goes dark.
        self.bus: Ints = np.concatenate(
            [network.lines.from_bus, network.generators.bus, network.links.from_bus, topology.reference]
        )

    @cached_property
    def label(self) -> Labels:
        """By limit. An area carries the label of its lowest bus."""
        network = self.network
        kinds = {
            "line": network.lines.label,
            "generator": network.generators.label,
            "hvdc": network.links.label,
            "area": network.buses.label[self.topology.lowest],
        }
        return labels(f"{kind}:{label}" for kind, group in kinds.items() for label in group)

    def bounds(self, settings: NetworkSettings) -> Floats:
        """Limits by (intact or after an outage, side, limit), in the form `SIGN * value <= bound`."""
        lines, units, links = self.network.lines, self.network.generators, self.network.links
        bounds = np.zeros((2, 2, self.limits))
        bounds[0, :, self.lines] = lines.rating
        bounds[1, :, self.lines] = {"A": lines.rating, "B": lines.rating_b, "C": lines.rating_c}[settings.outage_rating]
        if settings.angle_limits:
            bounds[0, :, self.lines] = np.minimum(lines.rating, angle_bounds(self.network))
        bounds[:, :, self.generators] = units.maximum, -units.minimum
        bounds[:, :, self.links] = links.maximum, -links.minimum
        return bounds

    def describe(self, limit: int) -> str:
        if limit >= self.areas.start:
            return f"the balance of {describe_area(self.network, self.topology, limit - self.areas.start)}"
        kinds = (("line", self.lines), ("generator", self.generators), ("hvdc", self.links))
        kind, span = next((kind, span) for kind, span in kinds if limit < span.stop)
        return describe(self.network, kind, limit - span.start)


def angle_bounds(network: Network) -> Floats:
    """The angle limits as limits on flow, by (side, line)."""
    lines = network.lines
    ends = lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - lines.shift)
    return np.stack([ends.max(axis=0), -ends.min(axis=0)])


def describe(network: Network, kind: str, at: int) -> str:
    """A component for people: its label, its buses and any name."""
    bus = network.buses.label
    if kind == "load":
        name = network.buses.name[at]
        return f"load at bus {bus[at]}" + (f" ({name})" if name else "")
    if kind == "wind":
        return f"farm {network.farms.label[at]} (bus {bus[network.farms.bus[at]]})"
    if kind == "generator":
        units = network.generators
        label, name, place = units.label[at], units.name[at], f"bus {bus[units.bus[at]]}"
    else:
        group = network.lines if kind == "line" else network.links
        label, name, place = (group.label[at], group.name[at], f"{bus[group.from_bus[at]]}→{bus[group.to_bus[at]]}")
    named = f"{name}, " if name and name != label else ""
    return f"{'link' if kind == 'hvdc' else kind} {label} ({named}{place})"
