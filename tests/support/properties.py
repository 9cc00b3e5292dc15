"""Runs a property on drawn studies, and reads their declared models with no solver.

`PSCOPF_EXAMPLES=50 pytest tests/properties` draws that many for each formulation, in place of a few.
"""

import itertools
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

import pscopf
from grids import operation_for
from pscopf.formulations.names import BUILT_IN
from pscopf.io.assembly.assembly import assemble
from pscopf.io.cases import read_case
from pscopf.testing import studies
from pscopf.uncertainty.sources import draw
from pscopf.verification.verifier import Verifier
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

QUICK = "robust-vertex"
# Beside the formulations: the box, with shares and link gains as decisions. Its rows have no margin to read.
OPTIMISED = "optimised"
SOLVED = (*BUILT_IN, OPTIMISED)
KINDS = {"line": "flow", "generator": "output", "hvdc": "transfer"}
_PHASES = [Phase.generate, Phase.shrink]  # explaining a failure traces every line, and takes minutes

# A few drawn grids may lack a feature, so this synthetic one has them all. Buses 6 and 7 are spurs with a load and
# a unit in AGC. The first also has a farm and a link's end, so the model takes its loss by another route.
EVERY_FEATURE = pscopf.load_study(
    pscopf.Grid(
        buses={"load": [50, 70, 90, 60, 55, 10, 25]},
        lines={
            "from_bus": [1, 2, 3, 4, 5, 6, 4],
            "to_bus": [2, 3, 1, 5, 4, 2, 7],
            "reactance": [0.1, 0.2, 0.3, 0.1, 0.05, 0.1, 0.1],
            "rating": [70, 70, 60, 75, 90, np.inf, 40],
            "shift": [0, 1, 0, -2, 0, 0, 0],
        },
        generators={
            "bus": [1, 2, 3, 4, 5, 6, 3, 7],
            "maximum": [150, 120, 160, 160, 150, 70, 30, 50],
            "cost": [10, 25, 40, 12, 30, 15, 20, 18],
            "quadratic_cost": [0.02, 0, 0, 0, 0.1, 0, 0, 0],
            "participation": [2, 1, 5, 1, 2, 2, 0, 1],
        },
        links={"from_bus": [1, 6], "to_bus": [3, 5], "capacity": [15, 20]},
        farms={"bus": [3, 6, 5], "forecast": [10, 8, 6], "capacity": [20, 16, 12]},
    ),
    {"uncertainty": {"source": "gaussian", "std": 0.1, "epsilon": 0.2, "samples": 60}, "formulation.discard": 2},
    {"security.outages": ["line", "generator", "load", "hvdc", "wind"]},
)


class Infeasible(Exception):
    pass


def feasible(answer):
    """An example without a dispatch proves nothing, and `run` does not count it."""
    if answer.status != "optimal":
        raise Infeasible
    return answer


def run(check, strategies, examples, number=0, least_share=0.75):
    """Hypothesis always starts with the simplest example. That would spend a solve on the same triangle each time."""
    counts, examples, calls = Counter(), int(os.environ.get("PSCOPF_EXAMPLES", examples)), itertools.count()

    @seed(number)
    @settings(max_examples=1 + examples, phases=_PHASES)
    @given(st.tuples(*strategies))
    def test(arguments):
        if not next(calls):
            return
        try:
            check(*arguments)
            counts["feasible"] += 1
        except Infeasible:
            counts["infeasible"] += 1

    test()
    assert counts["feasible"] >= least_share * max(examples, counts.total()), f"too few feasible examples: {counts}"


def for_each(names, examples=2):
    """A test for each name, of a function of a `Case`. All properties see the same cases, and share their solves."""

    def decorate(check):
        marked = [pytest.param(name, marks=[] if name == QUICK else pytest.mark.slow) for name in names]

        @pytest.mark.parametrize("name", marked)
        def test(name):
            if name == QUICK:
                check(case_of(EVERY_FEATURE, {}, (3, 1, 4, 15, 9, 2, 6)))
            run(check, [cases(name)], examples + (name == QUICK and examples > 1), SOLVED.index(name))

        return test

    return decorate


def cases(name):
    # A few samples keep the solves short. A ladder needs its full number to pass its test.
    changes = {} if name == "calibrated" else {"uncertainty.samples": 60}
    if name == OPTIMISED:
        name, changes = QUICK, changes | {"control": {"optimise_shares": True, "hvdc_follows_wind": True}}
    numbers = st.tuples(*[st.integers(1, 19)] * 7)
    return st.builds(case_of, studies(formulations=[name]), st.just(changes), numbers)


_CASES = {}


def case_of(*fields):
    """One object for equal cases, which keeps what it has solved."""
    return _CASES.setdefault(repr((fields[0].network.case, *fields)), Case(*fields))


@dataclass
class Case:
    drawn: pscopf.Study
    changes: dict
    numbers: tuple  # what dispatches, corrections and errors are made of

    def changed(self, changes):
        return case_of(self.drawn, self.changes | changes, self.numbers)

    @cached_property
    def study(self):
        return pscopf.load_study(self.drawn, self.changes)

    @cached_property
    def network(self):
        return assemble(read_case(self.study.network), self.study)

    @cached_property
    def answer(self):
        """Feasible or not. A diagnosis would only take time."""
        return pscopf.Result._of(solve_study(self.study, Inputs(), diagnosed=False))

    @property
    def result(self):
        return feasible(self.answer)

    @cached_property
    def model(self):
        return pscopf.build_model(self.study)

    @property
    def samples(self):
        return draw(self.study.uncertainty, self.network.farms, 1).errors

    def between(self, low, high, shape):
        steps = (np.resize(self.numbers, shape) + 7 * np.arange(np.prod(shape)).reshape(shape)) % 19
        return low + (high - low) * steps / 18

    @cached_property
    def errors(self):
        """By (sample, farm): any that the farms can have, far outside what a result covers."""
        farms = self.network.farms
        return self.between(-farms.forecast, farms.capacity - farms.forecast, (3, len(farms)))

    @cached_property
    def power_flow(self):
        """The plain one, for what survives and for how the wind moves each value. It shares nothing with the model."""
        weight, network = self.network.generators.participation, self.network
        own = Verifier(network, self.study, operation_for(network)).graph.area[network.generators.bus]
        operation = operation_for(network, shares=weight / np.bincount(own, weight)[own])
        return Verifier(network, self.study, operation, plain=True)

    @cached_property
    def outages(self):
        """Positions of those that the formulation must cover."""
        return self.power_flow.covered()[: 1 if self.study.formulation_name == "opf" else None]

    @cached_property
    def _survivors(self):
        return list(map(self.power_flow.graph.survivors, self.outages))

    def survives(self, kind):
        """By (element, outage)."""
        return np.transpose([getattr(survivors, kind) for survivors in self._survivors])

    @cached_property
    def slopes(self):
        """By (limit, outage, farm)."""
        return np.stack([self.power_flow.state(outage).values[:, 1:] for outage in self.outages], axis=1)

    def in_area(self, bus):
        """By (area, element at these buses)."""
        graph = self.power_flow.graph
        return 1.0 * (np.arange(graph.areas)[:, None] == graph.area[bus])

    @cached_property
    def point(self):
        """Any decisions that balance each area, within the limits or not, put into the declared model."""
        network, farms, links = self.network, self.network.farms, self.network.links
        setpoint, dispatch = self.between(-20, 20, len(links)), self.between(0, 90, len(network.generators))
        correction = self.between(-9, 9, (len(self.outages), len(links)))
        correction *= (self.outages[:, None] > 0) * (self.study.control.hvdc == "corrective")
        units, imports = self.in_area(network.generators.bus), self.in_area(links.to_bus) - self.in_area(links.from_bus)
        supply = units @ dispatch + self.in_area(farms.bus) @ farms.forecast + imports @ setpoint
        short = self.in_area(np.arange(len(network.buses))) @ network.demand - supply
        return Point(self, dispatch + (short / units.sum(axis=1)) @ units, setpoint, correction)


class Point:
    """The declared model at some decisions. Its flows and angles are those that its own equations give."""

    def __init__(self, case, dispatch, setpoint, correction):
        self.model, self.dispatch, self.setpoint, self.correction = case.model, dispatch, setpoint, correction
        self._network, self._outages = case.network, case.network.outages.label[case.outages].tolist()
        variables, matrices = self.model.variables, self.model.matrices
        assert self.model.expressions["output"].coords["outage"].values.tolist() == self._outages
        self._value = np.zeros(matrices.vlabels.max() + 2)  # the last stands for the label -1, which is no variable
        parts = np.stack([correction.clip(min=0), -correction.clip(max=0)], axis=-1)
        for name, values in {"dispatch": dispatch, "setpoint": setpoint, "correction_part": parts}.items():
            if values.any():
                self._value[variables[name].labels.values] = values
        free = np.concatenate([variables[name].labels.values for name in ("flow", "flow_angle")])
        equations, sides = matrices.A.toarray()[matrices.sense == "="], matrices.b[matrices.sense == "="]
        is_free = np.isin(matrices.vlabels, free)
        solved = np.linalg.lstsq(equations[:, is_free], sides - equations @ self._value[matrices.vlabels])[0]
        self._value[matrices.vlabels[is_free]] = solved
        self.residuals = equations @ self._value[matrices.vlabels] - sides

    def _sum(self, terms):
        return terms.coeffs.copy(data=terms.coeffs.values * self._value[terms.vars.values]).sum("_term")

    def value(self, kind):
        """By (element, outage): its flow, output or transfer."""
        if not len(self._network.coordinates[kind]):
            return np.zeros((0, len(self._outages)))
        expression = self.model.expressions[KINDS[kind]]
        return (self._sum(expression) + expression.const).transpose(kind, "outage").values

    def excess(self, kind):
        """By (element, outage, side): the MW by which the row is broken. NaN where there is no row."""
        if (name := f"{kind}_limit") not in self.model.constraints:
            return np.full((len(self._network.coordinates[kind]), len(self._outages), 2), np.nan)
        rows = self.model.constraints[name]
        excess = xr.where(rows.labels >= 0, self._sum(rows) - rows.rhs, np.nan)
        assert (rows.sign.where(rows.labels >= 0, "<=") == "<=").all()
        return excess.sel(side=["upper", "lower"]).transpose(kind, "outage", "side").values

    def margin(self, kind):
        """By (element, outage, side): how much of the grid's own limit the row keeps free. NaN as above."""
        group = {"line": self._network.lines, "generator": self._network.generators, "hvdc": self._network.links}[kind]
        limits = (group.rating, group.rating) if kind == "line" else (group.maximum, -group.minimum)
        return self.excess(kind) - self.value(kind)[..., None] * [1, -1] + np.transpose(limits)[:, None]

    @property
    def objective(self):
        matrices = self.model.matrices
        at = self._value[matrices.vlabels]
        return matrices.c @ at + (0 if matrices.Q is None else at @ matrices.Q @ at / 2)


def assert_close(actual, expected, tolerance=1e-6):
    """Unlike NumPy's, it does not let NaN or infinity equal itself."""
    assert np.isfinite(actual).all()
    np.testing.assert_allclose(actual, np.broadcast_to(expected, np.shape(actual)), rtol=0, atol=tolerance)
