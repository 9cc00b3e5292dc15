"""Each control on a grid small enough to solve by hand."""

import numpy as np
import pytest

import pscopf
from grids import REFERENCE, network_of, solve_network
from pscopf.uncertainty.certificates import BoxBound, samples_needed

# A cheap unit and a farm export over two lines of 60 MW, so 60 MW after losing one.
EXPORT = network_of([0, 100], [(0, 1, 0.1, 60)] * 2, [(0, 0, 150, 10), (1, 0, 150, 30)], farms=[(0, 70, 100)])
LINES = {"security.outages": ["line"], "control.participation": {"2": 1}}
ERRORS = np.array([[-20.0], [-5], [10], [25]])


def test_a_farm_is_capped_at_its_schedule_without_wind_errors():
    answer = solve_network(EXPORT, LINES | {"control.curtailment_price": 4})
    assert [answer.data[name].item() for name in ("wind", "cap", "spill")] == pytest.approx([60, 60, 10])
    assert answer.objective == pytest.approx(40 * 30 + 10 * 4)


@pytest.mark.parametrize("formulation", ["robust-vertex", "full-scenario"])
def test_a_cap_holds_the_wind_to_what_the_lines_carry(formulation):
    errors = np.tile(ERRORS, (100, 1))
    answer = solve_network(EXPORT, LINES | {"control.curtailment_price": 4, "formulation.name": formulation}, errors)
    built = answer.data["samples"].values
    assert [answer.data[name].item() for name in ("wind", "cap")] == pytest.approx([60, 60])
    assert answer.objective == pytest.approx(40 * 30 + 4 * (10 + built.clip(min=0).mean()))
    assert answer.data["spill"].item() == pytest.approx((built + 10).clip(min=0).mean())
    assert (answer.certificate.bound, answer.proved) == (
        ("held-out", False) if formulation == "full-scenario" else ("exact", True)
    )


def test_a_farm_that_no_limit_holds_gets_the_most_headroom_and_counts_one_face():
    settings = {
        "network.rating_scale": 5,
        "control.curtailment_price": 4,
        "uncertainty": {"source": "gaussian", "std": 0.02},
    }
    answer = solve_network(EXPORT, LINES | settings | {"network.load_scale": 3})
    assert answer.data["cap"].item() == pytest.approx(100)
    assert answer.certificate.samples == samples_needed(BoxBound(1), 0.1, 1e-4) == 88


def test_the_dual_rule_takes_the_greedy_bound_when_caps_show_it_the_samples():
    settings = {"formulation": {"name": "discarding", "rule": "dual", "discard": 2}, "control.curtailment_price": 4}
    gaussian = {"uncertainty": {"source": "gaussian", "std": 0.02}}
    network = network_of([0, 100], [(0, 1, 0.1, 60)] * 2, [(0, 0, 150, 10), (1, 0, 150, 30)], farms=[(0, 35, 50)] * 2)
    answer = solve_network(network, LINES | settings | gaussian)
    assert answer.certificate.samples == samples_needed(BoxBound(2, "exact", "greedy", 2), 0.1, 1e-4)


@pytest.mark.slow
def test_alternating_caps_and_the_response_never_loses():
    study = REFERENCE / "operation" / "curtailment.toml"
    result = pscopf.solve(pscopf.load_study(study, {"control.optimise_shares": True}))
    assert result.objective < 167.722633 - 0.1
    assert any("not proved cheapest" in warning for warning in result.warnings)
    assert pscopf.validate(result, result.data["samples"].values * 0.999).violations == 0


def test_shedding_is_never_secure_and_sets_the_price():
    weak = network_of([0, 100], [(0, 1, 0.1, 60)] * 2, [(0, 0, 150, 10)])
    answer = solve_network(weak, {"security.outages": ["line"], "control.shedding_price": 500})
    assert (answer.status, answer.secure) == ("optimal", False)
    assert [*answer.data["shedding"].values, *answer.prices.values] == pytest.approx([0, 40, 10, 500])


def test_stepped_bids_and_a_volume_cap_say_who_moves_and_why():
    units = [(0, 0, 150, 0), (1, 0, 150, 0), (1, 0, 150, 0)]
    network = network_of([0, 100], [(0, 1, 0.1, 60), (0, 1, 0.1, 200)], units)
    network.generators.schedule[:] = [100, 0, 0]
    rules = [{"match": ["2"], "up_bids": [[10, 5], [100, 50]]}, {"match": ["3"], "up_price": 20, "most_up": 12}]
    data = solve_network(network, {"security.outages": ["line"], "schedule.down_price": 1, "generator": rules}).data
    assert data["redispatch"].values == pytest.approx([-40, 28, 12])
    assert data["redispatch_cost"].values == pytest.approx([40, 10 * 5 + 18 * 50, 12 * 20])
    assert set(zip(data["redispatch_limit"].values, data["redispatch_outage"].values, strict=True)) == {
        ("line:1", "line:2")
    }


def test_an_idle_phase_shifter_stays_nearest_to_the_case_s_shift():
    settings = {
        "network.rating_scale": 5,
        "phase_shifter": [{"line": "1", "minimum": 1, "maximum": 4, "corrective": 2}],
    }
    data = solve_network(EXPORT, LINES | settings).data
    assert (data["shift"].item(), abs(data["corrective_shift"]).sum()) == pytest.approx((1, 0))


def test_angle_limits_follow_a_phase_shifter():
    network = network_of([0, 100], [(0, 1, 0.1, 500), (0, 1, 0.1, 20)], [(0, 0, 150, 10), (1, 0, 150, 30)])
    network.lines.angle_max[0] = 0.01  # so 10 MW on the line beside it, whatever the shift
    settings = {
        "security.outages": [],
        "network.angle_limits": True,
        "phase_shifter": [{"line": "1", "minimum": -2, "maximum": 2}],
    }
    assert solve_network(network, settings).data["flow"].values == pytest.approx([10 + 1000 * np.radians(2), 10])


@pytest.mark.parametrize("name", ["corrective-generation", "emergency-rating"])
def test_pooled_generators_give_the_same_answer_and_prices(name, monkeypatch):
    study = pscopf.load_study(REFERENCE / "operation" / f"{name}.toml", {"security.overload_penalty": 0.5})
    plain = pscopf.solve(study)
    monkeypatch.setattr("pscopf.model.pools.LEAST_MEMBERS", 1)
    pooled = pscopf.solve(study)
    assert pooled.size["columns"] != plain.size["columns"]
    assert pooled.objective == pytest.approx(plain.objective, rel=1e-8)
    assert pooled.prices.values == pytest.approx(plain.prices.values, abs=1e-4)
    by_limit = [
        own.data["shadow_price"].groupby(own.data["binding_limit"]).sum().to_series() for own in (pooled, plain)
    ]
    assert by_limit[0].to_dict() == pytest.approx(by_limit[1].to_dict(), abs=1e-4)


@pytest.mark.slow
def test_a_user_s_rule_on_the_shares_holds_while_caps_alternate():
    study = pscopf.load_study(REFERENCE / "operation" / "curtailment.toml", {"control.optimise_shares": True})

    def rule(model):
        model.add_constraints(model.variables["share"].sel(generator="1") <= 0.01, name="rule")

    assert pscopf.solve(study, constraints=rule).data["share"].sel(generator="1") <= 0.01 + 1e-9


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize("out", [1, 2])
def test_a_link_follows_the_wind_although_it_is_out_in_another_of_the_coupled_periods(tmp_path, out, screening):
    """Only the dear unit answers errors. The cheap one exports 60 MW less the farm's most, and 30 MW over the link."""
    units = [(0, 0, 150, 10), (1, 0, 150, 30)]
    network = network_of([0, 100], [(0, 1, 0.1, 60)] * 2, units, [(0, 1, 30)], [(0, 20, 50)])
    (tmp_path / "wind.csv").write_text("w1\n20\n20\n")
    settings = {
        "periods.forecasts": tmp_path / "wind.csv",
        "planned_outage": [{"name": "works", "elements": ["hvdc:1"], "start": out, "end": out + 1}],
        "control.hvdc_follows_wind": True,
        "formulation.screening": screening,
        "uncertainty.epsilon": 0.2,
    }
    errors = np.array([[-5.0], [10]])
    apart = solve_network(network, LINES | settings, errors)
    coupled = solve_network(network, LINES | settings | {"generator": [{"match": ["1"], "ramp": 1000}]}, errors)
    assert [period.objective for period in coupled.periods] == pytest.approx([each.objective for each in apart.periods])
    assert coupled.periods[out - 1].objective == pytest.approx(30 * 10 + 50 * 30)
    assert coupled.periods[2 - out].objective == pytest.approx(60 * 10 + 20 * 30)
