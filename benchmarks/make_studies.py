"""Writes the two benchmark studies that are drawn at random, with a fixed seed. All that they add is synthetic."""

from pathlib import Path

import numpy as np

import pscopf
from pscopf.grid.network import Network
from pscopf.io.cases import read_case

STUDIES = Path(__file__).parent / "studies"


def grid(case: str) -> Network:
    return read_case(pscopf.load_study(f"pglib:{case}").network).network


def operator_s_lists() -> None:
    network, rng = grid("case9241_pegase"), np.random.default_rng(0)
    lines, units = network.lines, network.generators
    degree = np.bincount(np.concatenate([lines.from_bus, lines.to_bus]))
    stations = rng.permutation(np.flatnonzero(degree >= 3))
    rows = ["name,elements"]
    for bus in stations[:1000]:
        pair = rng.choice(lines.label[(lines.from_bus == bus) | (lines.to_bus == bus)], 2, replace=False)
        rows.append(f"double {network.buses.label[bus]},line:{pair[0]} line:{pair[1]}")
    rows += [f"busbar {bus},bus:{bus}" for bus in network.buses.label[stations[1000:1200]]]
    (STUDIES / "case9241_pegase-contingencies.csv").write_text("\n".join(rows) + "\n")
    shifters = "".join(
        f'    {{ line = "{line}", minimum = -10, maximum = 10, corrective = 5 }},\n'
        for line in rng.choice(lines.label[lines.shift != 0], 20, replace=False)
    )
    largest = ", ".join(f'"{unit}"' for unit in units.label[np.argsort(-units.maximum, kind="stable")[:50]])
    (STUDIES / "case9241_pegase-operated.toml").write_text(
        "# An overlay on case9241_pegase-full: 1,000 double outages at one bus, 200 busbar faults, 20 of the case's\n"
        "# phase shifters and its 50 largest units corrective, and an emergency rating. From make_studies.py.\n"
        f"phase_shifter = [\n{shifters}]\n\n[[generator]]\nmatch = [{largest}]\ncorrective = 50\n\n"
        '[security]\ncontingency_file = "case9241_pegase-contingencies.csv"\nemergency_rating = 1.3\n'
    )


def largest_in_full() -> None:
    network, rng = grid("case78484_epigrids"), np.random.default_rng(0)
    lines = network.lines
    strength = np.bincount(np.concatenate([lines.from_bus, lines.to_bus]), np.tile(lines.rating, 2))
    buses = rng.choice(network.buses.label[strength >= np.quantile(strength, 0.99)], 30, replace=False)
    farms = "".join(f'    {{ name = "w{bus}", bus = {bus}, forecast = 250, capacity = 500 }},\n' for bus in buses[:20])
    links = "".join(
        f'    {{ name = "{start}-{end}", from_bus = {start}, to_bus = {end}, capacity = 1000 }},\n'
        for start, end in buses[20:].reshape(5, 2)
    )
    model = (STUDIES / "case9241_pegase-full.toml").read_text()
    rest = model[model.index("[network]") :].replace("case9241_pegase", "case78484_epigrids")
    text = f"{model.splitlines()[0]}\nwind = [\n{farms}]\nhvdc = [\n{links}]\n\n{rest}"
    (STUDIES / "case78484_epigrids-full.toml").write_text(text)


if __name__ == "__main__":
    operator_s_lists()
    largest_in_full()
