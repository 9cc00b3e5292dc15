"""Generators: their dispatch P_G, and the piecewise costs that the paper lacks."""

from collections.abc import Sequence
from operator import matmul

import numpy as np
import pandas as pd

from pscopf.grid.network import Floats, Network, labels
from pscopf.grid.topology import placement
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.controls.commitment import times
from pscopf.model.quantities import Arrays, Column, Part, Plan, Quantity, Source, Table, corrections_table, magnitude
from pscopf.study.schema import Study
from pscopf.words import VISIBLE, megawatts, percent


class Generation(Control):
    name, dim, kind = "dispatch", "generator", "generator"
    corrections = Quantity(
        "corrective_generation", "outage corrective_unit", "MW", "Added to a unit's dispatch.", sparse=True
    )
    quantities = (
        Quantity("dispatch", "generator", "MW", "Output at the forecast."),
        Quantity("share", "generator", "1", "Participation factor in its area's forecast error.", "policy/shares"),
        Quantity("reserve_up", "generator", "MW", "Furthest rise, over outages and errors.", "reserves/*/up"),
        Quantity("reserve_up_outage", "generator", "", "Its cause.", "reserves/*/up_outage", absent=""),
        Quantity("reserve_down", "generator", "MW", "Furthest fall, over outages and errors.", "reserves/*/down"),
        Quantity("reserve_down_outage", "generator", "", "Its cause.", "reserves/*/down_outage", absent=""),
        Quantity("reserve_cost", "generator", "cost/h", "What both reserves cost.", "reserves/*/cost"),
        corrections,
    )

    def set_points(self, network: Network, study: Study) -> SetPoints:
        units = network.generators
        return SetPoints(units.label, np.arange(len(units)), units.lowest, units.highest, corrective=units.corrective)

    def coordinates(self, network: Network, study: Study) -> Arrays:
        return {"corrective_unit": network.generators.label[network.generators.corrective > 0]}

    def declare(self, builder: ModelBuilder) -> None:
        if any(builder.each(lambda network: len(network.segments))):
            _add_piecewise_costs(builder)

    def tables(self) -> Sequence[Table]:
        corrections = corrections_table(self.corrections, "generator", "generator", "generator_corrections")
        return _GENERATORS, _PARTICIPATION, corrections


def _add_piecewise_costs(builder: ModelBuilder) -> None:
    """A piecewise cost lies above each of its segments' lines."""
    owners = builder.each(lambda network: network.generators.label[network.segments.generator])
    unit = builder.axis("generator", [labels(dict.fromkeys(units)) for units in owners])
    cost = builder.variable("piecewise_cost", unit, lower=-np.inf, upper=np.inf)
    builder.pay("generation", cost, [1.0] * len(owners))
    segment = builder.axis("segment", [np.arange(1, len(units) + 1) for units in owners])
    slopes, chosen = [], []
    for network, units in zip(builder.networks, owners, strict=True):
        slopes.append(placement(network.segments.generator, len(network.generators), network.segments.slope).T)
        chosen.append(placement(pd.factorize(units)[0], len(set(units))).T)
    on = times(builder, "commitment", builder.each(lambda network: np.ones(len(network.generators))))
    lines = builder.each(
        lambda grid: placement(grid.segments.generator, len(grid.generators), grid.segments.intercept).T
    )
    intercept = builder.expression(map(matmul, lines, on), segment)  # a unit that is off pays none
    above = builder.product(slopes, "dispatch", segment) - builder.product(chosen, "piecewise_cost", segment)
    builder.constrain("cost_segment", above + intercept <= 0, segment)


def _cause(reserve: str) -> Source:
    return lambda plan: np.where(plan.values(reserve) >= VISIBLE, plan.values(f"{reserve}_outage"), "")


def _optimised_shares(plan: Plan) -> Floats:
    return plan.values("share") * plan.study.control.optimise_shares


_GENERATORS = Table(
    "Dispatch",
    (
        Column("generator", "generator", "generator", names="generator:"),
        Column(lambda plan: plan.network.generators.name, csv="name"),
        Column(lambda plan: plan.network.buses.label[plan.network.generators.bus], csv="bus"),
        Column("dispatch", "output MW"),
        Column(lambda plan: plan.network.generators.minimum, csv="minimum_mw"),
        Column(lambda plan: plan.network.generators.maximum, "maximum", "maximum_mw"),
        Column("dispatch", csv="dispatch_mw"),
        Column("reserve_down", "reserve down"),
        Column(_cause("reserve_down"), "down reserve is for losing", names="", brief=False),
        Column("reserve_up", "reserve up", "reserve_up_mw"),
        Column(_cause("reserve_up"), "up reserve is for losing", names=""),
        Column("reserve_up_outage", csv="reserve_up_outage"),
        Column("reserve_down", csv="reserve_down_mw"),
        Column("reserve_down_outage", csv="reserve_down_outage"),
        Column("share", csv="wind_share"),
        Column(lambda plan: plan.network.generators.schedule, csv="schedule_mw"),
        Column("reserve_cost", "reserve cost", "reserve_cost", optional=True),
    ),
    size=lambda plan: np.abs(plan.values("dispatch")),
    file="generators",
    part=Part.DISPATCH,
    total=lambda plan: f"{megawatts(plan.values('dispatch').sum())} MW in all",
)
_PARTICIPATION = Table(
    "Generators that answer forecast errors",
    (Column("generator", "generator", names="generator:"), Column("share", "participation factor", form=percent)),
    size=magnitude(_optimised_shares),
    part=Part.RESPONSE,
)
