"""A table as people really save it reads like a clean one, or is refused for a named cause."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pscopf.errors import InputError
from pscopf.io.tables import files as table_files
from pscopf.io.tables.table import read_table
from pscopf.study.uncertainty import TableFormat
from pscopf.text import decode

NAMES = ["Süd", "w19"]
VALUES = [[1234.5, -2.0], [-0.25, 7.0]]
CLEAN = "Süd,w19\n1234.5,-2\n-0.25,7\n"


@pytest.fixture
def read(tmp_path):
    def read(content, names=NAMES, every=True, **form):
        path = tmp_path / "wind.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, names, TableFormat(**form), every)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("ü", "u\u0308"),
        "Süd;w19\n1.234,5;-2\n-0,25;7\n",
        "sep=;\nSüd;w19\n1\xa0234,5;-2\n-0,25;7\n",
        "Süd\tw19\n1'234.5\t2-\n(0.25)\t+7\n",
        'Süd,w19\n"1,234.5",−2\n-.25,7e0\n',
        '"Süd","w19"\n"1234,5","-2"\n"-0,25","７"',
        "  Süd   w19\n 1234.5  -2\n -0.25   7\n",
        " W 19 , SÜD ,\n-2, 1234.5,\n7, -0.25,\n\n,,\n",
        "Süd (kW),w19 [GW]\n1234500,-0.002\n-250,0.007\n",
        "Süd,w19\nkW,MW\n1234500,-2\n-250,7\n",
        "Süd,w19\n1234.5 MW,-2000kW\n-0.25 MW,7000kW\n",
    ],
)
def test_spellings_of_one_table_read_alike_and_without_warning(read, content):
    table = read(content)
    np.testing.assert_allclose(table.values, VALUES, rtol=1e-15)
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("Errors of Süd, w19\nSite: 2021\n\n" + CLEAN, "above the header (lines 1, 2)"),
        ("Süd,w19\n1234.5,-2\n\n-0.25,7\n", "blank (line 3)"),
        ("Süd,w19\n-,-\n1234.5,-2\n-0.25,7\n", "units (line 2)"),
        ("Süd,w19\n1234.5,-2\n\ufeffSüd,w19\n-0.25,7\n", "repeated headers (line 3)"),
        ("Süd,w19\n1234.5,-2\n# checked\n-0.25,7\n", "comments (line 3)"),
        ("id,Süd,w19\n#1,1234.5,-2\n#2,-0.25,7\nTotal,1234.25,5\n", "totals (line 4)"),
        (CLEAN + "\nSource: our meters\n", "notes below the table (line 5)"),
        ("Süd;w19\n1234.5;-2;;see mail\n-0.25;7\n", "cells beside the table (line 2)"),
        (",Süd,w19,w20\n0,1234.5,-2,1\n1,-0.25,7,1\n", "columns not used: 1, 'w20'"),
    ],
)
def test_what_is_left_out_is_named(read, content, said):
    table = read(content)
    assert table.values.tolist() == VALUES
    assert said in " ".join(table.warnings)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no table"),
        ("Süd,w19\n", "no rows of numbers"),
        ("1.5,2\n3,4\n", "no header"),
        ("Süd,w91\n1,2\n", r"no column for 'w19'.*Did you mean 'w91'"),
        ("Süd,w19,W19\n1,2,3\n", "columns 2 .* and 3 .* both stand for 'w19'"),
        ("Süd,w19\n1,2\n3,\n", "line 3, column 'w19': has no value.*skip_incomplete"),
        ("Süd,w19\n1,2\n#N/A,4\n", "line 3, column 'Süd': has no value"),
        ("Süd,w19\n1,2\n3\n", "line 3, column 'w19': has no value"),
        ("Süd,w19\n1,2\noutage\n3,4\n", "line 3, column 'Süd': 'outage' is not a number"),
        ("Süd,w19\n1,2\n3,1_0\n", "'1_0' is not a number"),
        ("Süd,w19\n1,1e999\n", "line 2, column 'w19': the value is infinite"),
        ("Süd,w19\n1,5,2,5\n", "line 2: has 4 cells, but the header has 2"),
        ("Süd,w19,w20\n1,2,3\n4,6\n", "line 3: has 2 cells, but the header has 3"),
        ('Süd,w19,note\n1,2,"a\n3,4,b\n5,6,c\n', "line 2: a quote opens"),
        ("Süd;w19\n1.234;12\n", "'1.234' may hold a decimal mark or a thousands.*decimal ="),
        ('Süd,w19\n"1,234",12\n', "'1,234' may hold a decimal mark"),
        ("Süd;w19\n1.5;2\n3;4,5\n", "line 3, column 'w19': '4,5' has a decimal comma, but '1.5'"),
        ("Süd (MWh),w19\n1,2\n", 'energy in MWh.*unit = "MW"'),
        ("Süd (MW),w19\n1 kW,2\n", "two units"),
        ("Süd,w19\n1 MW,2\n900 kW,3\n", "line 3.*not in the unit of the cells above"),
        ("Süd,w19\n" + "1.5,2\n" * 6 + "9,12\n", "line 8: is the total"),
        (b"S\x99d,w19\n1,2\n", "line 1: byte 0x99.*encoding ="),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
        (b"PAR1 cut short", "cannot be read as a Parquet"),
    ],
)
def test_faults_are_refused_by_place_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"wind\.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "form", "expected"),
    [
        ("Süd;w19\n1.234;12\n", {"decimal": "."}, [[1.234, 12]]),
        ("Süd;w19\n1.234;12\n", {"decimal": ","}, [[1234, 12]]),
        ("Süd;w19\n1.234;0.125\n", {}, [[1.234, 0.125]]),
        ("Süd,w19\n1.234,12\n", {}, [[1.234, 12]]),
        ("Süd,w19\n1000,2000\n", {"unit": "kW"}, [[1, 2]]),
        ("Süd (MWh),w19\n1,2\n", {"unit": "MW"}, [[1, 2]]),
        ("Süd,w19\n1,\n3,4\nNaN,5\n", {"skip_incomplete": True}, [[3, 4]]),
        (CLEAN.encode("cp500"), {"encoding": "cp500"}, VALUES),
    ],
)
def test_a_key_or_another_cell_settles_an_ambiguity(read, content, form, expected):
    assert read(content, **form).values.tolist() == expected


def test_one_column_with_decimal_commas_is_not_split(read):
    assert read("w19\n1,5\n-2,25\n", ["w19"]).values.tolist() == [[1.5], [-2.25]]


def test_a_code_page_is_told_by_the_names(read):
    assert read("Юг;Север\n1;2\n".encode("cp1251"), ["Север", "Юг"]).values.tolist() == [[2, 1]]


def test_names_that_differ_only_in_case_keep_their_columns(read):
    assert read("a,A\n1,2\n", ["A", "a"]).values.tolist() == [[2, 1]]


def test_regions_named_by_numbers_are_not_sought_among_the_data(read):
    table = read("Year,Month,Day,Period,1,3\n2020,1,2,3,10,30\n", ["1", "2", "3"], every=False)
    assert (table.names, table.values.tolist()) == (("1", "3"), [[10, 30]])


@pytest.mark.parametrize("title", ["time", "", "when"])
def test_a_numbered_column_may_be_no_region(read, title):
    table = read(f"{title},1,2\n2021-01-01 00:00,1,3\n2021-01-01 01:00,3,1\n", ["1", "3"], every=False)
    assert (table.names, table.values.tolist()) == (("1",), [[1], [3]])


def test_shares_need_a_capacity(read):
    table = read("Süd (%),w19\n50,3\n")
    assert table.megawatts(np.array([80.0, 60.0])).tolist() == [[40, 3]]
    with pytest.raises(InputError, match="'Süd' is in per unit"):
        table.megawatts()


def test_a_workbook_gives_the_sheet_that_has_the_columns(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "wind.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("2021")
    nearly_one = dt.datetime(2021, 1, 2, 0, 59, 59, 998_000)
    for row in (["Title"], [], [None, "when", "w19", "Süd"], [None, dt.date(2021, 1, 2), -2, 1234.5]):
        sheet.append(row)
    sheet.append([None, nearly_one, 7, "-0,25"])
    book.save(path)
    table = read_table(path, NAMES)
    assert table.values.tolist() == VALUES
    assert table.times.clock.tolist() == [dt.datetime(2021, 1, 2), dt.datetime(2021, 1, 2, 1)]
    assert table.place(1).endswith("sheet '2021', row 5")

    book.copy_worksheet(sheet).title = "2022"
    book["2022"]["C4"] = 99
    book.save(path)
    with pytest.raises(InputError, match=r"sheets 2021, 2022 all have.*sheet ="):
        read_table(path, NAMES)
    assert read_table(path, NAMES, TableFormat(sheet="2022")).values[0, 1] == 99
    with pytest.raises(InputError, match="has no sheet '2023'"):
        read_table(path, NAMES, TableFormat(sheet="2023"))


def test_parquet_keeps_the_zone_of_its_index(tmp_path):
    index = pd.date_range("2021-07-01", periods=2, freq="h", tz="Europe/Berlin")
    pd.DataFrame(VALUES, index, NAMES).astype({"w19": int}).to_parquet(tmp_path / "wind.parquet")
    table = read_table(tmp_path / "wind.parquet", NAMES)
    assert (table.values.tolist(), table.warnings) == (VALUES, ())
    assert table.times.utc[0] == np.datetime64("2021-06-30T22:00")
    assert table.times.clock[0] == np.datetime64("2021-07-01T00:00")


def test_paths_that_are_no_table(tmp_path):
    (tmp_path / "errors.csv").write_text("a\n1\n")
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'errors\.csv'"):
        read_table(tmp_path / "error.csv", ["a"])
    with pytest.raises(InputError, match="not a regular file"):
        read_table(tmp_path, ["a"])


@pytest.mark.parametrize("what", ["bytes", "rows", "columns", "cells"])
def test_limits(read, monkeypatch, what):
    monkeypatch.setattr(table_files, f"MOST_{what.upper()}", 1)
    with pytest.raises(InputError, match=f"past the limit of 1 {what}"):
        read(CLEAN)


def test_decode_trusts_a_mark_and_guesses_no_code_page():
    assert decode("é\r\nb".encode("utf-16"), "study.toml", "cp1252") == "é\nb"
    with pytest.raises(InputError, match=r"study\.toml, line 2: byte 0xE9"):
        decode("a\né".encode("cp1252"), "study.toml")


PIECES = [*'\n\n\n,,,;\t "-.:/#(', "a", "b", "1", "25", "1,5", "kW", "time", "Total", "Period", "Hour", "é", "\0"]
PIECES += ["2021-01-02", "13/01/21", "24:00", "+01:00", "Year,Month,Day", "1e999", "sep="]


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(["", "a,b\n", "time,a,b\n", "date;Period;a;b\n"]),
    st.lists(st.sampled_from(PIECES), max_size=25),
    st.sampled_from(["", ",1,2\n", ";1;2\n"]),
)
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, header, pieces, tail):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes((header + "".join(pieces) + tail).encode())
    try:
        table = read_table(path, ["a", "b"])
        assert len(table.time_order()) == len(table.values) > 0
    except InputError as error:
        assert "fuzz.csv" in str(error)
    else:
        assert np.isfinite(table.values).all()
