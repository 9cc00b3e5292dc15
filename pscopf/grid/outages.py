"""Which outages a study covers."""

from dataclasses import dataclass

import numpy as np

from pscopf.errors import InputError, suggestion
from pscopf.grid.elements import describe
from pscopf.grid.network import Bools, Columns, Ints, Labels, Network, labels
from pscopf.grid.topology import Topology
from pscopf.study.schema import OUTAGE_KINDS, Security


@dataclass(frozen=True, eq=False)
class Outages(Columns):
    """The states of a study. The first is always `base`, the intact network."""

    label: Labels
    kind: Labels
    component: Ints  # position among the components of that kind; for a load, the bus

    def describe(self, network: Network, at: int) -> str:
        return "none" if self.kind[at] == "base" else describe(network, self.kind[at], self.component[at])


def component_labels(network: Network) -> dict[str, Labels]:
    return {
        "line": network.lines.label,
        "generator": network.generators.label,
        "load": network.buses.label,
        "hvdc": network.links.label,
        "wind": network.farms.label,
    }


def list_outages(network: Network, topology: Topology, security: Security) -> tuple[Outages, list[str], list[str]]:
    """The study's states, then the labels of the bridge outages that shed buses and of those that are skipped."""
    every = _every_outage(network)
    chosen = _matching(every, security.outages, "outages") & ~_matching(every, security.exclude, "exclude")
    chosen[0] = True
    splits = np.zeros(len(every), dtype=bool)
    splits[every.kind == "line"] = topology.bridge
    bridges = every.label[chosen & splits].tolist()
    if security.islanding == "skip":
        return every.take(chosen & ~splits), [], bridges
    return every.take(chosen), bridges, []


def _every_outage(network: Network) -> Outages:
    units = network.generators
    can_fail = {"generator": (units.minimum != 0) | (units.maximum != 0), "load": network.buses.load != 0}
    outages = Outages(labels(["base"]), labels(["base"]), np.zeros(1, dtype=np.intp))
    for kind, group in component_labels(network).items():
        at = np.flatnonzero(can_fail.get(kind, np.ones(len(group))))
        names = labels(f"{kind}:{label}" for label in group[at].tolist())
        outages = outages.join(Outages(names, np.full(len(at), kind, dtype=object), at))
    return outages


def _matching(every: Outages, words: tuple[str, ...], key: str) -> Bools:
    matched = np.zeros(len(every), dtype=bool)
    known = {label: at for at, label in enumerate(every.label) if at} if set(words) - set(OUTAGE_KINDS) else {}
    for word in words:
        if word in OUTAGE_KINDS:
            matched |= every.kind == word
        elif word in known:
            matched[known[word]] = True
        elif word.partition(":")[0] in OUTAGE_KINDS:
            raise InputError(
                f"security.{key}: there is no outage '{word}'. That component is absent, out of service or carries "
                "nothing. Remove the entry or correct its label."
            )
        else:
            raise InputError(
                f"security.{key}: '{word}' is neither a kind ({', '.join(OUTAGE_KINDS)}) nor an outage such as "
                f"'line:12'.{suggestion(word, OUTAGE_KINDS)}"
            )
    return matched
