"""The verifier's own list of limits, with their bounds in each kind of state."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from pscopf.grid.network import Floats, Labels, labels
from pscopf.study.schema import Study
from pscopf.verification.powerflow import Graph, Operation

# MW by which a limit may be passed, for round-off.
TOLERANCE = 1e-4
# Stages: before any outage, after one and its corrections, and between the two under an emergency rating.
INTACT, CORRECTED, IMMEDIATE = range(3)


class Limits:
    """Line flows, generator outputs, link flows, areas' unanswered mismatches, shifts in degrees, and interfaces."""

    def __init__(self, graph: Graph) -> None:
        self.network = network = graph.network
        self._labels = {
            "line": network.lines.label,
            "generator": network.generators.label,
            "hvdc": network.links.label,
            "area": network.buses.label[graph.lowest],
            "shifter": network.lines.label[network.shifters.line],
            "interface": network.interfaces.label,
        }
        edges = np.cumsum([0, *map(len, self._labels.values())]).tolist()
        self.lines, self.generators, self.links, self.areas, self.shifters, self.interfaces = map(
            slice, edges, edges[1:]
        )
        self.count: int = edges[-1]

    @cached_property
    def label(self) -> Labels:
        return labels(f"{kind}:{label}" for kind, group in self._labels.items() for label in group.tolist())

    @cached_property
    def position(self) -> dict[str, int]:
        return {label: at for at, label in enumerate(self.label)}

    def bounds(self, study: Study, operation: Operation, overloads: Mapping[str, float]) -> Floats:
        """By (stage, side, limit): the most that the value may be, then the most that its negative may be."""
        network = self.network
        lines, units, links, shifters = network.lines, network.generators, network.links, network.shifters
        after = lines.outage_rating(study.network.outage_rating)
        ratings = np.stack([lines.rating, after, after * (study.security.emergency_rating or 1.0)])
        bounds = np.zeros((3, 2, self.count))
        bounds[:, :, self.lines] = np.where(lines.monitored, ratings, np.inf)[:, None]
        if study.network.angle_limits:
            shift = lines.shift.copy()
            shift[shifters.line] = np.radians(operation.shift)
            ends = lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - shift)
            by_angle = np.stack([ends.max(axis=0), -ends.min(axis=0)])
            bounds[INTACT, :, self.lines] = np.minimum(bounds[INTACT, :, self.lines], by_angle)
        bounds[:, :, self.generators] = units.maximum, -units.minimum
        bounds[:, :, self.links] = links.maximum, -links.minimum
        bounds[:, :, self.shifters] = shifters.maximum, -shifters.minimum
        bounds[:, :, self.interfaces] = np.inf
        bounds[INTACT, 0, self.interfaces] = network.interfaces.limit
        bounds[CORRECTED, 0, self.interfaces] = network.interfaces.outage_limit
        bounds[:, :, [self.position[label] for label in overloads]] += np.array(list(overloads.values()))
        return bounds
