"""Whole taps and statuses in PSS/E and pypowsybl grids, against pypowsybl's DC load flow."""

import numpy as np
import pypowsybl as pp
import pytest

import pscopf
from grid_reading import GRIDS, read
from powsybl_grids import RAW, dc_flows, label_of, merged_micro_grid
from written_grids import assert_flows

pytestmark = pytest.mark.filterwarnings("ignore", "error:::pscopf")
GRIDS_WITH_TAPS = {
    "IIDM": lambda: pp.network.load(GRIDS / "powsybl" / "shifter.xiidm"),
    "CGMES": merged_micro_grid,
    "UCTE": lambda: pp.network.load_from_string("shifter.uct", UCTE),
}
UCTE = """##C 2007.05.01
Synthetic: a line beside a phase shifter.
##N
##ZFR
FNORTH11              0 3 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 900.000 -900.00
FSOUTH11              0 0        300.000 0.00000 0.00000 0.00000
FNORTH12              0 0        0.00000 0.00000 0.00000 0.00000
##L
FNORTH11 FSOUTH11 1 0 0.0000 20.000 0.000000   2000
FNORTH12 FSOUTH11 1 0 0.0000 20.000 0.000000   2000
##T
FNORTH11 FNORTH12 1 0 400.0 400.0 1000. 0.0000 10.000 0.000000 0.0      2000
##R
FNORTH11 FNORTH12 1                    1.000 90.00  8   2       SYMM
"""
OPF = {"network.rating_scale": 50, "formulation.name": "opf", "security.outages": []}


def on_tap(case, line, degrees):
    """With whole taps, and a range that reaches a little past these degrees."""
    shifter = {"line": line, "minimum": min(degrees) - 0.01, "maximum": max(degrees) + 0.01}
    return pscopf.solve(OPF | {"network.case": case, "control.whole_taps": True, "phase_shifter": [shifter]})


@pytest.mark.slow
@pytest.mark.parametrize("make", GRIDS_WITH_TAPS.values(), ids=GRIDS_WITH_TAPS)
def test_pypowsybl_s_taps(make):
    network = make()
    case, steps = read(network), network.get_phase_tap_changer_steps()
    key = steps.index[0][0]
    label, positions = label_of(case, "line", key), steps.loc[key].index.sort_values()
    assert sorted(case.tap_tables[label][0]) == positions.tolist()
    for pair in (positions[:2], positions[2:4], positions[-2:]):
        result = on_tap(network, label, -steps.loc[key, "alpha"][pair])
        copy = result.to_grid()
        assert copy.get_phase_tap_changers().loc[key, "tap"] == result.data["tap"].sel(shifter=label).item() in pair
        assert copy.get_phase_tap_changer_steps().equals(steps)
        theirs = dc_flows(copy, distributed=False)[1]
        assert_flows(result, {label_of(case, "line", key): flow for key, flow in theirs.items()}, 1e-4)


def test_a_raw_file_s_taps_run_from_rmi_to_rma(tmp_path):
    [(label, (positions, degrees))] = read(RAW).tap_tables.items()
    assert (label, positions.tolist(), degrees.tolist()) == ("103-201-1", [*range(1, 32)], [*range(-15, 16)])
    (tmp_path / "none.raw").write_text(RAW.read_text().replace("-50.0,31,0", "-50.0,0,0"))
    assert read(tmp_path / "none.raw").tap_tables == {}


@pytest.mark.slow
@pytest.mark.parametrize("pair", [(-15, -14), (-2, -1), (7, 8)])
def test_a_raw_copy_stands_on_the_tap(pair, tmp_path):
    result = on_tap(RAW, "103-201-1", pair)
    assert (degrees := result.data["tap"].item() - 16) in pair
    result.to_grid(tmp_path / "copy.raw")
    before, after = read(RAW), read(tmp_path / "copy.raw")
    is_shifter = after.network.lines.label == "103-201-1"
    assert np.degrees(after.network.lines.shift[is_shifter]) == pytest.approx([degrees])
    assert np.array_equal(before.tap_tables["103-201-1"], after.tap_tables["103-201-1"])
    theirs = dc_flows(pp.network.load(tmp_path / "copy.raw"), distributed=False)[1]["T-103-201-1 "]
    assert result.data["flow"].sel(line="103-201-1").item() == pytest.approx(theirs, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["raw", "xiidm"])
def test_a_unit_that_stops_is_out_of_service_in_the_copy(grid, tmp_path):
    case = RAW if grid == "raw" else pp.network.create_four_substations_node_breaker_network()
    units = read(case).network.generators
    unit = units.label[np.where(units.schedule > 0, units.schedule, np.inf).argmin()]
    rule = {"match": [unit], "committable": True, "minimum": 1.0, "down_price": -50.0, "up_price": 50.0}
    result = pscopf.solve(OPF | {"network.case": case, "generator": [rule], "schedule.up_price": 1.0})
    assert result.data["commitment"].values.tolist() == [0]
    result.to_grid(tmp_path / f"copy.{grid}")
    copy = read(tmp_path / f"copy.{grid}").network.generators
    assert set(units.label) - set(copy.label) == {unit}
    assert copy.schedule == pytest.approx(result.dispatch.sel(generator=copy.label).values, abs=1e-6)
