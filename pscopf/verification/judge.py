"""Holds an answer against the plain power flow."""

from collections.abc import Iterable, Iterator

import numpy as np

from pscopf.answer.answer import Answer
from pscopf.grid.elements import Elements
from pscopf.grid.network import Floats
from pscopf.grid.outages import list_outages
from pscopf.grid.topology import Topology, find_topology
from pscopf.uncertainty.sets import WindSet
from pscopf.verification.powerflow import Operation, PowerFlow, State, power_flow


class Judge:
    """The states of a study under an answer's decisions, with the limits that they must keep.

    The states are those of the study's `[security]` table, also for an `opf` answer, which ignored them.
    """

    def __init__(self, answer: Answer, plain: bool = False, topology: Topology | None = None) -> None:
        network, data = answer.network, answer.data
        self.elements = Elements(network, topology or find_topology(network))
        self.outages = list_outages(network, self.elements.topology, answer.study.security)[0]
        operation = Operation(
            answer.dispatch.values, answer.hvdc.values, data["share"].values, data["link_gain"].values
        )
        self._flow = PowerFlow(network, operation) if plain else power_flow(network, operation)
        self._correction = np.zeros((len(self.outages), len(network.links)))
        self._correction[: data.sizes["outage"]] = answer.corrective.values
        self._allowed = self.elements.bounds(answer.study.network)
        if answer.overloads.size:
            position = {label: at for at, label in enumerate(self.elements.label)}
            self._allowed[:, :, [position[label] for label in data["limit"].values]] += answer.overloads.values

    def states(self, outages: Iterable[int]) -> Iterator[tuple[int, State, Floats]]:
        """Each outage with its state, and the room at the forecast by (side, limit): infinite where none applies."""
        for outage in outages:
            state = self._flow.state(
                self.outages.kind[outage], self.outages.component[outage], self._correction[outage]
            )
            room = self._allowed[min(outage, 1)] - np.stack([state.values[:, 0], -state.values[:, 0]])
            room[:, ~state.alive] = np.inf
            yield outage, state, room

    def worst_excess(self, wind: WindSet, outages: Iterable[int]) -> tuple[float, int, int]:
        """The most by which any limit is passed over the wind set, in MW, with that limit and outage."""
        worst = (-np.inf, 0, 0)
        for outage, state, room in self.states(outages):
            slopes = state.values[:, 1:]
            excess = np.nan_to_num(np.stack([wind.margin(slopes), wind.margin(-slopes)]) - room, nan=np.inf).max(axis=0)
            worst = max(worst, (float(excess.max()), int(excess.argmax()), outage))
        return worst
