"""Each period is the single-period study that says the same."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from assembling import assembled, assert_same_network, by_label, lost, periods_of, ring, with_columns
from pscopf import InputError, load_study
from pscopf.grid.case import Timeline
from pscopf.grid.network import labels
from pscopf.io.assembly import timetable
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.io.cases import read_case

FARM = {"name": "w", "bus": 3, "capacity": 30}
RTS_EVENING = Path(__file__).parents[4] / "shared" / "reference" / "operation" / "rts-evening.toml"


@pytest.fixture
def series(table):
    def write(header, *rows, name="table.csv", times=("00:00", "00:30", "01:00", "01:30")):
        body = "".join(f"2030-01-07 {time},{row}\n" for time, row in zip(times, rows, strict=False))
        return table(f"time,{header}\n{body}", name)

    return write


def clocks(periods):
    return [str(period.time)[11:16] for period in periods]


def test_loads_forecasts_and_the_schedule(series, table):
    rules = [{"match": ["*PV"], "maximum": "schedule"}]
    shared = {"network.load_scale": 0.5, "schedule.commitment": "schedule", "generator": rules}
    rows = [(45, 12, "90,0,0,30"), (180, 7, "70,20,5,0")]
    files = {
        "periods.loads": series("1", *(row[0] for row in rows), name="loads.csv"),
        "periods.forecasts": series("w", 7, 12, name="wind.csv", times=("00:30", "00:00")),
        "schedule.file": series("1,2,3,4", *(row[2] for row in rows)),
    }
    periods, warnings = periods_of(shared | files | {"wind": [FARM]})
    assert [(period.hours, period.weight) for period in periods] == [(0.5, 0.5)] * 2
    assert warnings == [f"{files['periods.loads']}: regions with no column keep their load: 2."]
    assert periods[1].network.buses.load.tolist() == [0, 60, 30, 25]
    assert periods[0].network.lines is periods[1].network.lines
    for period, (load, forecast, schedule) in zip(periods, rows, strict=True):
        alone = {"network.region_load": {"1": load}, "schedule.file": table(f"1,2,3,4\n{schedule}\n", "one.csv")}
        assert_same_network(period.network, assembled(shared | alone | {"wind": [FARM | {"forecast": forecast}]}))


def test_a_bus_s_own_load_replaces_its_share_of_the_region(series):
    files = {"loads": series("1", 180, 90, name="regions.csv"), "bus_loads": series("Ash,3", "5,0", "0,-4")}
    periods, _ = periods_of({"periods": files, "control.shedding_price": 900})
    for period, load in zip(periods, ([5, 120, 0, 50], [0, 60, -4, 50]), strict=True):
        assert_same_network(
            period.network, assembled({"control.shedding_price": 900}, with_columns("buses", load=load))
        )


def test_available_maxima(series):
    rules = [{"match": [3], "maximum": 70}]
    periods, _ = periods_of({"periods.available": series("C_CT,D_PV (%)", "90,0", "60,50"), "generator": rules})
    for period, maximum in zip(periods, ([200, 70, 0], [200, 60, 20]), strict=True):
        assert_same_network(period.network, assembled(case=with_columns("generators", maximum=maximum)))


def test_ratings(series):
    periods, _ = periods_of({"periods.ratings": series("2-3", 40, 50, 40), "network.rating_scale": 2})
    rating = np.array([100, 100, 50, 60, 90])
    case = with_columns("lines", rating=rating, rating_b=1.5 * rating, rating_c=rating)
    assert_same_network(periods[1].network, assembled({"network.rating_scale": 2}, case))
    assert periods[0].network.lines is periods[2].network.lines is not periods[1].network.lines


def test_planned_outages_hold_in_every_period_that_they_touch(series):
    shared = {
        "security.outages": ["line", "generator", "hvdc", "parallel"],
        "contingency": [{"name": "c", "elements": ["line:1", "line:4", "generator:4"]}],
        "interface": [{"name": "i", "lines": [1, 5], "limit": 50}],
        "phase_shifter": [{"line": line, "minimum": 0, "maximum": 1} for line in (1, 4)],
        "schedule.up_price": 1,
    }
    work = {"name": "work", "elements": ["line:1", "generator:1", "hvdc:1"]}
    timed = work | {"start": "2030-01-07 00:45", "end": "2030-01-07 01:30"}
    periods, _ = periods_of(shared | {"periods.loads": series("2", 50, 50, 50, 50), "planned_outage": [timed]})
    network = ring().network
    without = replace(network, lines=network.lines.take(slice(1, None)), links=network.links.take(slice(0, 0)))
    case = ring(network=without, out_of_service={"line": ("1",)})
    during = assembled(shared | {"generator": [{"match": [1], "on": False}]}, case)
    assert lost(during)["contingency:c"] == ["line:4", "generator:4"]
    for period, expected in zip(periods, (assembled(shared), during, during, assembled(shared)), strict=True):
        assert_same_network(period.network, expected)
    assert_same_network(assembled(shared | {"planned_outage": [work]}), during)
    assert periods[1].network.lines is periods[2].network.lines


def test_a_store_on_planned_outage_stays_and_stands_still():
    store = {"name": "s", "bus": 1, "power": 5, "energy": 9}
    network = assembled({"storage": [store], "planned_outage": [{"name": "work", "elements": ["generator:s"]}]})
    assert by_label(network.generators, "minimum")["s"] == by_label(network.generators, "maximum")["s"] == 0


def test_a_unit_s_outage_may_be_named_when_it_runs_in_any_period(series):
    schedule = {"file": series("1,2", "90,0", "70,20"), "commitment": "schedule"}
    periods, _ = periods_of({"periods": {}, "schedule": schedule, "security.outages": ["generator:2"]})
    assert [list(lost(period.network)) for period in periods] == [["base"], ["base", "generator:2"]]


def test_start_is_in_and_end_is_out_and_a_short_table_is_told(series):
    loads = series("1,2", *["90,50"] * 4)
    periods, warnings = periods_of(
        {"periods": {"loads": loads, "start": "2030-01-07 00:30", "end": "2030-01-07 01:00"}}
    )
    assert (clocks(periods), periods[0].hours, warnings) == (["00:30"], 0.5, [])
    assert periods_of({"periods": {"loads": loads, "start": "2030-01-07", "end": "2030-01-07 02:00"}})[1] == []
    warnings = periods_of({"periods": {"loads": loads, "start": "2030-01-06", "end": "2030-01-08"}})[1]
    assert ["begin after `start`" in warnings[0], "stop short of `end`" in warnings[1]] == [True, True]


def test_a_column_that_is_no_region_is_told_and_no_more(series):
    periods, warnings = periods_of({"periods.loads": series("1,2,3", "45,20,7", "90,25,7")})
    assert [period.network.buses.load.sum() for period in periods] == [65, 115]
    assert "not used: '3'" in warnings[0]


@pytest.mark.parametrize("corner", ["time", ""])
def test_a_row_whose_values_are_all_labels_is_still_no_header(table, corner):
    loads = table(f"{corner},2,9,1-2\n2030-01-07 00:00,1,3,4\n2030-01-07 01:00,4,2,3\n")
    periods, _ = periods_of({"periods.bus_loads": loads})
    assert [period.network.buses.load.tolist() for period in periods] == [[0, 1, 30, 50], [0, 4, 30, 50]]


def test_a_column_for_two_ends_is_not_one_for_a_label(series):
    network = ring().network
    case = ring(network=replace(network, lines=replace(network.lines, label=labels(["1", "2", "3", "4", "13"]))))
    (period,), warnings = periods_of({"periods.ratings": series("valley,1-3", "70,5")}, case)
    assert period.network.lines.rating.tolist() == [100, 100, 70, 60, 90]
    assert "not used: '1-3'" in warnings[0]


def test_rows_without_times_are_numbered_hours(table):
    work = {"name": "work", "elements": ["line:3"], "start": 3}
    settings = {"periods": {"forecasts": table("w\n10\n20\n30\n"), "start": 2}, "planned_outage": [work]}
    periods, warnings = periods_of(settings | {"wind": [FARM]})
    assert [(period.time, period.hours, len(period.network.lines)) for period in periods] == [(2, 1, 5), (3, 1, 4)]
    assert "taken to last an hour" in warnings[0]


def test_a_clock_change_is_a_gap_unless_the_zone_is_named(table):
    loads = table("time,2\n2030-03-31 00:00,50\n2030-03-31 01:00,51\n2030-03-31 03:00,52\n")
    with pytest.raises(InputError, match=r"line 4: .* step is 60 minutes.*`time_zone` under \[periods\]"):
        periods_of({"periods.loads": loads})
    wind = table("time,w\n2030-03-31T01:00Z,30\n2030-03-31T00:00Z,20\n", "wind.csv")
    keys = {"loads": loads, "forecasts": wind, "time_zone": "Europe/Berlin", "start": "2030-03-31 01:00"}
    periods, _ = periods_of({"periods": keys, "wind": [FARM]})
    assert clocks(periods) == ["00:00", "01:00"]
    assert [(p.network.buses.load[3], p.network.farms.forecast[0]) for p in periods] == [(51, 20), (52, 30)]


def own_periods():
    times = np.datetime64("2030-01-07T00:00", "ns") + np.arange(3) * np.timedelta64(30, "m")
    columns = {("generators", "maximum"): np.array([[200.0, 100, 40], [200, 100, 25], [200, 100, 10]])}
    return ring(timeline=Timeline(times, np.full(3, 0.5), np.array([1.0, 2, 3]), columns))


def test_a_unit_that_becomes_a_farm_has_the_capacity_of_its_best_period():
    case = own_periods()
    rising = {key: values[::-1] for key, values in case.timeline.columns.items()}
    case = replace(case, timeline=replace(case.timeline, columns=rising))
    case = replace(case, network=case.at(0).network)
    periods, _ = periods_of({"wind": [{"name": "w", "generator": 4, "forecast": 15}]}, case)
    assert periods[0].network.farms.capacity.tolist() == [40]


def test_a_case_s_own_periods_are_the_study_s(series):
    case, rules = own_periods(), {"generator": [{"match": [2], "on": True}]}
    assert [period.weight for period in periods_of(case=case)[0]] == [1, 2, 3]
    keys = {"start": "2030-01-07 00:30", "loads": series("2", 51, 52, 53, 54)}
    periods, _ = periods_of(rules | {"periods": keys}, case)
    assert clocks(periods) == ["00:30", "01:00"]
    assert periods[0].network.lines is periods[1].network.lines
    for period, at in zip(periods, (1, 2), strict=True):
        assert_same_network(period.network, assembled(rules | {"network.region_load": {"2": 51 + at}}, case.at(at)))


@pytest.mark.parametrize(
    ("times", "message"),
    [(("00:00", "00:30"), "no row for 2030-01-07T01:00"), (("00:00", "00:15", "00:30", "01:00"), "has 4 rows from")],
)
def test_a_table_must_have_the_case_s_own_times(series, times, message):
    with pytest.raises(InputError, match=message):
        periods_of({"periods.loads": series("2", *[50] * 4, times=times)}, own_periods())


@pytest.mark.parametrize(
    ("key", "header", "rows", "message"),
    [
        ("forecasts", "w", (10, 31), "line 3: 31 MW for 'w' is above capacity"),
        ("forecasts", "w", (10,), r"loads.csv, line 3: .*table.csv has no row for 2030-01-07T00:30"),
        ("ratings", "3", (50, 0), "line 3: 0 MW for '3' is not above 0"),
        ("ratings", "1-2", (50, 50), "may be any of the lines 1, 2"),
        ("loads", "1", (50, -1), "-1 MW for '1' is below 0"),
        ("available", "1", (50, 5), "above its maximum of 5 MW.* period 2030-01-07T00:30"),
        ("bus_loads", "2", (50, ""), r"line 3.*has no value"),
    ],
)
def test_a_bad_table_is_refused_by_row(series, key, header, rows, message):
    keys = {"loads": series("2", 50, 50, name="loads.csv"), key: series(header, *rows)}
    with pytest.raises(InputError, match=message):
        periods_of({"periods": keys, "wind": [FARM | {"forecast": 1}]})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"periods": {}}, "periods: names no table"),
        ({"planned_outage": [{"name": "p", "elements": ["line:1"], "end": "2030-01-01"}]}, "has no periods"),
        ({"planned_outage": [{"name": "p", "elements": ["bus:1"]}]}, "line:, generator:, hvdc:"),
        ({"planned_outage": [{"name": "p", "elements": ["line:1", "line:2", "line:3"]}]}, "bus 2 has 60 MW of demand"),
    ],
)
def test_periods_that_cannot_be_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        periods_of(settings)


def test_a_farm_needs_a_forecast_from_somewhere(series):
    with pytest.raises(InputError, match="has no column for 'v'"):
        periods_of({"periods.forecasts": series("w", 10, 20), "wind": [FARM, FARM | {"name": "v"}]})


def test_too_many_periods_are_refused(series, monkeypatch):
    monkeypatch.setattr(timetable, "MOST_COMPONENT_PERIODS", 30)
    with pytest.raises(InputError, match="there are 3, and a grid of this size may have 2"):
        periods_of({"periods.loads": series("2", 50, 50, 50)})


@pytest.mark.skipif(not RTS_EVENING.exists(), reason="needs the RTS-GMLC data beside the checkout")
def test_the_published_rts_schedule_meets_its_own_load():
    study = load_study(RTS_EVENING)
    periods, _ = assemble_periods(read_case(study.network), study)
    assert clocks(periods) == ["17:00", "18:00", "19:00", "20:00"]
    for network in (period.network for period in periods):
        assert network.generators.schedule.sum() + network.farms.forecast.sum() == pytest.approx(network.demand.sum())
