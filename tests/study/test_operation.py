"""The tables of operation: their checks, their files, and how settings reach them."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from pscopf import InputError, load_study
from pscopf.study.schema import MOST_ENTRIES, Study, input_paths, study_tables, with_files

EVERYTHING = """
network.case = "grid.m"
security = { contingency_file = "n-2.con", monitored_file = "watched.csv", subsystem_file = "parts.sub" }
schedule.file = "market.csv"
periods = { forecasts = "wind.csv", ratings = "ratings.csv", start = 2030-01-07, end = 2030-01-08T06:00:00 }
wind = [{ name = "w", bus = 1, capacity = 9 }]
generator = [{ file = "units.csv" }, { match = [17], minimum = "schedule", up_bids = [[20, 35], [10, 60]] }]
storage = [{ name = "dam", bus = 1, power = 5, energy = 9 }]
contingency = [{ name = "St. Ives", elements = ["line:1"] }]
interface = [{ name = "cut", lines = [1], limit = 5 }]
phase_shifter = [{ line = 36, minimum = -4, maximum = 4 }]
planned_outage = [{ name = "work", elements = ["line:1"], start = 3 }]
"""
FILES = ["grid.m", "market.csv", "n-2.con", "parts.sub", "ratings.csv", "units.csv", "watched.csv", "wind.csv"]
STORE = {"name": "s", "bus": 1, "power": 1, "energy": 2}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(EVERYTHING)
    return load_study(tmp_path / "study.toml")


def test_every_file_key_is_relative_to_the_file_that_names_it(study, tmp_path):
    assert sorted(input_paths(study)) == [str(tmp_path / name) for name in FILES]
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "o.toml").write_text('generator.1.file = "other.csv"')
    assert load_study(study, tmp_path / "sub" / "o.toml").generator[0].file == str(tmp_path / "sub" / "other.csv")
    assert "/" not in with_files(study, lambda _: "file").model_dump_json()


def test_a_study_survives_json_and_being_loaded_again(study):
    assert Study.model_validate(json.loads(study.model_dump_json())) == study == load_study(study)


def test_settings_reach_entries_by_name_by_line_or_by_number(study):
    changed = load_study(
        study,
        {"storage.dam.power": 7, "contingency.St. Ives.elements": ["bus:2"], "interface": {"cut": {"limit": 8}}},
        {"phase_shifter.36.maximum": 2, "generator.2.minimum": None, "planned_outage.work.start": 4},
    )
    assert (changed.storage[0].power, changed.contingency[0].elements, changed.interface[0].limit) == (7, ("bus:2",), 8)
    assert (changed.phase_shifter[0].maximum, changed.generator[1].minimum, changed.planned_outage[0].start) == (
        2,
        None,
        4,
    )


@pytest.mark.parametrize("kind", [pd.Timestamp, datetime.fromisoformat, lambda text: np.datetime64(text, "ns")])
def test_a_time_may_choose_a_snapshot_or_a_start(kind):
    time = kind("2030-01-07T06:00")
    study = load_study("matpower:case30", {"network.snapshot": time, "periods.start": time})
    assert study.network.snapshot == study.periods.start == "2030-01-07 06:00:00"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wind": [{"name": "w", "bus": 1, "capacity": 9}]}, "wind.w.forecast: is required, unless periods.forecasts"),
        ({"phase_shifter": [{"line": 36, "minimum": 1, "maximum": 0}]}, "phase_shifter.36: minimum 1 is above"),
        ({"interface": [{"name": "i", "limit": 1}]}, "interface.i: give `lines` or `reversed`"),
        ({"contingency": [{"name": "c", "elements": []}]}, "contingency.c.elements: may not be empty"),
        ({"contingency": [{"name": "c", "elements": ["line:1"]}] * 2}, "contingency: the name 'c' is used twice"),
        ({"storage": [STORE | {"initial": 3}]}, "storage.s: initial 3 is above energy 2"),
        ({"storage": [STORE] * (MOST_ENTRIES + 1)}, "at most 20,000 entries"),
        ({"storage": [STORE], "storage.t.power": 1}, "no entry of that name. It has s"),
        ({"schedule": {"up_price": 1, "down_price": -2}}, "must sum to at least 0"),
        ({"periods": {"start": "2030-01-02", "end": "2030-01-01"}}, "`start` must come before `end`"),
        ({"periods.start": "Monday"}, "must be a date or time"),
        ({"generator": [{"on": True}]}, "generator.1: give `match`"),
        ({"generator": [{"file": "units.csv", "ramp": 0}]}, "Put `ramp` in an entry of its own"),
        ({"generator": [{"match": [1], "minimum": 5, "maximum": 4}]}, "minimum 5 is above maximum 4"),
        ({"generator": [{"match": [1], "up_price": 1, "up_bids": [[1, 1]]}]}, "either `up_price` or `up_bids`"),
        ({"generator": [{"match": [1], "down_bids": [[5, 2], [5, 1]]}]}, "must not fall .* from 2 to 1"),
        ({"generator": [{"match": [1], "up_bids": [[-5, 2]]}]}, r"steps of \[MW, price\]"),
    ],
)
def test_a_bad_entry_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        load_study("matpower:case30", settings)


def test_every_key_has_a_description():
    tables = {"study": Study, **study_tables()}
    assert [
        f"{name}.{key}"
        for name, table in tables.items()
        for key, field in table.model_fields.items()
        if not field.description
    ] == []
