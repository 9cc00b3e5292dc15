"""Small cases whose answers can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest

import pscopf
from grids import EVERY_KIND, REFERENCE, network_of, solve_network
from pscopf.study.loading import parse_setting
from pscopf.verification.validation import count_violations

# A cheap unit sends power to a load over two parallel lines; a dear one stands beside the load.
TWIN = network_of([0, 100], [(0, 1, 0.1, 60), (0, 1, 0.1, 60)], [(0, 0, 200, 10), (1, 0, 200, 30)])
LINES = {"security.outages": ["line"]}
NONE = {"security.outages": []}


def test_the_outage_rating_holds_after_an_outage_only():
    network = replace(TWIN, lines=replace(TWIN.lines, rating=np.full(2, 40.0), rating_b=np.full(2, 90.0)))
    assert solve_network(network, LINES).dispatch.values == pytest.approx([40, 60])
    assert solve_network(network, {**LINES, "network.outage_rating": "B"}).dispatch.values == pytest.approx([80, 20])


def test_one_slack_is_shared_by_every_state_and_the_result_says_it_is_not_secure():
    answer = solve_network(TWIN, {**LINES, "security.overload_penalty": 5})
    assert answer.overloads.to_series().to_dict() == pytest.approx({"line:1": 40, "line:2": 40})
    assert (answer.cost, answer.objective, answer.secure) == (pytest.approx(1000), pytest.approx(1400), False)


def test_prices_reserves_loadings_and_shadow_prices():
    data = solve_network(TWIN, {"security.outages": ["line:1", "generator:2"]}).data
    assert data["price"].values == pytest.approx([10, 30])
    assert data["price_energy"].values == pytest.approx([30, 30])
    assert data["price_congestion"].values == pytest.approx([-20, 0])
    binding = [data[name].item() for name in ("binding_limit", "binding_outage", "shadow_price")]
    assert binding == ["line:2", "line:1", pytest.approx(20)]
    assert (data["reserve_up"].values[0], data["reserve_up_outage"].values[0]) == (pytest.approx(40), "generator:2")
    assert data["loading"].values == pytest.approx([50 / 60, 1])
    assert data["loading_outage"].values.tolist() == ["generator:2", "line:1"]


@pytest.mark.slow
@pytest.mark.parametrize("screening", [True, False])
def test_prices_equal_finite_differences_where_generator_and_load_outages_bind(screening):
    units = [(0, 0, 150, 10), (1, 0, 130, 20), (2, 0, 150, 50)]
    network = network_of([20, 40, 90], [(0, 1, 0.1, 70), (1, 2, 0.1, 200), (0, 2, 0.1, 55)], units, farms=[(1, 10, 30)])
    settings = {"security.outages": ["generator", "load"], "formulation.screening": screening}
    errors = np.array([[-4.0], [6.0]])
    answer = solve_network(network, settings, errors)
    assert {label.split(":")[0] for label in answer.data["binding_outage"].values} == {"generator", "load"}

    def change(**parts):
        return (solve_network(replace(network, **parts), settings, errors).objective - answer.objective) / 1e-3

    for bus in range(3):
        buses = replace(network.buses, load=network.buses.load + 1e-3 * (np.arange(3) == bus))
        assert answer.prices.values[bus] == pytest.approx(change(buses=buses), abs=1e-4)
    for at, label in enumerate(network.lines.label):
        lines = replace(network.lines, rating=network.lines.rating + 1e-3 * (np.arange(3) == at))
        shadow = answer.data["shadow_price"].values[answer.data["binding_limit"].values == f"line:{label}"].sum()
        assert shadow == pytest.approx(-change(lines=lines), abs=1e-4)


def test_angle_limits_warn_or_hold():
    network = replace(TWIN, lines=replace(TWIN.lines, angle_max=np.full(2, 0.03)))
    assert "angle limits of lines 1, 2" in solve_network(network, NONE).warnings[0]
    held = solve_network(network, {**NONE, "network.angle_limits": True})
    assert (held.dispatch.values, held.warnings) == (pytest.approx([60, 40]), ())


def test_a_rating_of_zero_is_no_capacity():
    network = replace(TWIN, lines=replace(TWIN.lines, rating=np.zeros(2)))
    assert solve_network(network, LINES).dispatch.values == pytest.approx([0, 100])


def test_unbounded_units_take_the_area_s_demand_as_their_range():
    units = replace(
        TWIN.generators, minimum=np.array([-np.inf, 0]), maximum=np.full(2, np.inf), quadratic=np.full(2, 0.5)
    )
    answer = solve_network(replace(TWIN, generators=units), LINES)
    assert answer.network.generators.participation.tolist() == [200, 100]
    assert answer.dispatch.values == pytest.approx([60, 40], abs=1e-4)


def test_a_bridge_is_shed_or_skipped_and_the_result_says_which():
    network = network_of(
        [50, 0, 0], [(0, 1, 0.1, 99), (0, 1, 0.1, 99), (1, 2, 0.1, 99)], [(2, 0, 90, 1), (0, 0, 40, 5)]
    )
    shed, skipped = (solve_network(network, {**LINES, "security.islanding": way}) for way in ("shed", "skip"))
    assert (shed.status, shed.data["shed"].values.tolist()) == ("infeasible", ["line:3"])
    assert (skipped.status, skipped.data["skipped"].values.tolist()) == ("optimal", ["line:3"])


def test_samples_are_clipped_to_the_farm():
    network = network_of([100], [], [(0, 0, 200, 1)], farms=[(0, 10, 25)])
    data = solve_network(network, NONE, np.array([[-50.0], [50.0]])).data
    assert (data["box_lower"].item(), data["box_upper"].item()) == (-10, 15)


def test_the_forecast_counts_even_outside_the_box():
    network = network_of([100, 0], [(0, 1, 0.1, 30)], [(0, 0, 200, 9), (1, 0, 200, 1)], farms=[(1, 20, 40)])
    settings = {**NONE, "control.participation": {"1": 1}}
    assert solve_network(network, settings, np.array([[-8.0], [-5.0]])).dispatch.values == pytest.approx([70, 10])


ONSHORE = [(0, 0, 150, 10), (0, 0, 150, 20)]
ERRORS = np.array([[-8.0], [5.0]])


@pytest.mark.slow
@pytest.mark.parametrize("hvdc", ["corrective", "preventive"])
@pytest.mark.parametrize("cable", [False, True])
def test_an_offshore_farm_on_a_link_that_follows_the_wind(hvdc, cable):
    lines = [(1, 2, 0.1, 60)] * cable
    network = network_of([100, 0, 0][: 2 + cable], lines, ONSHORE, [(1, 0, 60)], [(1 + cable, 30, 60)])
    settings = {"security.outages": ["line", "generator", "hvdc", "wind"], "control.hvdc": hvdc}
    stuck = solve_network(network, settings, ERRORS)
    assert any(cure.endswith("set control.hvdc_follows_wind=true.") for cure in stuck.diagnosis.cures)
    answer = solve_network(network, {**settings, "control.hvdc_follows_wind": True}, ERRORS)
    assert (answer.hvdc.item(), answer.data["link_gain"].item()) == pytest.approx((30, 1))
    assert answer.dispatch.values == pytest.approx([67.5, 2.5])
    assert count_violations(answer, ERRORS).violations == 0
    assert count_violations(answer, ERRORS + 1).violations == 1


@pytest.mark.slow
def test_an_area_without_agc_is_named_with_the_outages_to_leave_out():
    network = network_of([50, 20], [], ONSHORE, [(0, 1, 60)])
    diagnosis = solve_network(network, {"security.outages": EVERY_KIND}).diagnosis
    assert diagnosis.cause == "n-1"
    assert "the area of bus 2 is off by 20 MW" in diagnosis.message
    assert diagnosis.cures == (
        "To shed load as a last resort, set control.shedding_price=5000.",
        'To leave out the outages that no dispatch survives, set security.exclude=["hvdc:1"].',
    )
    assert solve_network(network, {"security.exclude": ["hvdc:1"]}).corrective.sel(
        outage="load:2"
    ).item() == pytest.approx(-20)


def test_an_area_with_demand_and_no_supply_is_an_error():
    with pytest.raises(pscopf.InputError, match="area of buses 2, 3 has 12 MW of demand and no supply"):
        solve_network(network_of([5, 5, 7], [(1, 2, 0.1, 9)], ONSHORE))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rating", "cause", "outage", "missing"),
    [(35, "base", "base", 5), (60, "n-1", "line:2", 20), (85, "wind", "line:2", 3)],
)
def test_the_diagnosis_finds_the_cause_and_its_cures_work(rating, cause, outage, missing):
    network = network_of([0, 100], [(0, 1, 0.1, rating)] * 2, ONSHORE, farms=[(1, 20, 40)])
    diagnosis = solve_network(network, LINES, ERRORS).diagnosis
    unmet = next(item for item in diagnosis.unmet if item.limit == "line:1")
    assert (diagnosis.cause, unmet.outage, unmet.megawatts) == (cause, outage, pytest.approx(missing))
    changes = [parse_setting(cure.split(", set ")[1].removesuffix(".")) for cure in diagnosis.cures]
    assert changes == [
        {"control.shedding_price": 5000},
        {"security.overload_penalty": 1000},
        {"network.rating_scale": pytest.approx(88 / rating, abs=0.01)},
    ]
    assert [solve_network(network, LINES | change, ERRORS).secure for change in changes] == [False, False, True]


@pytest.mark.slow
def test_too_much_wind_is_cured_by_caps_before_wider_limits():
    network = network_of([0, 100], [(0, 1, 0.1, 60)] * 2, [(1, 0, 150, 30)], farms=[(0, 58, 100)])
    diagnosis = solve_network(network, LINES, ERRORS).diagnosis
    assert (diagnosis.cause, diagnosis.cures[0]) == ("wind", "To cap the wind farms, set control.curtailment_price=10.")
    assert not any("shedding" in cure for cure in diagnosis.cures)


def test_too_little_generation_is_the_base_case_s_fault():
    diagnosis = solve_network(TWIN, {**LINES, "network.load_scale": 5, "security.overload_penalty": 1000}).diagnosis
    assert (diagnosis.cause, diagnosis.unmet[0].megawatts) == ("base", pytest.approx(100))
    assert "network.load_scale" in diagnosis.cures[-1]


@pytest.mark.slow
def test_full_scenario_is_no_larger_for_ten_thousand_samples_than_for_a_hundred():
    study = pscopf.load_study(REFERENCE / "two-areas.toml", {"formulation.name": "full-scenario"})
    errors = np.random.default_rng(0).uniform(-5, 5, (10_000, 2))
    few, many = (pscopf.build_model(study, samples=errors[:count]) for count in (100, 10_000))
    assert few.shape == many.shape
    assert pscopf.solve(study, samples=errors).size["rows"] < few.ncons


def unlimited(network):
    return replace(
        network, generators=replace(network.generators, minimum=np.full(2, -np.inf), maximum=np.full(2, np.inf))
    )


def test_units_without_limits_trade_as_far_as_the_lines_allow():
    assert solve_network(unlimited(TWIN), NONE).dispatch.values == pytest.approx([120, -20])
    unrated = replace(TWIN, lines=replace(TWIN.lines, rating=np.full(2, np.inf)))
    with pytest.raises(pscopf.InputError, match="cost falls without end"):
        solve_network(unlimited(unrated), NONE)


def test_a_surplus_is_diagnosed_even_when_an_unlimited_unit_is_paid_to_run():
    diagnosis = solve_network(network_of([10], [], [(0, 25, np.inf, -5)]), NONE).diagnosis
    assert (diagnosis.cause, diagnosis.unmet[0].megawatts) == ("base", pytest.approx(15))


@pytest.mark.slow
def test_an_offshore_connection_that_goes_dark_is_listed_and_one_that_cannot_is_named():
    settings = {"security.outages": ["hvdc"], "control.hvdc_follows_wind": True}
    offshore, manned = (
        network_of([100, 0], [], units, [(1, 0, 60)], [(1, 30, 60)]) for units in (ONSHORE, [*ONSHORE, (1, 0, 0, 0)])
    )
    assert solve_network(offshore, settings, ERRORS).data["shed"].values.tolist() == ["hvdc:1"]
    assert 'security.exclude=["hvdc:1"]' in solve_network(manned, settings, ERRORS).diagnosis.cures[-1]
