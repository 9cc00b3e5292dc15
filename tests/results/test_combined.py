from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pscopf
from pscopf.findings import Code, distinct, messages
from pscopf.results.periods import combine
from triangle import solved


def test_a_timestamp_selects_a_period_and_units_keep_the_order_of_the_case():
    day = solved("shedding day")
    assert all(isinstance(period, pscopf.Result) for period in day.periods)
    assert day.periods[0].dispatch["generator"].values.tolist() == ["1", "10"]
    assert day.dispatch["generator"].values.tolist() == ["1", "2", "10"]
    assert day.dispatch.sel(period=pd.Timestamp("2030-01-07 10:00")).values == pytest.approx([40, 0, 40])
    assert day.dispatch.sel(period="2030-01-07 11:00").values == pytest.approx([40, 100, 100])
    assert day.describe("generator:2") == "generator 2 (bus 3)"
    assert day.data["secure"].values.tolist() == [True, True, False] and not day.secure


def test_periods_and_names_are_not_sorted():
    hour = solved("hour")
    lists = [["zeta", "mu", "alpha"], ["zeta", "omega", "mu"]]
    periods = [
        replace(hour, time=time, data=hour.data.assign_coords(generator=np.array(names, dtype=object)))
        for time, names in zip((7, 3), lists, strict=True)
    ]
    whole = combine(periods, (), {})
    assert whole.data["period"].values.tolist() == [7, 3]
    assert whole.data["generator"].values.tolist() == ["zeta", "omega", "mu", "alpha"]
    for period in periods:
        found = whole.dispatch.sel(period=period.time, generator=period.data["generator"])
        np.testing.assert_array_equal(found, period.dispatch)


@pytest.mark.slow
def test_an_infeasible_hour_leaves_the_others():
    day = solved("infeasible day")
    assert (day.status, day.secure, day.cost, day.certificate) == ("infeasible", False, None, None)
    np.testing.assert_allclose(day.dispatch.sum("generator", skipna=False), [80, 120, np.nan])
    with pytest.raises(pscopf.PscopfError, match="infeasible"):
        _ = day.periods[2].dispatch


def test_a_warning_that_only_changes_its_figures_is_given_once():
    periods = [["w7 is 0.31 off", "bus 3 is odd", "bus 4 is odd"], ["w7 is 0.4 off", "w19 is 1 off"]]
    found = list(messages(distinct([Code.WIND.findings(period) for period in periods])))
    assert found[0].startswith("w7 is 0.31 off (") and "2 periods" in found[0]
    assert found[1:] == ["bus 3 is odd", "bus 4 is odd", "w19 is 1 off"]
