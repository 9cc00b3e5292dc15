"""Synthetic networks for tests, and short ways to solve them."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Farms, Generators, Lines, Links, Network, Segments, labels
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.study.loading import load_study
from pscopf.verification.powerflow import Graph, Operation
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
EVERY_KIND = ["line", "generator", "load", "hvdc", "wind"]


def network_of(load, lines, generators, links=(), farms=(), bus_labels=None):
    """Buses by position. Lines are (from, to, reactance, rating), generators (bus, minimum, maximum, price),
    links (from, to, capacity) and farms (bus, forecast, capacity)."""

    def columns(rows, width, positions):
        table = np.array(rows, dtype=float).reshape(-1, width).T
        named = labels(range(1, len(rows) + 1)), labels([""] * len(rows))
        return *named, *table[:positions].astype(np.intp), *table[positions:]

    *line, reactance, rating = columns(lines, 4, 2)
    *unit, price = columns(generators, 4, 1)
    *link, capacity = columns(links, 3, 2)
    _, _, *farm = columns(farms, 3, 1)
    none, free = np.zeros(len(generators)), np.full(len(lines), np.inf)
    number = np.arange(1, len(load) + 1) if bus_labels is None else np.array(bus_labels)
    return Network(
        "synthetic",
        Buses(number, labels([""] * len(load)), np.array(load, dtype=float), np.zeros(len(load))),
        Lines(*line, 100 / reactance, np.zeros(len(lines)), rating, rating, rating, -free, free),
        Generators(*unit, none, price, none, none),
        links=Links(*link, -capacity, capacity),
        farms=Farms(labels(f"w{at + 1}" for at in range(len(farms))), *farm),
    )


def solve_network(network, settings=None, errors=None, constraints=None, diagnosed=True):
    study = load_study({"network.case": "synthetic:"}, settings or {})
    return solve_study(study, Inputs(errors, constraints, Case(network)), diagnosed=diagnosed)


def assembled(network, settings=None):
    """The network as the study makes it, with its outages, and that study."""
    study = load_study({"network.case": "synthetic:"}, settings or {})
    return assemble_periods(Case(network), study)[0][0].network, study


def operation_for(network, **decisions):
    """The given decisions, with farms at their forecasts and all else 0."""
    units, links, farms, shifters = map(len, (network.generators, network.links, network.farms, network.shifters))
    outages, moving = len(network.outages), np.count_nonzero(network.generators.corrective)
    shapes = {
        "dispatch": units,
        "setpoint": links,
        "shift": shifters,
        "load_relief": len(network.buses),
        "shares": units,
        "link_gain": (links, farms),
        "correction": (outages, links),
        "corrective_generation": (outages, moving),
        "corrective_shift": (outages, shifters),
    }
    rest = {name: np.zeros(shape) for name, shape in shapes.items()}
    rest |= {"wind": network.farms.forecast, "cap": np.full(farms, np.inf)}
    return Operation(**rest | {name: np.array(values, dtype=float) for name, values in decisions.items()})


@dataclass(frozen=True)
class Example:
    seed: int
    network: Network
    settings: dict
    errors: np.ndarray
    made_by: str = ""

    def __repr__(self):
        return self.made_by

    def assembled(self):
        return assembled(self.network, self.settings)

    def solve(self, formulation="robust-vertex", **tables):
        changes = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
        return solve_network(
            self.network,
            {**self.settings, "formulation.name": formulation, **changes},
            self.errors,
            diagnosed=False,
        )


def random_example(seed, hostile=False):
    """Meshed or radial, with parallel lines, phase shifts, links and up to three areas.

    A hostile one also has areas without AGC and offshore farms, and is seldom feasible.
    """
    rng = np.random.default_rng(seed)
    load, lines, generators, areas = [], [], [], []
    for _ in range(rng.choice([1, 1, 2, 3])):
        buses = np.arange(rng.integers(1 if hostile else 3, 8)) + len(load)
        areas.append(buses)
        load += [rng.choice([0, 1, 1, -0.3]) * rng.uniform(10, 40) for _ in buses]
        load[buses[0]] += 60
        ends = [(bus, rng.choice(buses[:at])) for at, bus in enumerate(buses) if at]
        if ends and rng.random() < 0.75:
            ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(1, 6))] + [ends[0]]
        lines += [
            (*rng.permutation(pair), rng.uniform(0.05, 0.4), rng.choice([25, 45, 70, 120, np.inf])) for pair in ends
        ]
        homes = rng.choice(buses, rng.integers(1, 3)) if hostile else [*buses, *rng.choice(buses, 2)]
        generators += [(bus, rng.choice([0, 0, 2]), rng.uniform(70, 200), rng.uniform(5, 40)) for bus in homes]
    links = [(rng.choice(one), rng.choice(other), rng.uniform(10, 40)) for one, other in itertools.pairwise(areas)]
    links += [(*rng.choice(len(load), 2, replace=False), 30) for _ in range(rng.integers(0, 3) * (len(load) > 1))]
    farms = [(rng.integers(len(load)), rng.uniform(5, 15), 25) for _ in range(rng.integers(1, 4))]
    if hostile and rng.random() < 0.5:
        shore, hub = len(load), rng.integers(1, 3)
        lines += [(shore, shore + 1, 0.1, 50)] * int(hub - 1)
        links += [(shore + rng.integers(hub), rng.integers(shore), 40) for _ in range(rng.integers(1, 3))]
        farms += [(shore + rng.integers(hub), 10, 25)]
        load += [0] * hub
    network = network_of(load, lines, generators, links, farms, rng.permutation(200)[: len(load)] + 1)

    units, count = network.generators, len(generators)
    shape = rng.integers(3, size=count)  # linear, quadratic or piecewise
    kinked = np.repeat(np.flatnonzero(shape == 2), 2)
    extra = np.tile([0.0, 6.0], len(kinked) // 2)
    shifted = rng.choice([0, 0, 0, 0.02], len(lines))
    network = replace(
        network,
        buses=replace(network.buses, shunt=rng.choice([0, 0, 1.5], len(load)) * (np.array(load) != 0)),
        lines=replace(network.lines, shift=shifted, rating_b=network.lines.rating * 1.2),
        generators=replace(units, quadratic=(shape == 1) * rng.uniform(0.01, 0.1, count), constant=np.full(count, 3.0)),
        segments=Segments(kinked, extra, -25 * extra),
    )
    settings = {
        "security.outages": EVERY_KIND,
        "security.overload_penalty": 300.0,
        "security.islanding": str(rng.choice(["shed", "shed", "skip"])),
        "network.outage_rating": str(rng.choice(["A", "B"])),
        "control.participation": str(rng.choice(["range", "equal"])),
    }
    if hostile:
        settings["control.participation"] = {label: float(rng.choice([0, 1, 3])) for label in units.label}
    errors = rng.normal(rng.choice([0, 0, 3]), 1.5, (40, len(farms)))
    errors = np.clip(errors, -network.farms.forecast, 25 - network.farms.forecast)
    return Example(seed, network, settings, errors, f"random_example({seed}, {hostile})")


def operated_example(seed, hostile=False):
    """A random example with some of all that an operator adds: lists, limits, controls and a schedule."""
    example, rng = random_example(seed, hostile), np.random.default_rng([seed, 1])
    network = example.network
    buses, lines, units = network.buses, network.lines, network.generators

    def some(among, most):
        return [str(label) for label in rng.permutation(among)[: rng.integers(1, most + 1)]]

    groups = {
        "line": lines,
        "generator": units,
        "load": buses,
        "hvdc": network.links,
        "wind": network.farms,
        "bus": buses,
    }
    elements = [f"{kind}:{label}" for kind, group in groups.items() for label in group.label]
    circuits = [word for word in elements if word.startswith("line:")] or elements
    lists = [some(among, 4) for among in (elements, elements, elements, circuits, circuits)]
    settings = {
        "security.outages": some([*EVERY_KIND, "bus", "parallel"], 7),
        "contingency": [{"name": f"c{at}", "elements": own} for at, own in enumerate(lists)],
    }
    interfaces = [
        {"name": name, "lines": own[:1], "reversed": own[1:], "limit": rng.uniform(0, 30)}
        | ({"outage_limit": rng.uniform(0, 40)} if rng.random() < 0.7 else {})
        for name in "ab"
        if (own := some(lines.label, 3))
    ]
    shifters = [
        {
            "line": line,
            "minimum": -rng.uniform(0, 3),
            "maximum": rng.uniform(0, 3),
            "corrective": rng.choice([0, 1.0, 4]),
        }
        for line in some(lines.label, 2)
    ]
    rules = [{"match": some(units.label, 3), "corrective": rng.uniform(2, 20)}]
    rules += [{"match": some(units.label, 1), "participation": 0}] * int(rng.random() < 0.3)
    features = [
        {"interface": interfaces},
        {"phase_shifter": shifters},
        {"generator": rules},
        {"security.unmonitored": some(lines.label, 2)},
        {"security.emergency_rating": rng.choice([1, 1.1, 1.4])},
        {"control.shedding_price": rng.choice([35.0, 200])},
        {"control.curtailment_price": rng.choice([0, 5.0, 30])},
        {"network.angle_limits": True},
        {"schedule": {"up_price": 4.0, "down_price": rng.choice([-2.0, 3]), "generation_cost": bool(rng.integers(2))}},
    ]
    for feature in features:
        settings |= feature if rng.random() < 0.55 else {}
    if "schedule" in settings:
        stepped = {"match": some(units.label, 2), "up_bids": [[10, 3], [200, 9]], "down_bids": [[5, 1], [200, 6]]}
        settings["generator"] = [*settings.get("generator", []), stepped]
    widest = rng.choice([0.04, np.inf, np.inf], len(lines))
    network = replace(
        network,
        lines=replace(lines, angle_min=-1.5 * widest, angle_max=widest),
        generators=replace(units, schedule=rng.uniform(0, 40, len(units))),
    )
    return Example(seed, network, example.settings | settings, example.errors, f"operated_example({seed}, {hostile})")


def random_operation(network, rng):
    """Any decisions: not optimal, seldom within the limits, and balanced in each area that has a generator."""
    units, farms, links, area = network.generators, network.farms, network.links, Graph(network).area
    shapes = operation_for(network)

    def corrections(like, most):
        moves = rng.uniform(-most, most, like.shape) * (rng.random((len(like), 1)) < 0.4)
        moves[0] = 0
        return moves

    dispatch, setpoint = rng.uniform(0, 50, len(units)), rng.uniform(-20, 20, len(links))
    shedding = rng.random(len(area)) * np.maximum(network.buses.load, 0) * np.isfinite(network.buses.shedding_price)
    capped = np.isfinite(farms.curtailment_price)
    wind = farms.forecast * np.where(capped, rng.random(len(farms)), 1)
    surplus = np.bincount(area, shedding - network.demand)
    for bus, injection in (
        (units.bus, dispatch),
        (farms.bus, wind),
        (links.to_bus, setpoint),
        (links.from_bus, -setpoint),
    ):
        np.add.at(surplus, area[bus], injection)
    own, shares = area[units.bus], rng.random(len(units)) * (units.participation > 0)
    return Operation(
        dispatch=dispatch - surplus[own] / np.bincount(own)[own],
        setpoint=setpoint,
        shift=rng.uniform(-3, 3, len(network.shifters)),
        load_relief=shedding,
        wind=wind,
        cap=np.where(capped, wind + rng.uniform(0, 8, len(farms)), np.inf),
        shares=shares / np.maximum(np.bincount(own, shares)[own], 1e-300),
        link_gain=rng.uniform(-1, 1, shapes.link_gain.shape),
        correction=corrections(shapes.correction, 9),
        corrective_generation=corrections(shapes.corrective_generation, 9),
        corrective_shift=corrections(shapes.corrective_shift, 2) * (network.shifters.corrective > 0),
    )


seeds = st.integers(0, 10_000)
examples = seeds.map(random_example)
any_examples = st.builds(random_example, seeds, st.booleans())
operated_examples = seeds.map(operated_example)
any_operated_examples = st.builds(operated_example, seeds, st.booleans())
