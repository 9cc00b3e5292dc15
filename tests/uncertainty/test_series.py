"""Fleets, solar and uncertain load; ensembles and quantiles; pooled records; and paths. All data is synthetic."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import norm

import operating
import pscopf
from grids import REFERENCE
from pscopf.cli.main import main
from pscopf.testing import assert_lawful
from pscopf.uncertainty.certificates import BoxBound, samples_needed
from pscopf.uncertainty.pooling import PooledErrors
from pscopf.verification.verifier import Verifier

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")

# Unit 1 is cheap and has all of AGC, so it stands below its 200 MW by just the margin for a fall in the wind.
GRID = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 100 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 300 0 0 0 2 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 999 -999 1 100 1 200 0; 2 0 0 999 -999 1 100 1 400 0; 1 6 0 0 0 1 100 1 60 0; 2 24 0 0 0 1 100 1 40 0];
mpc.branch = [1 2 0.01 0.1 0 500 0 0 0 0 1 -360 360; 1 2 0.01 0.1 0 500 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0; 2 0 0 2 0 0; 2 0 0 2 0 0];
"""
FLEET = {"name": "coast", "match": ["3", "4"]}
FARM = {
    "wind": [{"name": "coast", "bus": 1, "forecast": 50, "capacity": 100}],
    "generator": [{"match": ["3", "4"], "on": False}],
}


def study(folder, *overlays):
    base = {"network.case": operating.written(folder, "two.m", GRID), "security.outages": ["line"]}
    return pscopf.load_study(base, {"control": {"participation": {"1": 1}}}, *overlays)


def margin(result):
    return 200 - result.dispatch.sel(generator="1").values


def test_a_fleet_s_members_take_their_share_clipped_around_their_own_forecasts(tmp_path):
    result = pscopf.solve(study(tmp_path, {"wind": [FLEET]}), samples=[[-20.0], [50.0]])
    assert result.network.farms.forecast.tolist() == [6, 24]
    assert result.data["samples"].values.tolist() == [[-6, -8], [30, 16]] and margin(result) == pytest.approx(14)
    assert_lawful(result)
    assert result.to_grid()["gen"][:, 1] == pytest.approx([186, 184, 6, 24])
    # A fall of 25 MW takes 6 and 10.
    assert pscopf.validate(result, [[-19.0], [-25.0]]).violations == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"formulation.name": "robust-vertex"},
        {"formulation": {"name": "discarding", "discard": 3}},
        {"formulation": {"name": "discarding", "discard": 3, "rule": "dual"}},
        *(
            pytest.param({"formulation.name": name}, marks=pytest.mark.slow)
            for name in ("calibrated", "full-scenario", "cvar")
        ),
    ],
    ids=str,
)
def test_a_fleet_that_is_never_clipped_is_one_farm_to_every_formulation(settings, tmp_path):
    gaussian = {"uncertainty": {"source": "gaussian", "std": 0.02}}
    fleet = pscopf.solve(study(tmp_path, {"wind": [FLEET | {"forecast": 50}]}, gaussian, settings))
    farm = pscopf.solve(study(tmp_path, FARM, gaussian, settings))
    assert fleet.certificate == farm.certificate and margin(fleet) == pytest.approx(margin(farm)) and margin(farm) > 2
    if settings == {"formulation.name": "robust-vertex"}:
        assert fleet.certificate.samples == samples_needed(BoxBound(2), 0.1, 1e-4)


def test_tables_may_give_a_fleet_or_its_members(tmp_path):
    fleet = operating.written(tmp_path, "fleet.csv", "time,coast\n2030-01-01 00:00,50\n2030-01-01 01:00,10\n")
    mixed = operating.written(tmp_path, "mixed.csv", "time,coast,4\n2030-01-01 00:00,50,3\n2030-01-01 01:00,10,9\n")
    whole, own = (
        pscopf.solve(study(tmp_path, {"wind": [FLEET], "periods.forecasts": path})) for path in (fleet, mixed)
    )
    assert whole.wind.values.tolist() == [[30, 20], [6, 4]] and own.wind.values.tolist() == [[30, 3], [6, 9]]
    assert whole.secure and own.secure
    came = operating.written(tmp_path, "came.csv", "time,coast\n2030-01-01 00:00,49\n2030-01-01 01:00,11\n")
    assert [each.violations for each in pscopf.validate(whole, actuals=came).periods.values()] == [1, 0]


def with_carriers():
    network = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    network.add("Bus", ["a", "b"])
    network.add("Line", ["ab", "ba"], bus0="a", bus1="b", x=0.1, s_nom=500)
    network.add("Load", "town", bus="b", p_set=100)
    network.add("Generator", "gas", bus="a", p_nom=200, marginal_cost=50, carrier="gas")
    network.add("Generator", "roof", bus="b", p_nom=20, p_max_pu=[0, 0.5], carrier="solar")
    network.add("Generator", "ridge", bus="a", p_nom=40, p_max_pu=[0.5, 0.25], carrier="onwind")
    return network


@pytest.mark.slow
def test_init_proposes_fleets_with_the_grid_s_own_forecasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = with_carriers()
    grid.add("Generator", "unbuilt", bus="b", carrier="offwind", p_nom=0)
    grid.export_to_netcdf("grid.nc")
    assert main(["init", "grid.nc", "--out", "study.toml"]) == 0
    result = pscopf.solve(pscopf.load_study("study.toml", {"security.outages": ["line"]}))
    assert result.wind.to_pandas().to_dict("list") == {"ridge": [20, 10], "roof": [0, 10]}
    assert "1 farm, 1 solar plant" in repr(result) and result.describe("wind:roof") == "solar plant roof (bus b)"
    operating.written(tmp_path, "errors.csv", "onwind\n" + "\n".join(map(str, np.linspace(-9, 9, 30))))
    assert main(["init", "grid.nc", "--errors", "errors.csv", "--out", "errors.toml"]) == 0
    network = pscopf.solve(pscopf.load_study("errors.toml", {"security.outages": ["line"]})).network
    assert network.farms.series.tolist() == ["onwind"] and network.generators.participation.tolist() == [200, 0, 0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"wind": [{"name": "sea", "carrier": "offwind"}]},
            r"wind.sea.carrier: no generator has the carrier 'offwind'",
        ),
        (
            {"wind": [FLEET], "solar": [{"name": "sun", "match": ["4"]}]},
            r"solar.sun: generator 4 belongs to 'coast' too",
        ),
        ({"wind": [FLEET], "uncertain_load": [{"name": "coast"}]}, "coast"),
        (
            {"uncertain_load": [{"name": "city", "region": 7}]},
            r"uncertain_load.city.region: the case has no region '7'",
        ),
        ({"uncertain_load": [{"name": "city", "buses": []}]}, r"uncertain_load.city: none of its buses has any load"),
        ({"uncertain_load": [{"name": "city"}], "wind": [FLEET]}, r"errors.csv: has no column for 'city'"),
    ],
)
def test_bad_series_are_named(tables, message, tmp_path):
    errors = {"uncertainty": {"source": "errors", "file": operating.written(tmp_path, "errors.csv", "coast\n3\n-4\n")}}
    with pytest.raises(pscopf.InputError, match=message):
        pscopf.solve(study(tmp_path, tables, errors))


def test_a_load_s_error_is_never_clipped_and_goes_with_its_load(tmp_path):
    tables = {
        "uncertain_load": [{"name": "all"}],
        "security.outages": ["line", "load:1"],
        "generator": FARM["generator"],
    }
    result = pscopf.solve(
        study(tmp_path, tables, {"generator": [{"match": ["1"], "minimum": -999}]}), samples=[[-500.0], [40.0]]
    )
    assert result.data["box_lower"].values == [-500] and margin(result) == pytest.approx(40)
    states = result.states([40.0])
    assert states["demand"].sel(outage=["base", "load:1"]).values.tolist() == [[110, 0], [330, 330]]
    assert states["output"].sel(generator="1", outage="load:1") == pytest.approx(160 + 30 - 100)
    assert "1 uncertain load" in repr(result) and len(result.to_grid()["gen"]) == 4
    result.save(tmp_path / "plan.nc")
    assert pscopf.validate(pscopf.load_result(tmp_path / "plan.nc"), [[39.0], [41.0]]).violations == 1


@pytest.mark.parametrize("control", [{}, {"optimise_shares": True}, {"hvdc_follows_wind": True}], ids=str)
def test_uncertain_load_across_two_areas_obeys_the_laws(control):
    result = pscopf.solve(pscopf.load_study(REFERENCE / "planning" / "uncertain-load.toml", {"control": control}))
    assert_lawful(result)
    assert result.objective <= 3967.2305
    wide = np.random.default_rng(0).normal(0, 6, (200, 4))
    fast, plain = (Verifier.of(result, plain).broken(wide) for plain in (False, True))
    assert (fast == plain).all() and 0 < fast.mean() < 1


def test_a_load_s_error_is_demand_in_ac_too(tmp_path):
    tables = {"uncertain_load": [{"name": "city", "region": 2}], "security.ac": True, "network.rating_scale": 0.2}
    result = pscopf.solve(study(tmp_path, tables), samples=[[-5.0], [30.0]])
    assert result.secure and result.ac.worst_wind.limit.startswith("line:") and abs(result.ac.worst_wind.excess) < 1


def weather(days, seed=0, memory=0.9):
    """Hourly forecasts, the true spread of their errors, and what came. Errors are alike from hour to hour."""
    rng, times = np.random.default_rng(seed), pd.date_range("2029-01-01", periods=24 * days, freq="h", name="time")
    forecast = 50 + 25 * np.sin(np.arange(len(times)) / 7)
    spread = forecast / 15
    return (
        times,
        forecast,
        spread,
        forecast + spread * lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(len(times))),
    )


def test_pooled_errors_have_the_spread_of_today_s_forecast():
    _, forecast, _, actual = weather(700, memory=0)
    is_night = np.arange(len(forecast)) % 24 < 12
    forecast, errors = (np.where(is_night, 0, each)[:, None] for each in (forecast, actual - forecast))
    pooled = PooledErrors(forecast, errors, np.arange(len(forecast)) // 24 % 4 == 0, 0)
    # The nights, which have no error, would else halve the tails' weight.
    for today in (30, 70):
        tails = np.quantile(pooled.at(np.array([today], float)), [0.05, 0.95])
        assert tails == pytest.approx(norm.ppf([0.05, 0.95]) * today / 15, rel=0.15)


def history(folder, days):
    times, forecast, _, actual = weather(days)
    for name, values in (("forecast", forecast), ("actual", actual)):
        pd.DataFrame({"coast": values}, times).to_csv(folder / f"{name}.csv")
    return {"source": "history", "forecast_file": folder / "forecast.csv", "actual_file": folder / "actual.csv"}


def hours(folder, count, first="2031-03-01 06:00"):
    times = pd.date_range(first, periods=count, freq="h", name="time")
    pd.DataFrame({"coast": np.linspace(40, 60, count)}, times).to_csv(folder / "today.csv")
    return {"periods.forecasts": folder / "today.csv"}


@pytest.mark.slow
def test_a_pooled_record_spends_more_of_the_risk_than_the_nearest_hours(tmp_path):
    tables = FARM | {"uncertainty": history(tmp_path, 365), "formulation.name": "calibrated"}
    result = pscopf.solve(study(tmp_path, tables))
    assert result.certificate.epsilon == 0.1 and result.certificate.days == 273
    nearest = pscopf.solve(study(tmp_path, tables, {"uncertainty.pooled": False}))
    assert margin(result) < margin(nearest) and 0.03 < norm.cdf(-margin(result) / (50 / 15)) < 0.1
    loose = pscopf.solve(study(tmp_path, tables, {"uncertainty.beta": 0.1}))
    assert [any("resized" in text for text in each.warnings) for each in (result, nearest, loose)] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("name", ["robust-vertex", pytest.param("calibrated", marks=pytest.mark.slow)])
def test_the_horizon_s_guarantee_holds_where_the_period_s_fails(name, tmp_path):
    def solved(guarantee):
        errors = {"source": "gaussian", "std": 0.05, "guarantee": guarantee, "epsilon": 0.1}
        result = pscopf.solve(
            study(tmp_path, FARM, hours(tmp_path, 12), {"uncertainty": errors, "formulation.name": name})
        )
        return result, 1 - norm.cdf(margin(result) / 5).prod()  # the hours' errors are independent

    (whole, risk), (_, risk_of_each_alone) = solved("horizon"), solved("period")
    assert risk < 0.1 and risk < risk_of_each_alone and (name == "robust-vertex" or risk_of_each_alone > 0.5)
    assert "for all the periods together" in " ".join(repr(whole).split())
    whole.save(tmp_path / "plan.nc")
    tested = pscopf.validate(pscopf.load_result(tmp_path / "plan.nc"))
    assert tested.by_paths and tested.probability == pytest.approx(risk, abs=0.01)
    if name == "robust-vertex":
        assert whole.certificate.samples == samples_needed(BoxBound(24), 0.1, 1e-4)


def test_a_path_is_a_recorded_day_from_the_first_period_s_time(tmp_path):
    times = pd.date_range("2029-01-01", periods=24 * 3, freq="h", name="time")
    pd.DataFrame({"coast": -np.arange(len(times)) / 10}, times).to_csv(tmp_path / "errors.csv")
    errors = {"source": "errors", "file": tmp_path / "errors.csv", "guarantee": "horizon", "samples": "all"}
    result = pscopf.solve(study(tmp_path, FARM, hours(tmp_path, 3, "2031-03-01 23:00"), {"uncertainty": errors}))
    paths = np.hstack([period.data["samples"] for period in result.periods])
    assert -10 * paths == pytest.approx(np.array([[23, 24, 25], [47, 48, 49]]))


def test_paths_from_history_a_chain_and_python(tmp_path):
    def paths(errors, samples=None):
        tables = {"uncertainty": errors | {"guarantee": "horizon"}}
        result = pscopf.solve(study(tmp_path, FARM, hours(tmp_path, 3), tables), samples=samples)
        return np.hstack([period.data["samples"] for period in result.periods])

    recorded = paths(history(tmp_path, 200))
    assert len(recorded) == samples_needed(BoxBound(6), 0.1, 1e-4) and np.corrcoef(recorded.T)[0, 1] == pytest.approx(
        0.9, abs=0.05
    )
    run = paths({"source": "markov", "file": tmp_path / "actual.csv", "horizon": 1})
    assert run[:, 2].std() > 1.4 * run[:, 0].std()
    persistent = paths({"source": "gaussian", "std": 0.05, "persistence": 0.6})
    assert np.corrcoef(persistent.T)[0, 1] == pytest.approx(0.6, abs=0.12)
    assert paths({}, recorded[:9, :, None]) == pytest.approx(recorded[:9])
    with pytest.raises(pscopf.InputError, match=r"must be \(samples, 3, 1\)"):
        paths({}, recorded)


def ensemble(folder, days, level="member", narrow=0.5):
    """Its width is right in shape, but too narrow. Of the last two hours, the second is three times as uncertain."""
    times, forecast, spread, actual = weather(days)
    forecast[-2:], spread[-2:] = 50, [2, 6]
    scores = norm.ppf((np.arange(12) + 0.5) / 12 if level == "member" else [0.1, 0.5, 0.9])
    names = list(range(12)) if level == "member" else ["P10", "P50", "P90"]
    values = (forecast[:, None] + narrow * spread[:, None] * scores)[..., None]
    array = xr.DataArray(values, {"time": times, level: names, "series": ["coast"]})
    array.isel(series=0, drop=True).to_dataframe("coast").to_csv(folder / "spread.csv")
    pd.DataFrame({"coast": actual}, times)[:-2].to_csv(folder / "actual.csv")
    pd.DataFrame({"coast": 50}, times[-2:]).to_csv(folder / "today.csv")
    source = {"source": "ensemble" if level == "member" else "quantiles", "file": folder / "spread.csv"}
    return array, FARM | {"periods.forecasts": folder / "today.csv", "uncertainty": source}


@pytest.mark.parametrize("level", [pytest.param("member", marks=pytest.mark.slow), "quantile"])
def test_the_record_widens_a_forecast_that_is_too_narrow(level, tmp_path):
    array, tables = ensemble(tmp_path, 200, level)
    tables = study(tmp_path, tables, {"uncertainty.actual_file": tmp_path / "actual.csv"})
    result = pscopf.solve(tables)
    samples = np.hstack([period.data["samples"] for period in result.periods])
    assert samples.std(axis=0) == pytest.approx([2, 6], rel=0.15) and result.certificate.epsilon == 0.1
    assert margin(pscopf.solve(tables, samples=array)) == pytest.approx(margin(result))


def test_with_no_record_members_earn_little_and_quantiles_nothing(tmp_path):
    members = pscopf.solve(study(tmp_path, ensemble(tmp_path, 1)[1]))
    assert margin(members) == pytest.approx(norm.ppf(11.5 / 12) * np.array([1, 3]))
    assert members.certificate.samples == 12 and members.certificate.epsilon > 0.6
    assert "like one more of them" in " ".join(members.warnings)
    quantiles = pscopf.solve(study(tmp_path, ensemble(tmp_path, 1, "quantile")[1]))
    assert margin(quantiles) == pytest.approx(norm.ppf(0.9) * np.array([1, 3]))
    assert "samples-dependent" in operating.codes(quantiles, "caveat")


@pytest.mark.parametrize(
    ("level", "edit", "message"),
    [
        ("member", lambda table: table.drop(17), r"'coast, member 5' at 2029-01-01T01:00"),
        ("member", lambda table: table.rename(columns={"member": "run"}), "has no column 'member'"),
        ("member", lambda table: table[:-12], "has no forecast for 2029-01-01T23:00"),
        ("quantile", lambda table: table.replace({"P10": "P90", "P90": "P10"}), "for 'coast' at .* P10 is above P50"),
        ("quantile", lambda table: table.replace({"P10": "low"}), "'low' is no quantile"),
        ("quantile", lambda table: table.replace({"P10": ""}), "a row has nothing in the column 'quantile'"),
        ("quantile", lambda table: table.replace({"P10": "9.5E-01"}), "P90 is above 9.5E-01"),
        ("quantile", lambda table: table.replace({"P10": "50"}), "Give each once"),
        ("quantile", lambda table: table.replace({"P90": "P150"}), "from P0 to P100"),
    ],
)
def test_bad_forecasts_are_named(level, edit, message, tmp_path):
    tables = ensemble(tmp_path, 1, level)[1]
    edit(pd.read_csv(tmp_path / "spread.csv")).to_csv(tmp_path / "spread.csv", index=False)
    with pytest.raises(pscopf.InputError, match=message):
        pscopf.solve(study(tmp_path, tables))


def test_quantiles_may_run_from_0_to_1_and_members_may_be_sorted(tmp_path):
    array, tables = ensemble(tmp_path, 1, "quantile")
    outer = pscopf.solve(study(tmp_path, tables), samples=array.assign_coords(quantile=[0, 0.5, 1]))
    assert margin(outer) == pytest.approx(norm.ppf(0.9) * np.array([1, 3]))
    ranked = array.isel(quantile=[1] * 50).drop_vars("quantile").rename(quantile="member")
    ranked = ranked + xr.DataArray(np.linspace(-2, 2, 50), dims="member")
    assert "samples-dependent" not in operating.codes(pscopf.solve(study(tmp_path, tables), samples=ranked), "caveat")
    for bad in (ranked[:0], ranked[:, :0], xr.concat([ranked, ranked], "series")):
        with pytest.raises(pscopf.InputError, match="Label each, once, and leave none empty"):
            pscopf.solve(study(tmp_path, tables), samples=bad)


HORIZON = {"uncertainty.guarantee": "horizon"}
NORMAL = {"uncertainty.source": "gaussian", "uncertainty.std": 0.05}


def test_a_re_plan_claims_and_validates_paths_through_the_new_periods_only(tmp_path):
    day = study(tmp_path, FARM, hours(tmp_path, 4), NORMAL)
    pscopf.solve(day).save(tmp_path / "plan.nc")
    again = {"schedule": {"plan": tmp_path / "plan.nc", "replan_from": "2031-03-01T08:00"}}
    pscopf.solve(pscopf.load_study(day, again, HORIZON)).save(tmp_path / "again.nc")
    result = pscopf.load_result(tmp_path / "again.nc")
    assert "each kept period alone, and those from 2031-03-01 08:00 together" in result.to_dict()["guarantee"]
    tested = pscopf.validate(result)
    assert tested.by_paths and len(tested.periods) == 2 and "paths start at 2031-03-01 08:00" in tested.warnings[-1]
    check = pscopf.check(result)
    assert check.probability == max(tested.probability, *(each.probability for each in check.periods[:2]))
    assert "for each kept period alone, and those from 2031-03-01 08:00 together" in " ".join(repr(check).split())


def test_a_record_coarser_than_the_periods_gives_no_paths(tmp_path):
    times = pd.date_range("2029-01-01", periods=400, freq="2h", name="time")
    pd.DataFrame({"coast": np.random.default_rng(0).normal(0, 5, 400)}, times).to_csv(tmp_path / "errors.csv")
    errors = {"uncertainty": {"source": "errors", "file": tmp_path / "errors.csv"}}
    with pytest.raises(pscopf.InputError, match="Give a record at their step"):
        pscopf.solve(study(tmp_path, FARM, hours(tmp_path, 3), errors, HORIZON))


def test_a_user_s_paths_go_by_their_labels_and_validate_as_paths(tmp_path):
    day, times = (
        study(tmp_path, FARM, hours(tmp_path, 2), HORIZON),
        pd.date_range("2031-03-01 06:00", periods=2, freq="h"),
    )
    paths = xr.DataArray([[[-1.0], [-3.0]]], {"period": times}, ("sample", "period", "series"))
    result = pscopf.solve(day, samples=paths[:, ::-1])
    assert margin(result) == pytest.approx([1, 3])
    others = np.array([[-2, 0], [0, -4], [-2, -4], [0, -2], [-1, -3]])[..., None]  # the last built it
    tested = pscopf.validate(result, others)
    assert (tested.by_paths, tested.violations, tested.samples) == (True, 3, 4)
    assert pscopf.validate(result, lambda count, rng: rng.normal([[-1], [-3]], 1, (count, 2, 1))).probability == (
        pytest.approx(0.75, abs=0.02)
    )
    with pytest.raises(pscopf.InputError, match="must have the period 2031-03-01 07:00"):
        pscopf.solve(day, samples=paths[:, :1])


def test_a_calm_member_s_share_is_named_in_samples_and_made_up_in_actuals(tmp_path):
    times = pd.date_range("2031-03-01", periods=2, freq="h", name="time")
    for name, columns in (("today", {"3": 60, "4": 0}), ("came", {"coast": [54, 58]})):
        pd.DataFrame(columns, times).to_csv(tmp_path / f"{name}.csv")
    tables = {"wind": [FLEET], "periods.forecasts": tmp_path / "today.csv"}
    result = pscopf.solve(study(tmp_path, tables), samples=np.linspace(-7, -1, 20))
    assert margin(result) == pytest.approx([4.2, 4.2]) and "Up to 2.8 MW" in " ".join(result.warnings)
    tested = pscopf.validate(result, actuals=tmp_path / "came.csv")
    assert tested.violations == 1 and tested.limits["worst_mw"].max() == pytest.approx(1.8)
    assert result.periods[0].states({"coast": -5}).wind.isel(outage=0).values == pytest.approx([57, 0])


@pytest.mark.parametrize(
    "more", [{"uncertainty.pooled": True}, HORIZON, HORIZON | {"uncertainty.pooled": False}], ids=str
)
def test_a_record_of_other_forecasts_is_warned_of(more, tmp_path):
    record, today = {"uncertainty": history(tmp_path, 60)}, hours(tmp_path, 2)
    table = pd.read_csv(tmp_path / "today.csv")
    table.assign(coast=[50, 100]).to_csv(tmp_path / "today.csv", index=False)
    assert "few forecasts are like today's" in " ".join(
        pscopf.solve(study(tmp_path, FARM, record, today, more)).warnings
    )


def test_a_record_of_another_load_is_refused(tmp_path):
    tables = {"uncertain_load": [{"name": "coast"}], "uncertainty": history(tmp_path, 5)}
    with pytest.raises(pscopf.InputError, match="but its buses' load is 400 MW"):
        pscopf.solve(study(tmp_path, tables))


def test_members_that_the_file_has_off_are_named(tmp_path):
    case = operating.written(tmp_path, "off.m", GRID.replace("100 1 60 0", "100 0 60 0"))
    result = pscopf.solve(study(tmp_path, {"wind": [FLEET | {"forecast": 50}], "network.case": case}))
    assert "off in the grid file, but produce as members of the fleet: 3." in " ".join(result.warnings)
