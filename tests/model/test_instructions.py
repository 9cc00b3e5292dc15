"""Reserves, few moves and whole taps, worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

import pscopf
from grids import REFERENCE
from pscopf.verification.plans import audit


def study(tmp_path, schedule, *more, dispatch="50,30,20"):
    """Three units at one bus, of which the first is the cheapest, serve 100 MW."""
    grid = pscopf.Grid(
        buses={"load": [0, 100]},
        lines={"from_bus": [1, 1], "to_bus": 2, "reactance": 0.1, "rating": 500},
        generators={"bus": 1, "maximum": [58, 60, 60], "cost": [10, 20, 40], "participation": [2, 1, 1]},
    )
    (tmp_path / "market.csv").write_text(f"1,2,3\n{dispatch}\n")
    base = {"network.case": grid, "security.outages": ["line"], "solver.gap": 0}
    return pscopf.load_study(base, {"schedule": {"file": tmp_path / "market.csv", **schedule}}, *more)


@pytest.mark.parametrize(
    ("schedule", "dispatch", "paid"),
    [
        ({}, [58, 42, 0], 0),
        ({"most_moves": 2}, [50, 50, 0], 0),
        ({"most_moves": 1}, [50, 30, 20], 0),
        ({"least_move": 10}, [50, 50, 0], 0),
        ({"least_move": 21}, [50, 30, 20], 0),
        ({"move_price": 70}, [58, 42, 0], 210),
        ({"move_price": 90}, [50, 50, 0], 180),
    ],
)
def test_moves(tmp_path, schedule, dispatch, paid):
    result = pscopf.solve(study(tmp_path, schedule))
    assert result.dispatch.values == pytest.approx(dispatch)
    assert result.objective == pytest.approx(np.dot(dispatch, [10, 20, 40]) + paid)


def test_a_stop_and_a_return_to_a_limit_may_be_small(tmp_path):
    """Unit 1 is scheduled 2 MW above its maximum. Unit 3 gives 4 MW, and may stop only if it is committable."""
    small = {"least_move": 5}
    assert pscopf.solve(study(tmp_path, small, dispatch="60,36,4")).dispatch.values == pytest.approx([55, 41, 4])
    stops = {"generator": [{"match": ["3"], "committable": True}]}
    result = pscopf.solve(study(tmp_path, small, stops, dispatch="60,36,4"))
    assert result.dispatch.values == pytest.approx([58, 42, 0]) and result.data["stop"].item() == 1
    planted = replace(
        result, data=result.data.assign(dispatch=("generator", [57.0, 39, 4]), commitment=("committable", [1.0]))
    )
    assert [breach.limit for breach in audit([planted]).breaches] == ["move:1", "move:2"]
    fewer = replace(result, study=study(tmp_path, {"most_moves": 2}, stops, dispatch="60,36,4"))
    assert [breach.limit for breach in audit([fewer]).breaches] == ["schedule:most_moves"]


def test_too_few_moves_are_named(tmp_path):
    with pytest.raises(pscopf.InputError, match=r"schedule.most_moves: is 0, but 1 .* limits: 1\."):
        pscopf.solve(study(tmp_path, {"most_moves": 0}, dispatch="60,36,4"))
    with pytest.raises(pscopf.InputError, match=r"schedule.most_moves: no unit .* Give schedule.file"):
        pscopf.solve(study(tmp_path, {"most_moves": 3, "file": None}))
    short = pscopf.solve(study(tmp_path, {"most_moves": 1}, {"network.load_scale": 1.5}))
    assert "To move more units, set schedule.most_moves=none." in short.diagnosis.cures


def windy(tmp_path, *rules, **control):
    wind = {"wind": [{"name": "w", "bus": 2, "forecast": 20, "capacity": 40}], "generator": list(rules)}
    return study(tmp_path, {}, wind, {"control": {"participation": "case", **control}})


ERRORS = [[-8.0], [4.0]]


def test_prices_of_reserve_decide_who_follows_the_wind(tmp_path):
    prices = [{"match": [unit], "reserve_up_price": price} for unit, price in (("1", 1), ("2", 3), ("3", 9))]
    fixed = pscopf.solve(windy(tmp_path, *prices), samples=ERRORS).to_dict()
    assert [each["cost"] for each in fixed["reserves"].values()] == pytest.approx([4 * 1, 2 * 3, 2 * 9])
    assert fixed["cost_parts"]["reserves"] == pytest.approx(28)
    assert {each["limit"] for each in fixed["binding"]} == {"generator:1", "generator:3"}
    # Headroom on unit 1 would cost 10 more for each MW, and unit 3 would have to run.
    chosen = pscopf.solve(windy(tmp_path, *prices, optimise_shares=True), samples=ERRORS)
    assert chosen.data["share"].values == pytest.approx([0, 1, 0])
    assert chosen.objective == pytest.approx(58 * 10 + 22 * 20 + 8 * 3)


def test_a_limit_on_reserve_is_hard_and_passing_it_is_a_violation(tmp_path):
    def limited(most):
        return windy(tmp_path, {"match": ["2"], "most_reserve_up": most})

    result = pscopf.solve(limited(2.5), samples=ERRORS)
    assert pscopf.validate(result, [[-9.0], [-11.0]]).limits["share"]["generator:2"] == 0.5
    for penalty in (None, 10):
        tight = pscopf.solve(pscopf.load_study(limited(1.5), {"security.overload_penalty": penalty}), samples=ERRORS)
        assert [(each.limit, each.megawatts) for each in tight.diagnosis.unmet] == [("generator:2", pytest.approx(0.5))]


def test_a_correction_that_cancels_agc_is_warned_of(tmp_path):
    rules = {"generator": [{"match": ["1"], "reserve_up_price": 5}, {"match": ["2"], "corrective": 60}]}
    lost = {"security.outages": ["generator:3"], "generator.3.minimum": 20, "control.participation": "case"}
    rules["generator"].append({"match": ["3"]})
    on_paper = pscopf.solve(study(tmp_path, {}, rules, lost))
    assert on_paper.data["reserve_up"].sel(generator="1") == pytest.approx(0, abs=1e-6)
    assert "emergency_rating" in " ".join(on_paper.warnings)
    held = pscopf.solve(study(tmp_path, {}, rules, lost, {"security.emergency_rating": 1.2}))
    assert held.data["reserve_up"].sel(generator="1") == pytest.approx(20 * 2 / 3) and not held.warnings


def test_the_verifier_finds_a_reserve_that_is_too_small(tmp_path, monkeypatch):
    from pscopf.results import explanation

    reserves = explanation._reserves
    monkeypatch.setattr(
        explanation, "_reserves", lambda scan: (found := reserves(scan)) | {"reserve_up": found["reserve_up"] / 2}
    )
    with pytest.raises(pscopf.SolverError, match="independent power flow finds generator 2"):
        pscopf.solve(windy(tmp_path, {"match": ["2"], "reserve_up_price": 1}), samples=ERRORS)


def shifted(entry, *more):
    """Each degree takes 8.727 MW off line 1, which would carry 50 of its 30."""
    grid = pscopf.Grid(
        buses={"load": [0, 100]},
        lines={"from_bus": [1, 1], "to_bus": 2, "reactance": 0.1, "rating": [30, 75]},
        generators={"bus": [1, 2], "maximum": 200, "cost": [10, 20]},
    )
    shifter = {"line": "1", "minimum": -4, "maximum": 4} | entry
    return pscopf.load_study({"network.case": grid, "formulation.name": "opf", "phase_shifter": [shifter]}, *more)


def test_a_shifter_stands_on_whole_steps_from_its_minimum():
    """Free, it takes 2.3°. At 2° line 1 is full, and at 3.5° line 2 is, at a higher cost."""
    per_degree, result = 500 * np.pi / 180, pscopf.solve(shifted({"step": 1.5}))
    assert (result.shift.item(), result.data["tap"].item()) == pytest.approx((2, 4))
    assert result.dispatch.values[0] == pytest.approx(2 * (30 + 2 * per_degree))
    planted = replace(result, data=result.data.assign(shift=("shifter", [2.3])))
    assert [breach.limit for breach in audit([planted]).breaches] == ["tap:1"]


def test_uneven_taps_are_each_a_choice():
    network = pscopf.solve(shifted({"step": 1.0, "corrective": 2})).network
    uneven = replace(
        network.taps.take(np.arange(4)), degrees=np.array([-1, 0.5, 2.4, 2.9]), position=np.arange(7.0, 11)
    )
    result = pscopf.solve({"network.case": replace(network, taps=uneven), "formulation.name": "opf"})
    assert (result.shift.item(), result.data["tap"].item()) == pytest.approx((2.4, 9))
    assert "taps are not even" in " ".join(result.warnings)


def test_corrections_are_whole_steps():
    result = pscopf.solve(REFERENCE / "planning/taps.toml")
    steps = (result.corrective_shift / [1.6, 1.5]).values
    assert set(np.abs(steps).round(6).ravel()) == {0, 1}
    assert "no whole step fits" in " ".join(pscopf.solve(shifted({"step": 1.5, "corrective": 1})).warnings)


@pytest.mark.parametrize(
    ("step", "complaint"), [(0, "greater than 0"), (-1, "greater than 0"), (1e-5, "more than 1,000 taps")]
)
def test_a_bad_step_names_its_line(step, complaint):
    with pytest.raises(pscopf.InputError, match=f"phase_shifter.1.*{complaint}"):
        shifted({"step": step})
