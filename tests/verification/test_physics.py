"""The model's sensitivities against power flows with the element really removed."""

import numpy as np
import pytest
from hypothesis import given, settings

from grids import any_examples, network_of, random_decisions, solve_network
from pscopf.errors import InputError
from pscopf.formulations import sweep as sweeping
from pscopf.formulations.sweep import Intact, reaches, sweep
from pscopf.grid.topology import find_topology
from pscopf.progress import Clock
from pscopf.uncertainty.sets import Box, Cloud


@given(any_examples)
def test_agc_shares_sum_to_one_are_zero_for_a_lost_unit_and_follow_the_weights(example):
    problem = example.problem()
    contingencies, units = (problem.contingencies, np.arange(problem.elements.limits)[problem.elements.generators])
    for outage in np.flatnonzero(np.isin(problem.outages.kind, ["generator", "load", "wind"])):
        alive = contingencies.survives(units, outage)
        share = contingencies.factors(np.array([outage]))[0, units] * alive
        weight = problem.network.generators.participation * alive
        weight *= problem.sensitivities.generator_area == contingencies.area[outage]
        if problem.outages.kind[outage] == "generator":
            assert not alive[problem.outages.component[outage]]
        assert share.sum() == pytest.approx(1 if weight.any() else 0)
        np.testing.assert_allclose(share * weight.sum(), weight, atol=1e-9)


@pytest.mark.parametrize("make_set", [Box.around, Cloud, lambda errors: Box.forecast(errors.shape[1])])
@settings(max_examples=40)
@given(any_examples)
def test_the_compiled_sweep_equals_the_plain_one(make_set, example):
    problem = example.problem()
    intact = Intact.of(
        problem, random_decisions(problem, np.random.default_rng(example.seed)), make_set(example.errors)
    )
    plain = sweep(problem, intact, Clock())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweeping, "KERNEL_WORK", 0)
        compiled = sweep(problem, intact, Clock())
    np.testing.assert_allclose(compiled.reach, plain.reach, atol=1e-8)
    np.testing.assert_allclose(compiled.excess, plain.excess, atol=1e-8)
    every = reaches(problem, intact, np.arange(len(problem.outages)))
    side, limit = np.nonzero(np.isfinite(plain.reach[1]))
    np.testing.assert_allclose(every[compiled.cause[side, limit], side, limit], plain.reach[1, side, limit], atol=1e-8)
    broken = np.flatnonzero(plain.excess > 1e-6)
    excess = (every - intact.allowed[1])[broken, *compiled.victim[:, broken]]
    np.testing.assert_allclose(excess, plain.excess[broken], atol=1e-8)


def test_a_tie_darkens_the_side_without_the_lowest_bus_number():
    network = network_of([0] * 4, [(0, 1, 1, 9), (1, 2, 1, 9), (2, 3, 1, 9)], [], bus_labels=[7, 8, 9, 2])
    assert find_topology(network).dark_end.tolist() == [0, 1, 3]


def test_a_line_with_a_very_weak_bypass_is_no_bridge():
    network = network_of([0, 10], [(0, 1, 1e-4, 50), (0, 1, 1e3, 9.9)], [(0, 0, 50, 1)])
    answer = solve_network(network, {"security.outages": ["line"]})
    assert not answer.data["shed"].size
    assert answer.diagnosis.unmet[0].megawatts == pytest.approx(0.1, abs=1e-5)


@pytest.mark.parametrize("kernel_work", [0, 10**9])
def test_an_outage_that_leaves_cancelling_reactances_is_refused_by_name(monkeypatch, kernel_work):
    monkeypatch.setattr(sweeping, "KERNEL_WORK", kernel_work)
    monkeypatch.setattr("pscopf.grid.contingency.MOST_KEPT_FACTORS", 0)
    network = network_of([0, 10], [(0, 1, 0.1, 50), (0, 1, -0.1, 50), (0, 1, 0.2, 50)], [(0, 0, 50, 1)])
    with pytest.raises(InputError, match="without line 3"):
        solve_network(network, {"security.outages": ["line"]})
