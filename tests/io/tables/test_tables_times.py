"""Times in tables: spellings, split columns, zones and clock changes."""

import numpy as np
import pandas as pd
import pytest

from pscopf.errors import InputError
from pscopf.io.tables.table import read_table
from pscopf.study.uncertainty import TableFormat


@pytest.fixture
def read(tmp_path):
    def read(header, stamps, **form):
        path = tmp_path / "wind.csv"
        rows = [f"{stamp};{row % 7 - 2}.5" for row, stamp in enumerate(stamps)]
        path.write_text("\n".join([f"{header};w", *rows]), encoding="utf-8")
        return read_table(path, ["w"], TableFormat(**form))

    return read


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2021-03-02 00:00", "2021-03-14T13:30:00"),
        ("", "2021/3/2", "2021/03/14 13:30:00.000"),
        ("time", "02/03/2021 0:00", "14/03/2021 13:30"),
        ("time", "3/2/21 12:00 AM", "3/14/21 1:30 PM"),
        ("Zeit", "01.03.2021 24:00", "14.03.2021 13:30"),
        ("when", "2 Mar 2021", "Sun, 14-Mar-21 13:30"),
        ("when", "March 2nd, 2021", "14. März 2021, 13:30"),
        ("MTU", "02.03.2021 00:00 - 02.03.2021 00:15", "14.03.2021 13:30 - 14.03.2021 13:45"),
        ("timestamp", "202103020000", "202103141330"),
        ("date", "44257", "44269.5625"),
        ("timestamp", "1614643200", "1615728600"),
        ("Date;Time", "2021-03-02;00:00", "2021-03-14;13:30"),
        ("Date;Stamp", "2021-03-02;2021-03-02 00:00", "2021-03-14;2021-03-14 13:30"),
        ("timestamp", "20210302 0:00", "20210314 13:30"),
        ("year;month;day;hour;minute", "2021;3;2;0;0", "2021;3;14;13;30"),
    ],
)
def test_spellings_of_the_same_two_times(read, header, first, second):
    table = read(header, [first, second])
    assert table.times.instants.astype(str).tolist() == ["2021-03-02T00:00:00", "2021-03-14T13:30:00"]
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("header", "stamp", "per_day"),
    [
        ("Year;Month;Day;Period", "2020;2;29;{}", 24),
        ("Year;Month;Day;Period", "2020;2;29;{}", 288),
        ("Date;Hour", "2020-02-29;{}", 24),
        ("Date;Hour Ending", "2020-02-29;{}:00", 24),
    ],
)
def test_periods_counted_from_one_start_at_midnight(read, header, stamp, per_day):
    table = read(header, [stamp.format(period + 1) for period in range(per_day)])
    expected = pd.date_range("2020-02-29", "2020-03-01", periods=per_day + 1)[:-1]
    assert (table.times.clock == expected).all()


def test_a_partial_day_says_what_period_it_assumes(read):
    assert "60 minutes" in read("Date;Period", ["2020-01-01;1", "2020-01-01;2"]).warnings[0]


def test_day_and_month_are_not_guessed_and_stop_only_those_who_need_them(read):
    stamps = ["01/02/2021", "02/02/2021"]
    table = read("date", stamps)
    assert len(table.values) == 2
    with pytest.raises(InputError, match=r"line 2, column 'date': '01/02/2021' may have the day.*day_first"):
        table.time_order()
    assert read("date", stamps, day_first=True).times.clock[0] == np.datetime64("2021-02-01")
    assert read("date", stamps, day_first=False).times.clock[0] == np.datetime64("2021-01-02")


@pytest.mark.parametrize(
    ("header", "stamps", "cause"),
    [
        ("date", ["2021-02-28", "2021-02-30"], "line 3.*is no date"),
        ("date", ["2021-02-28", ""], "line 3.*the date is missing"),
        ("date", ["13/01/2021", "01/14/2021"], "line 3.*no date with the day first"),
        ("date", ["2021-12-01", "13/01/2021"], "line 3.*swapped day and month"),
        ("date", ["21-01-13", "21-01-14", "21-01-15"], "may begin or end with its year"),
        ("date", ["2021-02-28", "9999-12-31"], "line 3.*the year 9999"),
        ("time", ["soon", "later"], "line 2.*'soon' is not a date"),
        ("time", ["2021-01-01 00:00Z", "2021-01-01 01:00"], "line 3.*no offset from UTC"),
        ("time", ["2021-01-01 00:00", "2021-01-01 25:00"], "line 3.*not a time"),
        ("Year;Month;Day", ["2021;2;29"], "line 2.*no such day"),
        ("Date;Period", ["2021-10-31;50"], "more than 48 periods.*time_zone"),
    ],
)
def test_faults_in_times(read, header, stamps, cause):
    with pytest.raises(InputError, match=cause):
        read(header, stamps).time_order()


@pytest.mark.parametrize("day", ["2021-03-28", "2021-10-31"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_clock_changes_give_evenly_spaced_instants(read, day, newest_first):
    local = pd.date_range(day, periods=12, freq="30min", tz="Europe/Berlin")
    written = local[::-1] if newest_first else local
    for table in (
        read("time", written.strftime("%d.%m.%Y %H:%M"), time_zone="Europe/Berlin"),
        read("time", written.strftime("%Y-%m-%dT%H:%M%z")),
        read("time", written.strftime("%Y-%m-%d %H:%M %Z")),
        read("time (UTC)", written.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"), time_zone="Europe/Berlin"),
    ):
        times = table.times.take(table.time_order())
        assert (times.utc == local.tz_convert(None)).all()
        assert (times.clock == local.tz_localize(None)).all()


def test_the_long_day_of_numbered_periods(read):
    stamps = [f"2021-10-31;{period}" for period in range(1, 51)] + ["2021-11-01;1"]
    times = read("Settlement Date;Settlement Period", stamps, time_zone="Europe/London").times
    assert (np.diff(times.utc) == np.timedelta64(30, "m")).all()


def test_clock_changes_that_do_not_fit_the_zone(read):
    with pytest.raises(InputError, match=r"line 3: the time 2021-10-31 02:00:00 is also.*time_zone"):
        read("time", ["2021-10-31 02:00"] * 2).time_order()
    with pytest.raises(InputError, match="skipped 2021-03-28 02:30"):
        read("time", ["2021-03-28 02:30"], time_zone="Europe/Berlin").time_order()


def test_a_bound_without_an_offset_is_on_the_tables_clock(read):
    times = read("time", ["2021-06-30 23:00+02:00", "2021-07-01 00:00+02:00"]).times
    assert times.before("2021-07-01").tolist() == [True, False]
    assert times.before("2021-07-01 00:00+00:00").tolist() == [True, True]
