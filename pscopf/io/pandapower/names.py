"""The names by which a study may ask for pandapower's components, beside their labels."""

import numpy as np

from pscopf.grid.network import Generators, Lines, Links, Network, labels
from pscopf.io.components import aliases, branch_labels
from pscopf.io.pandapower.net import Net


def other_names(net: Net, network: Network, idle: Generators) -> dict[str, dict[str, tuple[str, ...]]]:
    lines, units, links = network.lines, network.generators.join(idle), network.links
    branch = branch_labels(lines)
    # A winding is also found by the name of its transformer.
    keys = np.where([name.startswith("trafo3w ") for name in lines.name], lines.name, branch)
    is_winding = [key.startswith("trafo3w ") for key in keys]
    whole = (np.where(is_winding, labels(word[:-3] for word in words), "") for words in (branch, lines.name))
    standing_for = network.buses.label[net.position[net.live]]
    return {
        "bus": aliases(standing_for, *(words[net.live] for words in net.bus_labels())),
        "line": aliases(lines.label, branch, lines.name, *whole),
        "generator": aliases(units.label, units.name),
        "hvdc": aliases(links.label, links.name),
    }


def out_of_service(net: Net, network: Network) -> dict[str, tuple[str, ...]]:
    """By name, and by table and index, since either could have been the label."""

    def missing(present: Lines | Generators | Links, *kinds: str) -> tuple[str, ...]:
        known = {*present.name, *(branch_labels(present) if isinstance(present, Lines) else present.label)}
        known |= {word[:-3] for word in known if word.endswith((" hv", " mv", " lv"))} if "trafo3w" in kinds else set()
        tables = [net.every(kind) for kind in kinds]
        pairs = [pair for t in tables for pair in zip(t.text("name"), f"{t.kind} " + t.label, strict=True)]
        gone = [(name, key) for name, key in pairs if key not in known]
        return tuple(dict.fromkeys(word for pair in gone for word in pair if word and word not in known))

    return {
        "bus": tuple(net.bus_labels()[0][~net.live]),
        "line": missing(network.lines, "line", "trafo", "trafo3w", "impedance"),
        "generator": missing(network.generators, "ext_grid", "gen", "sgen"),
        "hvdc": missing(network.links, "dcline"),
    }
