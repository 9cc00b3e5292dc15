"""What bears on time, zone or unit is understood, or the message names the key that settles it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from pscopf.errors import InputError
from pscopf.io.tables.table import Series, read_table
from pscopf.study.uncertainty import TableFormat


@pytest.fixture
def read(tmp_path):
    def read(header, lines, series=("w",), /, every=True, **form):
        if isinstance(lines, str):
            lines = [lines.format(time=f"2023-07-16 12:{minute:02}") for minute in (0, 15, 30)]
        (tmp_path / "wind.csv").write_text("\n".join([header, *lines]), encoding="utf-8")
        table = read_table(tmp_path / "wind.csv", series, TableFormat(**form), every)
        table.time_order()
        return table

    return read


@pytest.mark.parametrize(
    ("header", "megawatts"),
    [
        *((header, 40) for header in ("x (MWh) total", "x_mwh_total", "MWH", "WindMWh", "x MW h", "x [MWh/15min]")),
        *((header, 10) for header in ("x [MWh / h]", "Lt100MW", "x (MW) day ahead", "Gwent", "Kwinana")),
        *((header, 0.01) for header in ("kW output", "Farm2_kW", "x [kW] mean")),
    ],
)
def test_a_unit_counts_wherever_it_stands(read, header, megawatts):
    assert read(f"time,{header}", "{time},10", [Series("w", 2)]).values[0, 0] == pytest.approx(megawatts)


def test_a_farm_named_after_its_whole_header_keeps_the_unit(read):
    for name, megawatts in (("w [MWh]", 40), ("w kW", 0.01), ("KW Nord", 10)):
        assert read(f"time,{name}", "{time},10", [name]).values[0, 0] == pytest.approx(megawatts)


@pytest.mark.parametrize(
    ("header", "line", "said"),
    [
        ("time,x (1000 kWh)", "{time},1", "`unit`"),
        ("time,x (m/s)", "{time},1", "speaks of m/s"),
        (",MWh\ntime,x", "{time},1", "speaks of MWh"),
        ("n,x [MWh]", "1,1", 'no times show how long.*unit = "MW"'),
        ("time (CET),x", "{time},1", 'time_zone = "Etc/GMT-1".*Europe/Berlin'),
        ("time,x", "{time} CST,1", "time_zone"),
        ("time (UTC+1/+2),x", "{time},1", "time_zone"),
        ("time (NEM time),x", "{time},1", "time_zone"),
        ("Timezone: Berlin\ntime,x", "{time},1", "time_zone"),
        ("time,x,Time zone", "{time},1,Foo", "'Foo' is not known.*time_zone"),
        ("created,x", "{time},1", "when a value was issued.*time_column"),
        ("x,time", "1,{time}", "not a number"),
        ("2023-07-16 11:45,1.5", "{time},1", "header = false"),
    ],
)
def test_what_is_not_understood_is_asked(read, header, line, said):
    with pytest.raises(InputError, match=said):
        read(header, line, [Series("w", 2)])


@pytest.mark.parametrize(
    ("header", "line"),
    [
        *((f"{title},w", "{time},1") for title in ("Time GMT+2", "Zeit MESZ", "time (+02:00)", "Time CE(S)T")),
        *(("time,w", f"{{time}}{zone},1") for zone in (" (UTC+2)", " +0200", " Europe/Berlin", "+02:00[Europe/Rome]")),
        *(("time,w,tz", f"{{time}},1,{zone}") for zone in ("CEST", "Europe/Berlin", "2")),
        ("# Times are CET/CEST\n# Exported 2023-08-01 09:00 UTC\ntime,w", "{time},1"),
    ],
)
def test_a_zone_counts_wherever_it_stands(read, header, line):
    assert read(header, line).times.utc[0] == np.datetime64("2023-07-16T10:00")


def test_a_region_is_no_zone(read):
    assert read("time,w,zone,country", "{time},1,WEST,EST").times.utc is None


def test_energy_through_a_change_of_step(read):
    starts = pd.date_range("2023-01-01", periods=6, freq="h").append(
        pd.date_range("2023-01-01 06:00", periods=13, freq="15min")
    )
    rows = [(start, end, 8 * (end - start).seconds / 3600) for start, end in pairwise(starts)]
    assert set(read("from,to,w [MWh]", [f"{start},{end},{energy}" for start, end, energy in rows]).values[:, 0]) == {8}
    with pytest.raises(InputError, match="its step is 15 minutes, but 60"):
        read("time,w [MWh]", [f"{start},{energy}" for start, _, energy in rows])


@pytest.mark.parametrize(
    ("cell", "mark"),
    [("-999", "-999"), ("-999,0", -999), ("-9.999,00", -9999), ("-99,9", "-99.9"), ("99999", 99999), ("k/w", "K/W")],
)
def test_a_mark_is_never_a_value(read, cell, mark):
    lines = [f"{row};{cell if row == 3 else f'{4000 + row},5'}" for row in range(20)]
    with pytest.raises(InputError, match=r"line 5.*missing = \[.*skip_incomplete"):
        read("n;w", lines)
    table = read("n;w", lines, missing=[mark], skip_incomplete=True)
    assert table.values[:, 0].tolist() == [4000.5 + row for row in range(20) if row != 3]


def test_nines_among_like_values_are_values(read):
    errors = [str(value) for value in range(-1500, 1500, 3)]
    assert {-999, 999} < set(read("w", errors).values[:, 0])
    with pytest.raises(InputError, match="-999 looks like a mark"):
        read("w", [*errors, "-999", "-999"])
    assert len(read("w", ["1", "-999"], missing=[]).values) == 2


LONG = [f"2023-01-01 0{hour}:00,{name},{hour + base}" for hour in (2, 1, 0) for name, base in (("a", 10), ("b", 20))]


def test_rows_of_a_long_table_are_joined_by_time(read):
    table = read("time,farm,MW", LONG, ["b", "a", "c"], every=False, farm_column="farm")
    assert (table.names, table.values.tolist()) == (("b", "a"), [[20, 10], [21, 11], [22, 12]])
    assert table.place(0, 1).endswith("line 6")
    with pytest.raises(InputError, match=r"'b' at 2023-01-01T00:00.*skip_incomplete"):
        read("time,farm,MW", LONG[:-1], ["a", "b"], farm_column="farm")
    with pytest.raises(InputError, match="no row for 'c' in column 'farm', which holds 'a', 'b'"):
        read("time,farm,MW", LONG, ["a", "c"], farm_column="farm")


def test_a_long_table_never_passes_for_one_farms_record(read):
    for series in ("a", "x"):
        with pytest.raises(InputError, match='farm_column = "farm"'):
            read("time,farm,MW", LONG, [Series(series, "MW")])
    assert read("", LONG, [Series("x", 3)], header=False, where={"2": "b"}).values[:, 0].tolist() == [22, 21, 20]


def test_a_damaged_first_row_is_no_title(read):
    with pytest.raises(InputError, match="line 1, column 1: 'soon' is not a date"):
        read("soon,5", "{time},1", [Series("w", 2)], header=False)
