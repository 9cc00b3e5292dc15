"""The judge's fast route against its plain power flow, and validation against counting by hand."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import imports
import pscopf
from grids import REFERENCE, any_operated_examples, assembled, network_of, operation_for, random_operation
from pscopf.uncertainty.sets import Box, ScenarioSet
from pscopf.verification import verifier as judging
from pscopf.verification.islands import Islands
from pscopf.verification.plans import operation_of, overreach
from pscopf.verification.powerflow import TOLERANCE
from pscopf.verification.validation import count_violations
from pscopf.verification.verifier import Verifier


def breaches(verifier, wind):
    """MW by (outage, limit), in the worse of the outage's states."""
    found = np.zeros((len(verifier.network.outages), verifier.limits.count))
    for pairs, excess in verifier.breaches(wind):
        np.maximum.at(found, (pairs.outage, pairs.limit), excess)
    return found


def excess_by_sample(verifier, errors):
    """By (outage, limit, sample), from every state and sample."""
    deviation = np.minimum(verifier.network.farms.forecast + errors, verifier.operation.cap) - verifier.operation.wind
    found = np.full((len(verifier.network.outages), verifier.limits.count, len(errors)), -np.inf)
    for outage in verifier.covered():
        for stage in verifier.stages(outage):
            state, bounds = verifier.state(outage, stage), verifier.bounds[stage, :, :, None]
            value = state.values[:, :1] + state.values[:, 1:] @ deviation.T
            excess = np.where(state.alive[:, None], np.maximum(value - bounds[0], -value - bounds[1]), -np.inf)
            found[outage] = np.maximum(found[outage], excess)
    return found


def assert_routes_agree(plain, wind):
    expected = breaches(plain, wind)
    for work in (0, np.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(judging, "COMPILED_WORK", work)
            patch.setattr(judging, "_BATCH", 37)
            fast = Verifier(plain.network, plain.study, plain.operation)
            assert fast.covered().tolist() == plain.covered().tolist()
            np.testing.assert_allclose(breaches(fast, wind), expected, atol=1e-7)
            assert fast.worst_excess(wind, fast.covered()).megawatts == pytest.approx(expected.max(), abs=TOLERANCE)


@settings(max_examples=20)
@given(any_operated_examples)
def test_the_fast_route_finds_what_the_plain_one_does(example):
    (network, study), rng = example.assembled(), np.random.default_rng(example.seed)
    wind = [Box.around(3 * example.errors), ScenarioSet(3 * example.errors), Box.forecast(len(network.farms))]
    assert_routes_agree(Verifier(network, study, random_operation(network, rng), plain=True), wind[example.seed % 3])


def test_the_routes_agree_on_a_weak_bypass_and_on_losing_very_many_lines():
    lines = [(0, 1, 1e-6, 50), (0, 1, 1e3, 9.9)] + [(1, 2, 0.1, 1)] * 60
    many = {"name": "many", "elements": [f"line:{at}" for at in range(3, 60)]}
    network, study = assembled(network_of([0, 0, 10], lines, [(0, 0, 50, 1)]), {"contingency": [many]})
    plain = Verifier(network, study, operation_for(network, dispatch=[10]), plain=True)
    assert breaches(plain, Box.forecast(0))[[1, -1], [1, 61]] == pytest.approx([0.1, 10 / 3 - 1])
    assert_routes_agree(plain, Box.forecast(0))


@pytest.mark.parametrize("seed", range(4))
def test_searches_near_an_outage_find_the_islands_of_the_whole_graph(seed):
    rng = np.random.default_rng(seed)
    ends = [(bus, rng.integers(max(0, bus - 3), bus)) for bus in range(1, 40)] + list(
        rng.integers(40, size=(seed * 4, 2))
    )
    grid = network_of([0] * 40, [(*pair, 1, 9) for pair in ends], [(0, 0, 9, 1)], bus_labels=rng.permutation(40) + 1)
    words = [f"line:{label}" for label in grid.lines.label] + [f"bus:{label}" for label in grid.buses.label]
    lists = [{"name": f"c{at}", "elements": rng.choice(words, 2 + at % 7, False).tolist()} for at in range(40)]
    network, study = assembled(grid, {"security.outages": ["line", "bus"], "contingency": lists})
    graph, every = Verifier(network, study, operation_for(network)).graph, np.arange(len(network.outages))
    islands, expected = Islands(graph), [graph.survivors(outage) for outage in every]
    assert (islands.deenergised(every).toarray() == [~own.bus for own in expected]).all()
    assert islands.splits(every).tolist() == [own.splits for own in expected]


@settings(max_examples=12)
@given(any_operated_examples)
def test_broken_samples_are_those_that_counting_finds(example):
    (network, study), rng = example.assembled(), np.random.default_rng(example.seed)
    verifier, errors = (
        Verifier(network, study, random_operation(network, rng)),
        rng.normal(0, 4, (300, len(network.farms))),
    )
    # Each limit is widened until just its three worst samples break it.
    slack = np.sort(excess_by_sample(verifier, errors).max(axis=0), axis=1)[:, -4]
    verifier = verifier.with_operation(
        verifier.operation, dict(zip(verifier.limits.label, np.maximum(slack, 0), strict=True))
    )
    assert (
        verifier.broken(errors).tolist() == (excess_by_sample(verifier, errors) > TOLERANCE).any(axis=(0, 1)).tolist()
    )


@pytest.mark.parametrize("formulation", ["opf", "robust-vertex"])
def test_validation_counts_each_limit_and_outage(formulation, monkeypatch):
    monkeypatch.setattr("pscopf.verification.validation._SAMPLES_AT_ONCE", 700)
    monkeypatch.setattr(judging, "_BATCH", 50)
    answer = pscopf.solve(pscopf.load_study(REFERENCE / "ieee30-robust-vertex.toml", {"formulation.name": formulation}))
    verifier, errors = Verifier.of(answer), np.random.default_rng(0).normal(0, 9, (1000, len(answer.network.farms)))
    excess, found = excess_by_sample(verifier, errors), count_violations(answer, errors)
    broken = excess > TOLERANCE
    assert 0 < found.violations == broken.any(axis=(0, 1)).sum()
    for table, labels, share in (
        (found.limits, verifier.limits.label, broken.any(axis=0).mean(axis=1)),
        (found.outages, verifier.network.outages.label, broken.any(axis=1).mean(axis=1)),
    ):
        assert table["share"].to_dict() == pytest.approx(dict(zip(labels[share > 0], share[share > 0], strict=True)))
    for label, row in found.limits.iterrows():
        by_outage = excess[:, verifier.limits.position[label]].max(axis=1)
        assert row["worst_mw"] == pytest.approx(by_outage.max())
        assert (
            row["worst_outage"] == verifier.network.outages.label[np.argmax(by_outage >= by_outage.max() - TOLERANCE)]
        )


def test_a_small_grid_needs_no_compiled_code(monkeypatch):
    monkeypatch.setitem(sys.modules, "pscopf.verification.compiled", None)
    network, study = assembled(network_of([0, 10], [(0, 1, 1, 9)] * 2, [(0, 0, 50, 1)]), {"security.outages": ["line"]})
    verifier = Verifier(network, study, operation_for(network, dispatch=[10]))
    assert verifier.worst_excess(Box.forecast(0), range(3)).megawatts == pytest.approx(1)


def test_code_compiles_where_it_cannot_be_cached():
    """Numba finds no cache folder for a function without a file, as for one in a read-only installation."""
    from pscopf.grid.lanes import compiled

    assert compiled(eval(compile("lambda value: value + 1", "no such file", "eval")))(1) == 2


def test_the_verifier_reaches_no_sensitivity_of_the_model():
    """It shares the network, the controls' own limits, and a vector type that knows nothing of grids."""
    reached = imports.reached_from("pscopf.verification.verifier")
    assert "pscopf.verification.compiled" in reached
    shared = {"grid.network", "grid.case", "grid.names", "grid.topology", "grid.lanes"}
    shared |= {"model.quantities", "model.builder"}
    for module in (name.removeprefix("pscopf.") for name in reached):
        if module.startswith(("grid.", "model.", "engine.", "solvers.")):
            assert module in shared or module.startswith("model.controls"), module


def test_load_that_is_shed_where_none_may_be_is_verified_as_it_is_shown():
    result = pscopf.solve(pscopf.load_study("ieee30", {"formulation.name": "scopf"}))
    forged = replace(result, data=result.data.assign(shedding=5.0 * (result.data["bus"] == 2)))
    assert overreach(forged) == (5.0, "load:2")
    assert operation_of(forged).load_relief[1] == 5
    assert pscopf.check(forged, samples=0).overloads["area:1"] == pytest.approx(5)
