"""A synthetic case with a little of everything, and short ways to assemble it."""

from dataclasses import fields, replace

import numpy as np

from grids import network_of
from pscopf.findings import messages
from pscopf.grid.case import Case
from pscopf.grid.network import Segments, labels
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.study.loading import load_study


def ring(**changes):
    """Four buses in a ring, with two circuits from 1 to 2, the second entered backwards. Unit 2 is off."""
    lines = [(0, 1, 0.1, 100), (1, 0, 0.1, 100), (1, 2, 0.1, 80), (2, 3, 0.1, 60), (3, 0, 0.1, 90)]
    units = [(0, 20, 200, 10), (1, 10, 50, 40), (2, 0, 100, 30), (3, 0, 40, 0)]
    network = network_of([0, 60, 30, 50], lines, units, links=[(0, 2, 20)])
    units = replace(
        network.generators,
        name=labels(["A_STEAM", "B_CT", "C_CT", "D_PV"]),
        schedule=np.array([100.0, 15, 0, 40]),
    )
    network = replace(
        network,
        buses=replace(network.buses, name=labels(["Ash", "Birch", "Cedar", "Dale-End"])),
        lines=replace(
            network.lines, name=labels(["tower", "tower", "valley", "", ""]), rating_b=network.lines.rating * 1.5
        ),
        generators=units.take(np.array([0, 2, 3])),
        segments=Segments(np.array([1, 1]), np.array([1.0, 2]), np.array([0.0, -50])),
    )
    case = Case(
        network,
        idle=units.take(np.array([1])),
        idle_segments=Segments(np.array([0]), np.array([7.0]), np.array([3.0])),
        regions=labels(["1", "1", "1", "2"]),
        out_of_service={"line": ("6",)},
    )
    return replace(case, **changes)


def with_columns(group, **columns):
    network = ring().network
    changed = replace(getattr(network, group), **{key: np.array(values, float) for key, values in columns.items()})
    return ring(network=replace(network, **{group: changed}))


def periods_of(settings=None, case=None):
    """With the words of the findings."""
    periods, findings = assemble_periods(case or ring(), load_study({"network.case": "synthetic:"}, settings or {}))
    return periods, list(messages(findings))


def assembled(settings=None, case=None):
    (period,), _ = periods_of(settings, case)
    return period.network


def by_label(group, column):
    return dict(zip(group.label.tolist(), getattr(group, column).tolist(), strict=True))


def lost(network):
    """By outage, the labels of what it loses."""
    groups = {"line": "lines", "generator": "generators", "hvdc": "links", "wind": "farms"}
    found = {label: [] for label in network.outages.label}
    for outage, kind, at in zip(*network.losses.columns().values(), strict=True):
        found[network.outages.label[outage]].append(f"{kind}:{getattr(network, groups.get(kind, 'buses')).label[at]}")
    return found


def steps(network, unit):
    """(direction, volume, price) of a unit's bids."""
    bids = network.bids.take(network.generators.label[network.bids.generator] == unit)
    return list(zip(bids.direction.tolist(), bids.volume.tolist(), bids.price.tolist(), strict=True))


def assert_same_network(found, expected):
    for group in fields(found)[1:]:
        for column, values in getattr(expected, group.name).columns().items():
            if column == "initial_hours":  # it is of the first period
                continue
            own = getattr(getattr(found, group.name), column)
            np.testing.assert_array_equal(own, values, err_msg=f"{group.name}.{column}")
