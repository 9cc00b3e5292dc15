"""Formulations that give each row its margin."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

import pscopf
import triangle
from grids import REFERENCE
from pscopf.cli.main import main
from pscopf.formulations import names

SKEWED = np.random.default_rng(1).gamma(2, 1.5, (203, 2)) @ [[1, 0.4], [-0.3, 1]] - 2


@pytest.fixture(autouse=True)
def unregistered(monkeypatch):
    monkeypatch.setattr(names.added, "_registered", {})


def solve(name, *settings, samples=SKEWED, study="ieee30"):
    return pscopf.solve(pscopf.load_study(study, {"formulation.name": name}, *settings), samples=samples)


def normal(rows, samples, epsilon):
    rise = xr.dot(rows.slope, samples, dim="farm")
    return rise.mean("sample") + norm.ppf(1 - epsilon) * rise.std("sample")


def lumpy(rows, samples, epsilon):
    """Neither convex nor in proportion to the slopes, and large after an outage that hardly changes them."""
    return 2 * np.sin(3 * rows.slope.sum("farm")) + 6.0 * ((rows.outage == "load:30") & (rows.kind == "generator"))


def margin_of(name, slope, epsilon=0.25, **options):
    rule = getattr(__import__(f"pscopf.formulations.variants.{name}", fromlist=[name]), name)
    samples = xr.DataArray([[-3.0, 0], [-1, 0], [0, 0], [0, 0], [1, 0], [9, 0]], dims=("sample", "farm"))
    return rule(xr.Dataset({"slope": (("row", "farm"), [slope])}), samples, epsilon, **options).item()


def test_the_baselines_by_hand():
    """The errors have a mean of 1 and a variance of 86 / 6. The worst quarter is one sample and a half."""
    deviation = np.sqrt(86 / 6)
    assert margin_of("gaussian", [2.0, 0]) == pytest.approx(2 * (1 + 0.6744898 * deviation))
    assert margin_of("gaussian", [2.0, 0], epsilon=0.8) == pytest.approx(2)
    assert margin_of("moment", [-1.0, 0]) == pytest.approx(-1 + np.sqrt(3) * deviation)
    assert margin_of("cvar", [1.0, 0]) == pytest.approx((9 + 0.5 * 1) / 1.5)
    assert margin_of("cvar", [-1.0, 0], epsilon=0.01) == pytest.approx(3)
    assert margin_of("wasserstein", [3.0, 4], radius=0.5) == pytest.approx(3 * 9.5 / 1.5 + 0.5 * 5 / 0.25)


def test_a_function_gives_the_same_whether_or_not_rows_are_skipped():
    pscopf.formulation("every")(normal)
    pscopf.formulation("some", sublinear=True)(normal)
    built_in = solve("gaussian").objective
    assert [solve("every").objective, solve("some").objective] == pytest.approx([built_in] * 2, rel=1e-9)
    assert built_in > solve("scopf").objective + 0.1


@pytest.mark.parametrize("is_large", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_screening_is_exact_for_any_margin(is_large, monkeypatch):
    pscopf.formulation("lumpy")(lumpy)
    full = solve("lumpy", {"formulation.screening": False})
    if is_large:
        monkeypatch.setattr("pscopf.model.states.MOST_KEPT_FACTORS", 0)
        monkeypatch.setattr("pscopf.model.pools.LEAST_MEMBERS", 1)
        monkeypatch.setattr("pscopf.engine.intact._CELLS_AT_ONCE", 1000)
    screened = solve("lumpy")
    assert screened.objective == pytest.approx(full.objective, rel=1e-9)
    assert "load:30" in screened.data["binding_outage"]
    xr.testing.assert_allclose(screened.data["loading"], full.data["loading"], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["operation/contingencies-mixed.toml", "operation/corrective-generation.toml"])
def test_any_margin_works_with_contingencies_and_corrections(name):
    pscopf.formulation("lumpy")(lumpy)
    screened, full = (
        solve("lumpy", {"security.overload_penalty": 500, "formulation.screening": screens}, study=REFERENCE / name)
        for screens in (True, False)
    )
    assert screened.objective == pytest.approx(full.objective, rel=1e-8)


def test_the_verifier_asks_for_margins_too(monkeypatch):
    pscopf.formulation("lumpy")(lumpy)
    monkeypatch.setattr("pscopf.model.states.States.margin", lambda _, wind, slopes, *rest: np.zeros(len(slopes)))
    with pytest.raises(pscopf.SolverError, match="independent power flow"):
        solve("lumpy")


@pytest.mark.slow
@pytest.mark.parametrize("control", [{"control.optimise_shares": True}, {"control.hvdc_follows_wind": True}])
def test_an_optimised_response_finds_the_optimum_of_the_set_behind_a_margin(control):
    """The margins of a box have kinks, and those of an ellipse lie between two polygons'."""

    @pscopf.formulation("box", sublinear=True)
    def box(rows, samples, epsilon):
        return np.maximum(rows.slope * samples.max("sample"), rows.slope * samples.min("sample")).sum("farm")

    assert solve("box", control).objective == pytest.approx(solve("robust-vertex", control).objective, rel=1e-7)
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring = (
        norm.ppf(0.9) * np.column_stack([np.cos(angle), np.sin(angle)]) @ np.linalg.cholesky(np.cov(SKEWED.T, ddof=0)).T
    )
    bounds = []
    for name, scale in (("inside", 1), ("around", np.cos(np.pi / 200))):
        pscopf.register_formulation(name, lambda samples, scale=scale: SKEWED.mean(axis=0) + ring / scale)
        bounds.append(solve(name, control).objective)
    assert bounds[0] - 1e-6 <= solve("gaussian", control).objective <= bounds[1] + 1e-6 < bounds[0] + 1e-3


def test_a_solve_measures_the_risk_that_it_cannot_certify(tmp_path):
    result = solve("gaussian", samples=None)
    measured = pscopf.validate(result)
    assert result.certificate is None
    assert (result.size["broken"], result.size["tried"]) == (measured.violations, 10_000)
    assert (result.objective, measured.probability) == (pytest.approx(165.4, abs=0.05), pytest.approx(0.15, abs=0.01))
    result.save(tmp_path / "result.nc")
    said = pscopf.load_result(tmp_path / "result.nc").to_dict()
    assert "no joint guarantee" in said["verdict"]
    assert f"{measured.probability:.1%} broke some limit" in said["guarantee"]
    assert "No unused sample" in solve("cvar").to_dict()["guarantee"]


def test_with_caps_it_says_that_it_covers_a_box():
    assert "covers a box" in " ".join(solve("cvar", {"control.curtailment_price": 5}).warnings)
    pscopf.formulation("every")(normal)
    for control in ({"control.curtailment_price": 5}, {"control.optimise_shares": True}):
        with pytest.raises(pscopf.InputError, match=r"the function normal\) cannot be used with caps"):
            solve("every", control)


def test_options_reach_the_function():
    def radius(name, **options):
        return solve(name, {"formulation.options": options})

    assert radius("wasserstein", radius=0).objective == pytest.approx((tail := radius("cvar", radius=1)).objective)
    assert "'cvar' does not use radius" in " ".join(tail.warnings)
    with pytest.raises(pscopf.InputError, match=r"options.raduis: .* Did you mean 'radius'"):
        radius("wasserstein", raduis=1)
    with pytest.raises(pscopf.InputError, match="radius must be 0 MW or more"):
        radius("wasserstein", radius=-1)
    pscopf.formulation("needy")(lambda rows, samples, epsilon, level: level)
    with pytest.raises(pscopf.InputError, match=r"'needy'.*level"):
        radius("needy")
    pscopf.register_formulation("scaled", lambda samples, by=1: by * samples)
    assert radius("scaled", by=0).objective == pytest.approx(solve("scopf").objective)


def test_a_program_keeps_a_name_that_is_now_built_in():
    pscopf.register_formulation("cvar", lambda samples: 0 * samples)
    assert solve("cvar").objective == pytest.approx(solve("scopf").objective)
    assert solve("wasserstein").objective > solve("cvar").objective + 0.1


def length(rows):
    return np.sqrt((rows.slope**2).sum("farm"))


@pytest.mark.parametrize(
    ("margin", "sublinear", "complaint"),
    [
        (lambda rows, samples: rows.slope, False, r"one number in MW for each `row`.*'farm': 2"),
        (lambda rows, samples: rows.slope.sum(), True, "one number in MW for each `row`"),
        (lambda rows, samples: None, False, "returned NoneType"),
        (lambda rows, samples: rows.slope.values[1:, 0], False, "one number in MW for each `row`"),
        (lambda rows, samples: length(rows).where(rows.limit != "line:7"), False, "returned nan .* limit=line:7"),
        (lambda rows, samples: length(rows) * np.inf, True, "returned inf"),
        (lambda rows, samples: length(rows) * rows.sizes["row"], False, "gave one row two margins"),
        (lambda rows, samples: length(rows) + 1, True, r"breaks m\(c·a\)"),
        (lambda rows, samples: np.quantile(rows.slope.values @ samples.values.T, 0.9, 1), True, r"breaks m\(a \+ b\)"),
        (lambda rows, samples: length(rows) * (rows.kind == "line"), True, "rows have only `slope`"),
        (lambda rows, samples: samples.values.sort(), False, "read-only"),
    ],
)
def test_a_bad_margin_names_its_function(margin, sublinear, complaint):
    @pscopf.formulation("mine", sublinear=sublinear)
    def faulty(rows, samples, epsilon):
        return margin(rows, samples)

    with pytest.raises(pscopf.InputError, match=r"'mine' \(the function faulty\).*" + complaint):
        solve("mine")


def test_rows_may_come_back_in_another_order():
    pscopf.formulation("sorted")(lambda *given: normal(*given).sortby("kind"))
    assert solve("sorted").objective == pytest.approx(solve("gaussian").objective)


def test_compare_counts_samples_and_draws(tmp_path, capsys):
    pscopf.register_formulation("$mine$", lambda samples: samples)
    plot = tmp_path / "risk.svg"
    runs = pscopf.compare(pscopf.load_study(triangle.HOUR, triangle.WIND), ["$mine$", "cvar"], plot=plot)
    assert runs["samples"].values.tolist() == [31, 2500]
    assert all(words in plot.read_text() for words in ("$mine$", "cvar", "measured risk"))
    for flags, complaint in ((["--plot", "a.txt"], ".png"), (["--plot", "a.png", "--samples", "0"], "fresh samples")):
        assert main(["compare", "ieee30", *flags]) == 2
        assert complaint in capsys.readouterr().err


@pytest.mark.slow
def test_margins_work_over_periods_and_on_workers():
    pscopf.formulation("some", sublinear=True)(normal)
    morning = (triangle.HOUR, *triangle.OVERLAYS["morning"])
    here = pscopf.solve(pscopf.load_study(*morning, {"formulation.name": "gaussian"}))
    there = pscopf.solve(pscopf.load_study(*morning, {"formulation.name": "some"}), workers=1)
    assert there.objective == pytest.approx(here.objective)
    assert there.size["tried"] == 10_000 * len(here.periods)
