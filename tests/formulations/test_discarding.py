import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import pscopf
from grids import examples, network_of, solve_network
from square import SETTINGS, SQUARE


def discarded(errors, discard, rule="greedy", network=SQUARE):
    formulation = {"name": "discarding", "discard": discard, "rule": rule}
    return solve_network(network, {**SETTINGS, "formulation": formulation}, np.array(errors, dtype=float))


@pytest.mark.slow
@settings(max_examples=8)
@given(examples, st.sampled_from(["greedy", "dual"]), st.booleans())
def test_the_path_never_rises_and_ends_at_the_answer(example, rule, optimised):
    changes = {"formulation.discard": 3, "formulation.rule": rule, "control.optimise_shares": optimised}
    answer = solve_network(
        example.network,
        {**example.settings, **changes, "formulation.name": "discarding"},
        example.errors,
        diagnosed=False,
    )
    assume(answer.status == "optimal")
    data = answer.data
    cost = data["path_objective"].values
    assert (np.diff(cost) <= 1e-6 * cost[1:]).all()
    assert cost[-1] == pytest.approx(answer.objective, rel=1e-6)
    inside = ((data["samples"] >= data["box_lower"]) & (data["samples"] <= data["box_upper"])).all("farm").values
    gone = data["discarded_at"].values > 0
    assert gone.sum() <= 3
    if rule == "greedy":
        assert (inside == ~gone).all()
    else:
        assert (~inside).sum() <= 3 + 2 * data.sizes["farm"]


@pytest.mark.slow
@settings(max_examples=6)
@given(examples)
def test_a_greedy_step_is_the_best_of_all_faces_though_some_are_not_solved(example):
    changes = {"formulation.name": "discarding", "formulation.discard": 1}
    answer = solve_network(example.network, {**example.settings, **changes}, example.errors, diagnosed=False)
    assume(answer.status == "optimal")
    on_faces = {*example.errors.argmin(axis=0), *example.errors.argmax(axis=0)}
    tried = [
        solve_network(example.network, example.settings, np.delete(example.errors, at, axis=0), diagnosed=False)
        for at in on_faces
    ]
    assert answer.objective == pytest.approx(min(each.objective for each in tried), rel=3e-7)


def test_tied_samples_go_together_and_never_past_the_budget():
    errors = [[9, 0], [9, 0.1], [9, 0.2], [1, 1], [-1, -1], [0.5, 0.5], [-0.5, -0.5], [0, 0], [0.2, 0.3], [-0.2, -0.3]]
    enough, short = discarded(errors, 3), discarded(errors, 2)
    assert enough.data["discarded_at"].values[:4].tolist() == [1, 1, 1, 0]
    assert short.data["box_upper"].values[0] == 9


def test_the_certificate_counts_the_samples_asked_for_even_when_ties_let_fewer_go():
    answer = discarded([[1, 1], [-1, -1]] * 20, 5)
    assert not answer.data["discarded_at"].any()
    assert answer.certificate.discarded == 5


@pytest.mark.parametrize("rule", ["greedy", "dual"])
def test_discarding_makes_an_infeasible_box_feasible(rule):
    network = network_of([100, 0], [(0, 1, 0.1, 25)], [(0, 0, 200, 10)], farms=[(1, 20, 60)])
    answer = discarded([[30], [20], [4], [-15], [-9], [0], [1], [2]], 2, rule, network)
    assert answer.status == "optimal"
    assert np.isnan(answer.data["path_objective"].values).tolist() == [True, True, False]
    assert (answer.data["box_lower"].item(), answer.data["box_upper"].item()) == (-15, 4)


def test_more_discards_than_samples_are_refused():
    with pytest.raises(pscopf.InputError, match="at least 6 samples, and there are 3"):
        discarded([[1, 1], [2, 2], [3, 3]], 5)


@pytest.mark.slow
def test_one_seed_gives_one_answer():
    def solved(seed):
        return pscopf.solve(pscopf.load_study("ieee30", {"formulation.name": "discarding", "uncertainty.seed": seed}))

    first, again, other = solved(3), solved(3), solved(4)
    assert first.data.identical(again.data)
    assert first.objective != other.objective


@pytest.mark.slow
def test_a_box_may_shrink_to_the_forecast_under_an_optimised_response():
    study = pscopf.load_study("ieee30", {"formulation.name": "discarding", "control.optimise_shares": True})
    shrunk = pscopf.solve(study, samples=[[5.0, 4.0], *[[0.0, 0.0]] * 20])
    assert shrunk.objective == pytest.approx(164.259972)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["greedy", "dual"])
def test_discarding_with_an_optimised_response_is_the_same_unscreened(rule):
    study = {
        "formulation": {"name": "discarding", "discard": 2, "rule": rule},
        "control.optimise_shares": True,
        **SETTINGS,
    }
    errors = np.random.default_rng(0).normal(0, 3, (20, 2))
    network = network_of(
        [0, 120], [(0, 1, 0.1, 70)], [(0, 0, 90, 10), (1, 0, 90, 30)], farms=[(0, 20, 40), (1, 20, 40)]
    )
    screened, full = (solve_network(network, {**study, "formulation.screening": on}, errors) for on in (True, False))
    assert full.objective == pytest.approx(screened.objective)
