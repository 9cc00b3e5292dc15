"""Synthetic networks for tests, and short ways to solve them."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from pscopf.formulations.problem import Decisions
from pscopf.grid.case import Case
from pscopf.grid.network import Buses, Farms, Generators, Lines, Links, Network, Segments, labels
from pscopf.solving.solving import Inputs, Setup, solve_study
from pscopf.study.loading import load_study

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


def solve_network(network, settings=None, errors=None, constraints=None):
    study = load_study({"network.case": "synthetic:"}, settings or {})
    return solve_study(study, Inputs(errors, constraints, Case(network)))


@dataclass(frozen=True)
class Example:
    seed: int
    network: Network
    settings: dict
    errors: np.ndarray

    def __repr__(self):
        return f"random_example({self.seed})"

    def solve(self, formulation="robust-vertex", **tables):
        changes = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
        return solve_network(self.network, {**self.settings, "formulation.name": formulation, **changes}, self.errors)

    def problem(self):
        study = load_study({"network.case": "synthetic:"}, self.settings)
        return Setup(study, Inputs(self.errors), Case(self.network)).problem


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
    return Example(seed, network, settings, np.clip(errors, -network.farms.forecast, 25 - network.farms.forecast))


def random_decisions(problem, rng):
    """Any decisions that balance each area at the forecast: not optimal, and seldom within the limits."""
    sensitivities, network = problem.sensitivities, problem.network
    area, links = sensitivities.generator_area, len(network.links)
    dispatch, setpoint = rng.uniform(0, 50, len(area)), rng.uniform(-20, 20, links)
    surplus = sensitivities.base_values(dispatch, setpoint)[problem.elements.areas]
    dispatch -= surplus[area] / np.bincount(area)[area]
    shares = rng.random(len(area)) * (network.generators.participation > 0)
    shares /= np.maximum(np.bincount(area, shares)[area], 1e-300)
    correction = rng.uniform(-9, 9, (len(problem.outages), links)) * (rng.random((len(problem.outages), 1)) < 0.5)
    correction[0] = 0
    gain = rng.uniform(-1, 1, (links, len(network.farms)))
    return Decisions(dispatch, setpoint, correction, np.zeros(problem.elements.limits), shares, gain)


seeds = st.integers(0, 10_000)
examples = seeds.map(random_example)
any_examples = st.builds(random_example, seeds, st.booleans())
