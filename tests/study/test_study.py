from dataclasses import replace

import numpy as np
import pydantic
import pytest

import pscopf
from grids import REFERENCE, network_of, solve_network
from pscopf.grid.case import Case
from pscopf.grid.network import labels
from pscopf.study.loading import parse_setting
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

FARM = '[[wind]]\nname = "Nørre"\nbus = 20\nforecast = 5\ncapacity = 9\n'


@pytest.fixture
def written(tmp_path):
    def write(text, name="study.toml", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding=encoding)
        return path

    return write


def test_later_layers_win_and_paths_follow_the_file_that_names_them(written, tmp_path):
    study = written('[network]\ncase = "grid.m"\nrating_scale = 2\n[security]\noverload_penalty = 5\n')
    overlay = written('[network]\nrating_scale = 3\n[uncertainty]\nsource = "errors"\nfile = "e.csv"\n', "sub/o.toml")
    loaded = pscopf.load_study(study, overlay, {"network.load_scale": 0.5, "security.overload_penalty": None})
    assert (loaded.network.case, loaded.uncertainty.file) == (str(tmp_path / "grid.m"), str(tmp_path / "sub" / "e.csv"))
    assert (loaded.network.rating_scale, loaded.network.load_scale, loaded.security.overload_penalty) == (3, 0.5, None)
    assert (loaded.formulation_name, pscopf.load_study(study).formulation_name) == ("robust-vertex", "scopf")


def test_a_study_is_frozen_and_a_changed_copy_leaves_it_alone():
    study = pscopf.load_study("ieee30")
    with pytest.raises(pydantic.ValidationError):
        study.network.rating_scale = 2
    changed = pscopf.load_study(study, {"wind.w7.forecast": np.float64(60), "hvdc.8-12.capacity": np.int64(9)})
    assert (changed.wind[0].forecast, changed.hvdc[0].capacity, study.wind[0].forecast) == (60, 9, 79)
    assert pscopf.load_study(study) == study


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=1e-4", 1e-4),
        ("a = true", True),
        ("a=none", None),
        ("a=robust-vertex", "robust-vertex"),
        ('a="7"', "7"),
        ("a=[line,load:3]", ["line", "load:3"]),
        ("a=[]", []),
    ],
)
def test_settings_are_toml_or_plain_text(text, value):
    assert parse_setting(text) == {"a": value}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[security]\noverload_penalti = 1",
            r"security.overload_penalti: unknown key. Did you mean 'overload_penalty'",
        ),
        ("[security]\nepsilon = 0.1", "Did you mean 'uncertainty.epsilon'"),
        ("[solvers]", "solvers: unknown key. Did you mean 'solver'"),
        ('[security]\noverload_penalty = "1000"', "should be a number, not '1000'"),
        ("[security]\noverload_penalty = nan", "finite"),
        ('[security]\noutages = "line"', "square brackets"),
        ('[control]\nhvdc = "corective"', "'corrective' or 'preventive'"),
        (FARM.replace("5", "50"), "wind.Nørre: forecast 50 is above capacity 9"),
        (FARM.replace("forecast", "forcast"), "wind.Nørre.forcast: unknown key. Did you mean 'forecast'"),
        (FARM.replace("[[wind]]", "[wind]"), r"\[\[wind\]\]"),
        ("[security]\noverload_penalty = 1,5", "not valid TOML.*line 4"),
        ("a = " + "[" * 5000, "nested"),
        ("a" + ".a" * 99 + " = 1", "nested"),
        ("#" * 6_000_000, "larger than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_study_names_the_file_the_key_and_the_cure(written, text, message):
    path = written(f'[network]\ncase = "grid.m"\n{text}')
    with pytest.raises(pscopf.InputError, match=message) as caught:
        pscopf.load_study(path)
    assert str(caught.value).startswith(str(path))


def test_a_fault_in_an_overlay_names_the_overlay(written):
    with pytest.raises(pscopf.InputError, match=r"o\.toml: formulation\.discard"):
        pscopf.load_study("ieee30", written("[formulation]\ndiscard = -1", "o.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_as_windows_saves_it(written, encoding):
    path = written(f'[network]\ncase = "grid.m"\n{FARM}'.replace("\n", "\r\n"), encoding=encoding)
    assert pscopf.load_study(path).wind[0].name == "Nørre"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wind.west.bus": 140}, "wind.west.bus: the case has no bus 140 in service"),
        ({"wind.west.name": "east"}, "'east' is used twice"),
        ({"wind.wset.bus": 10}, "Did you mean 'west'"),
        ({"hvdc": [{"name": "1", "from_bus": 10, "to_bus": 20, "capacity": 5}]}, "'1' is used twice"),
        ({"security.outages": ["lines"]}, "Did you mean 'line'"),
        ({"security.exclude": ["line:10"]}, "there is no outage 'line:10'"),
        ({"control.participation": {"9": 1}}, "no generator '9'"),
        ({"control.participation": "case"}, "APF"),
        ({"network.region_load": {"7": 5}}, "no load in region '7'"),
        ({"uncertainty": None}, "needs samples of errors"),
        ({"formulation.name": "robust"}, "none of opf"),
    ],
)
def test_a_study_that_does_not_fit_its_case_is_refused(settings, message):
    with pytest.raises(pscopf.InputError, match=message):
        pscopf.solve(pscopf.load_study(REFERENCE / "two-areas.toml", settings))


def test_a_case_s_generator_becomes_a_farm_whether_running_or_idle():
    network = network_of([90], [], [(0, 0, 40, 1), (0, 0, 200, 7)])
    idle = replace(network.generators.take([0]), label=labels(["3"]), name=labels(["Hill"]))
    wind = [{"name": "a", "generator": 1, "forecast": 30}, {"name": "b", "generator": "Hill", "forecast": 10}]
    answer = solve_study(
        pscopf.load_study({"network.case": "-", "wind": wind, "security.outages": []}), Inputs(case=Case(network, idle))
    )
    assert answer.dispatch.to_series().to_dict() == pytest.approx({"2": 50})
    assert answer.network.farms.capacity.tolist() == [40, 40]


def test_a_case_with_no_ratings_says_so():
    assert (
        "no line is limited"
        in solve_network(network_of([0, 5], [(0, 1, 1, np.inf)], [(0, 0, 9, 1)]), {"formulation.name": "opf"}).warnings[
            0
        ]
    )


def test_a_short_file_earns_a_larger_epsilon_with_a_warning():
    result = pscopf.solve(
        pscopf.load_study(REFERENCE / "two-areas.toml", {"uncertainty": {"samples": None, "epsilon": 0.01}})
    )
    assert (result.certificate.samples, result.certificate.epsilon) == (200, pytest.approx(0.0771, abs=1e-4))
    assert "above the 0.01 asked for" in result.warnings[-1]


def test_restoring_a_default_creates_no_table_and_numpy_values_are_values():
    farm = {"name": "a", "bus": np.int64(7), "forecast": np.float32(1), "capacity": 2}
    study = pscopf.load_study(
        "matpower:case30", {"uncertainty.epsilon": None, "network.angle_limits": np.True_, "wind": [farm]}
    )
    assert (study.uncertainty, study.network.angle_limits, study.wind[0].bus) == (None, True, 7)


@pytest.mark.parametrize(
    "slip",
    [
        lambda: pscopf.validate("ieee30"),
        lambda: pscopf.solve("ieee30", samples=500),
        lambda: pscopf.solve("ieee30", constraints=[print]),
        lambda: pscopf.load_study("ieee30", None),
        lambda: pscopf.validate(pscopf.solve("ieee30"), 1e4),
    ],
)
def test_a_slip_in_python_is_an_input_error(slip):
    with pytest.raises(pscopf.InputError):
        slip()
