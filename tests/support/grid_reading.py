"""What the tests of the grid readers share."""

from pathlib import Path

import numpy as np

import pscopf
from pscopf.io.cases import read_case
from pscopf.study.schema import NetworkSettings

GRIDS = Path(__file__).parents[1] / "data" / "grids"
FOUR_BUS = (GRIDS / "four_bus.m").read_text(encoding="utf-8")


def read(case, **settings):
    return read_case(NetworkSettings(case=case, **settings))


def read_written(folder, content, name="case.m"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(path)


def contents(case):
    """Everything in a case but its name and warnings, in a form that compares with ==."""
    network = case.network
    tables = [network.buses, network.lines, network.generators, network.segments, network.links]
    tables += [network.farms, case.idle]
    columns = [
        {
            name: [None if value != value else value for value in values.tolist()]
            for name, values in table.columns().items()
        }
        for table in tables
    ]
    return columns, case.regions.tolist()


def by_label(table, column):
    return dict(zip(table.label.tolist(), getattr(table, column).tolist(), strict=True))


def assert_sound(case):
    """What the rest of pscopf relies on, whatever the input was."""
    network = case.network
    buses, lines, units, links = network.buses, network.lines, network.generators, network.links
    for table in (buses, lines, units, links, network.farms):
        assert len(set(table.label.tolist())) == len(table)
        assert {len(values) for values in table.columns().values()} == {len(table)}
    for at in (lines.from_bus, lines.to_bus, units.bus, links.from_bus, links.to_bus, case.idle.bus):
        assert ((at >= 0) & (at < len(buses))).all()
    finite = (buses.load, buses.shunt, lines.susceptance, lines.shift, units.constant, units.linear)
    assert np.isfinite(np.concatenate([*finite, network.segments.slope, network.segments.intercept])).all()
    assert (lines.susceptance != 0).all() and (lines.rating >= 0).all() and (units.quadratic >= 0).all()
    assert (units.minimum <= units.maximum).all() and (links.minimum <= links.maximum).all()


def optimum(case, formulation="opf", **settings):
    study = {
        "network": {"case": case, **settings},
        "formulation": {"name": formulation},
        "security": {"outages": ["line"], "islanding": "skip"},
    }
    return pscopf.solve(pscopf.load_study(study)).objective


def flows(network, dispatch, link_flow):
    """A dense DC power flow, by label. It shows a misread branch even where no limit binds."""
    lines, links, size = network.lines, network.links, len(network.buses)
    power = -network.demand
    np.add.at(power, network.generators.bus, [dispatch[label] for label in network.generators.label])
    for label, start, end in zip(links.label, links.from_bus, links.to_bus, strict=True):
        power[[start, end]] += -link_flow[label], link_flow[label]
    assert abs(power.sum()) < 1e-4
    incidence = np.eye(size)[lines.from_bus] - np.eye(size)[lines.to_bus]
    weighted = incidence.T * lines.susceptance
    angles = np.linalg.lstsq(weighted @ incidence, power + weighted @ lines.shift)[0]
    return dict(zip(lines.label, lines.susceptance * (incidence @ angles - lines.shift), strict=True))
