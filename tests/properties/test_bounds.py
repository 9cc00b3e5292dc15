"""Every limit holds where the formulation says, and no tighter. What should not change the optimum does not."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

import pscopf
from properties import BUILT_IN, KINDS, QUICK, SOLVED, Point, assert_close, for_each
from pscopf.formulations.names import DETERMINISTIC
from pscopf.solvers import registry
from pscopf.testing import assert_lawful

# On the same samples, each row's margin under the first is at most that under the second.
NESTED = [
    ("scopf", "gaussian"),
    ("gaussian", "moment"),
    ("scopf", "cvar"),
    ("cvar", "wasserstein"),
    ("cvar", "full-scenario"),
    ("full-scenario", "robust-vertex"),
    ("scopf", "discarding"),
    ("discarding", "robust-vertex"),
]


def vertices(lower, upper):
    return np.array(list(itertools.product(*zip(lower, upper, strict=True))))


def covered_errors(case):
    """By (point, farm): where every limit must hold."""
    name, forecast = case.study.formulation_name, np.zeros((1, len(case.network.farms)))
    if name == "robust-vertex":
        return np.vstack([forecast, vertices(case.samples.min(axis=0), case.samples.max(axis=0))])
    if name == "discarding":
        return np.vstack([forecast, vertices(*(case.result.data[face].values for face in ("box_lower", "box_upper")))])
    return np.vstack([forecast, case.samples]) if name == "full-scenario" else forecast


def promised_margin(case, slopes):
    """What each formulation's paper asks of rows with these slopes, by (..., farm)."""
    name, epsilon = case.study.formulation_name, case.study.uncertainty.epsilon
    if name in (*DETERMINISTIC, "robust-vertex", "full-scenario", "discarding"):
        return (slopes @ covered_errors(case).T).max(axis=-1)
    samples = case.samples
    rise = np.sort(slopes @ samples.T)
    tail = rise[..., -round(epsilon * len(samples)) :].mean(axis=-1)
    radius = np.sqrt(samples.var(axis=0).sum() / len(samples))
    margins = {
        "gaussian": rise.mean(axis=-1) + norm.ppf(1 - epsilon) * rise.std(axis=-1),
        "moment": rise.mean(axis=-1) + np.sqrt(1 / epsilon - 1) * rise.std(axis=-1),
        "cvar": tail,
        "wasserstein": tail + radius / epsilon * np.linalg.norm(slopes, axis=-1),
    }
    return margins[name].clip(min=0)


def limits_and_slopes(case, kind):
    """The grid's limits by (element, 1, side), and from the power flow the slopes by (element, outage, side, farm)."""
    tables, limits = case.study.network.case.tables, case.power_flow.limits
    table, column, rows = {
        "line": ("lines", "rating", limits.lines),
        "generator": ("generators", "maximum", limits.generators),
        "hvdc": ("links", "capacity", limits.links),
    }[kind]
    upper = np.array(tables[table].get(column, []), dtype=float)
    slopes = case.slopes[rows]
    return np.column_stack([upper, upper * (kind != "generator")])[:, None], np.stack([slopes, -slopes], axis=2)


@for_each(BUILT_IN)
def test_the_model_has_each_limit_in_each_state_with_just_the_promised_margin(case):
    for kind in KINDS:
        (limits, slopes), margin = limits_and_slopes(case, kind), case.point.margin(kind)
        has_row = np.isfinite(limits) & case.survives(kind)[..., None]
        np.testing.assert_array_equal(~np.isnan(margin), has_row, f"the rows of {kind}_limit")
        if case.study.formulation_name == "calibrated":  # it promises only a risk, so any error is its bound
            assert (np.abs(margin - (most := np.abs(slopes) @ case.network.farms.forecast) / 2) <= most / 2 + 1e-6)[
                has_row
            ].all()
        else:
            assert_close(margin[has_row], promised_margin(case, slopes)[has_row])


@for_each([QUICK], examples=1)
def test_the_model_bounds_no_decision_more_tightly_than_its_limits(case):
    """A corrective link may cross its whole range after an outage, and a preventive one may not move."""
    units, links = case.network.generators, case.network.links
    other = {"corrective": "preventive", "preventive": "corrective"}[case.study.control.hvdc]
    for each in (case, case.changed({"control.hvdc": other})) if len(links) else [case]:
        variables, most = each.model.variables, 2 * links.maximum * (each.study.control.hvdc == "corrective")
        for name, group in {"dispatch": units, "setpoint": links}.items():
            if len(group):
                assert (variables[name].lower <= group.minimum).all() and (variables[name].upper >= group.maximum).all()
        allowed = variables["correction_part"].upper.values if "correction_part" in variables else np.zeros((1, 1, 1))
        assert_close(allowed - (case.outages > 0)[:, None, None] * most[:, None], 0)


@for_each(SOLVED)
def test_a_result_keeps_each_limit_at_each_vertex(case):
    result = case.result
    assert_lawful(result)
    states = result.states(covered_errors(case), outages=result.data["outage"])
    has_margins = not case.study.control.optimise_shares and case.study.formulation_name != "calibrated"
    for kind, name in KINDS.items():
        (limits, slopes), values = limits_and_slopes(case, kind), np.stack([states[name], -states[name]], axis=2)
        worst = values.max(axis=-1)
        if has_margins:
            worst = np.maximum(worst, values[..., 0] + promised_margin(case, slopes))
        assert (worst <= limits + 1e-5)[case.survives(kind)].all(), kind
    assert case.study.control.hvdc == "corrective" or not result.corrective.any()


@for_each(BUILT_IN)
def test_a_screened_result_keeps_every_row_of_the_model(case):
    point = Point(case, case.result.dispatch.values, case.result.hvdc.values, case.result.corrective.values)
    assert max(np.nanmax(point.excess(kind), initial=-np.inf) for kind in KINDS) <= 1e-5


def assert_same_optimum(case, changes, scale=1, tolerance=1e-7):
    other = case.changed(changes)
    assert other.answer.status == case.answer.status
    assert other.result.objective == pytest.approx(scale * case.result.objective, rel=tolerance)


@for_each([name for name in SOLVED if name != "calibrated"], examples=1)
def test_screened_equals_unscreened(case):
    """`calibrated` spaces its rungs by the rows that are declared. The test above shows its optimum at its own rung."""
    assert_same_optimum(case, {"formulation.screening": False})


@for_each(SOLVED, examples=1)
def test_back_ends_agree(case):
    """Each case takes one, by its numbers."""
    others = [name for name in registry.BUILT_IN if name != "highs"]
    turn = sum(case.numbers) + BUILT_IN.index(case.study.formulation_name)
    assert_same_optimum(case, {"solver.name": others[turn % len(others)]}, tolerance=1e-6)


def renumbered_and_scaled(case, scale, order=1):
    """Numbers in reverse, which moves each area's reference, but of two equal islands the same one must live."""
    tables, may_be_cut_off = case.study.network.case.tables, ~case.survives("bus").all(axis=1)
    number = dict(zip(tables["buses"].index, 50 - tables["buses"].index + 100 * may_be_cut_off, strict=True))
    tables["buses"] = tables["buses"].rename(index=number)[::order]
    # So that shifts drive flows, and quadratic costs grow, in proportion too.
    factors = dict.fromkeys(("load", "rating", "maximum", "capacity", "forecast"), scale)
    factors |= dict.fromkeys(("reactance", "quadratic_cost"), 1 / scale)
    for table in tables.values():
        for column in table:
            table[column] = (
                table[column].map(number) if column.endswith("bus") else table[column] * factors.get(column, 1)
            )
    return {"network.case": pscopf.Grid(**tables)}


@for_each(SOLVED, examples=1)
def test_renumbering_buses_and_scaling_all_powers_changes_no_optimum(case):
    assert_same_optimum(case, renumbered_and_scaled(case, 8, order=-1), scale=8)


@for_each(BUILT_IN, examples=1)
def test_renumbering_buses_and_scaling_all_powers_changes_no_row(case):
    point = case.point
    other = Point(
        case.changed(renumbered_and_scaled(case, 8)), 8 * point.dispatch, 8 * point.setpoint, 8 * point.correction
    )
    assert_close(other.residuals, 0)
    for kind in KINDS:
        assert_close(*(np.nan_to_num(excess, nan=-1e6) for excess in (other.excess(kind) / 8, point.excess(kind))))


@pytest.mark.slow
@for_each([QUICK], examples=1)
def test_margins_and_objectives_are_ordered_as_the_sets_nest(case):
    under = {name: case.changed({"formulation.name": name}) for name in BUILT_IN if name != "calibrated"}
    assert set(under) == {"opf", *itertools.chain(*NESTED)}, "say how the new formulation nests"
    for (smaller, larger), kind in itertools.product(NESTED, KINDS):
        assert not (under[smaller].point.margin(kind) > under[larger].point.margin(kind) + 1e-7).any(), (
            smaller,
            larger,
        )
    for smaller, larger in [("opf", "scopf"), *NESTED]:
        most = under[larger].result.objective  # if that is feasible, so must the other be
        assert under[smaller].answer.objective <= most * (1 + 1e-7), (smaller, larger)


@for_each(["calibrated"])
def test_a_calibrated_result_costs_no_less_than_the_forecast_alone_and_keeps_its_risk(case):
    assert case.changed({"formulation.name": "scopf"}).answer.objective <= case.result.objective * (1 + 1e-7)
    assert pscopf.validate(case.result, 2000).interval[0] <= case.study.uncertainty.epsilon
