"""The terms of the paper's (3) and (5), as the declaration has them."""

import numpy as np
import pytest

import pscopf
from grids import REFERENCE
from pscopf.formulations import names
from pscopf.formulations.formulation import Formulation
from pscopf.model.blocks import listed
from pscopf.model.declaration import Declaration
from pscopf.model.rows import Rows
from pscopf.progress import Clock
from pscopf.uncertainty.sets import Box, ScenarioSet, UncertaintySet
from pscopf.workflows.setup import Inputs, Setup, prepare


def generator_rows(study):
    """The upper limit of every generator after every outage that it survives."""
    (problem,) = Setup(prepare(pscopf.load_study(study), Inputs())).problems
    unit, outage = (
        each.ravel() for each in np.meshgrid(problem.elements.positions("generator"), range(len(problem.states)))
    )
    rows = Rows.of(problem.states, unit, outage, np.zeros_like(unit))
    rows = rows.take(np.flatnonzero(problem.states.survives(unit, outage)))
    declaration = Declaration([problem], [Box.forecast(len(problem.network.farms))], Clock())
    return problem, rows, listed("rows", declaration.variables, [rows])


@pytest.mark.parametrize(
    ("name", "corrections_inject"),
    [("two-areas.toml", 1), ("operation/contingencies-mixed.toml", 0), ("operation/corrective-generation.toml", 1)],
)
def test_participation_factors_sum_to_one_and_the_mismatch_counts_whole_elements(name, corrections_inject):
    """A link within one area adds nothing to its mismatch."""
    problem, rows, block = generator_rows(REFERENCE / name)
    area = problem.sensitivities.generator_area[rows.limit - problem.elements.generators.start]
    totals = block.participation.to_series().groupby([rows.outage, area]).sum()
    assert totals.to_numpy() == pytest.approx(1)
    for factors, largest in ((block.tripped[0].toarray(), 1), (block.injected[0], corrections_inject)):
        assert factors == pytest.approx(factors.round(), abs=1e-9)
        assert np.abs(factors).max() == pytest.approx(largest)


def test_a_generator_takes_its_part_of_a_lost_one():
    """The ranges are 80, 80, 50, 55, 30 and 40 MW. Without the second unit, the first has 80 of 255."""
    model = pscopf.build_model(pscopf.load_study("ieee30", {"formulation.name": "scopf"}))
    row = model.constraints["generator_limit"].sel(generator="1", outage="generator:2", side="upper")
    factors = dict(zip(row.vars.values.tolist(), row.coeffs.values.tolist(), strict=True))
    first, second = model.variables["dispatch"].labels.values[:2]
    assert (factors[first], factors[second], row.rhs.item()) == pytest.approx((1, 80 / 255, 80))


def test_a_grid_of_limits_goes_by_component_and_then_by_period():
    """That is the order of the solver's rows, and of the labels in an exported name."""
    constraints = pscopf.build_model(REFERENCE / "operation/storage.toml").constraints
    assert constraints["line_limit"].labels.dims == ("line", "period", "outage", "side")
    assert constraints["flow_law"].labels.dims == ("period", "line")


class Ball(UncertaintySet):
    """It has only what every set must have."""

    farms, radius, grain = 2, 6.0, 1e-9

    def margin(self, slopes):
        return self.radius * np.linalg.norm(slopes, axis=-1)

    def worst(self, slopes):
        length = np.maximum(np.linalg.norm(slopes, axis=-1, keepdims=True), self.grain)
        return np.round(self.radius * slopes / length / self.grain).astype(np.intp)

    def points(self, keys):
        return keys * self.grain


def objective(monkeypatch, uncertainty, settings):
    formulation = type("Given", (Formulation,), {"uncertainty_set": lambda *_: uncertainty})()
    monkeypatch.setattr(names, "formulation_of", lambda study: formulation)
    return pscopf.solve(pscopf.load_study("ieee30", settings)).objective


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"control.optimise_shares": True}])
def test_a_set_of_another_shape_lies_between_the_polygons_inside_and_around_it(monkeypatch, settings):
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    inside = Ball.radius * np.column_stack([np.cos(angle), np.sin(angle)])
    least, most = (objective(monkeypatch, ScenarioSet(inside / scale), settings) for scale in (1, np.cos(np.pi / 64)))
    assert least - 1e-6 <= objective(monkeypatch, Ball(), settings) <= most + 1e-6 < least + 0.1


@pytest.mark.slow
def test_under_caps_such_a_set_counts_as_the_box_around_it(monkeypatch):
    caps, box = {"control.curtailment_price": 10}, Box(np.full(2, -Ball.radius), np.full(2, Ball.radius))
    assert objective(monkeypatch, Ball(), caps) == pytest.approx(objective(monkeypatch, box, caps))
