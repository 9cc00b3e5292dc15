"""The model's scan against the plain power flow, and what happens when the scan is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example as also
from hypothesis import given, settings

from grids import any_operated_examples, network_of, operated_example, random_operation, solve_network
from pscopf.engine.intact import IntactState, Margins
from pscopf.engine.scan import scan
from pscopf.errors import InputError, SolverError
from pscopf.grid.case import Period
from pscopf.model import states as model_states
from pscopf.model.problem import Decisions, Problem
from pscopf.model.rows import Rows
from pscopf.progress import Clock
from pscopf.uncertainty.sets import Box, ScenarioSet
from pscopf.verification.verifier import Verifier

both_scans = pytest.mark.parametrize("kept_factors", [10**9, 0], ids=["numpy", "compiled"])


def intact_of(network, study, operation, wind):
    problem = Problem.of(Period(network), study)
    elements, moves = problem.elements, np.zeros((len(network.outages), problem.elements.count))
    values = elements.uncontrolled.copy()
    values[elements.generators], values[elements.links] = operation.dispatch, operation.setpoint
    values[elements.shifters], values[elements.farms] = operation.shift, operation.wind
    values[elements.loads] -= operation.load_relief
    moves[:, elements.links], moves[:, elements.shifters] = operation.correction, operation.corrective_shift
    moves[:, elements.positions("generator")[network.generators.corrective > 0]] = operation.corrective_generation
    moves = moves[np.ix_(problem.states.checked, problem.movable)]
    decisions = Decisions(
        values, moves, np.zeros(elements.limits), operation.shares, operation.link_gain, operation.cap
    )
    slopes = problem.sensitivities.wind_slopes(operation.shares, operation.link_gain)
    return IntactState(problem, decisions, Margins(wind, slopes, problem.states), wind)


def plain_reach(verifier, wind):
    """By (stage, outage, side, limit): -inf where the limit does not apply, and NaN where it means nothing.

    That is so for flows in an area whose mismatch nobody answers, which each method puts at a bus of its own choice.
    """
    outages, limits, network = verifier.covered(), verifier.limits, verifier.network
    peak, members = np.full((3, len(outages), 2, limits.count), -np.inf), network.interface_lines
    for at, outage in enumerate(outages):
        for stage in verifier.stages(outage):
            state, own = verifier.state(outage, stage), peak[stage, at]
            own[:] = [values[:, 0] + wind.margin(values[:, 1:]) for values in (state.values, -state.values)]
            unanswered = (np.abs(state.values[limits.areas]) > 1e-9).any(axis=1)[
                verifier.graph.area[network.lines.from_bus]
            ]
            own[:, np.flatnonzero(unanswered)] = np.nan
            own[:, limits.interfaces.start + members.interface[unanswered[members.line]]] = np.nan
            own[:, ~state.alive] = -np.inf
    return peak


def assert_equal_where_known(found, expected):
    np.testing.assert_allclose(np.where(np.isnan(expected), np.nan, found), expected, atol=1e-7)


@settings(max_examples=12)
@also(operated_example(19, hostile=True))  # a busbar fault takes the reference bus of an area without AGC
@given(any_operated_examples)
def test_the_scan_finds_what_the_plain_power_flow_does(example):
    (network, study), rng = example.assembled(), np.random.default_rng(example.seed)
    wind = [Box.around(3 * example.errors), ScenarioSet(3 * example.errors), Box.forecast(len(network.farms))][
        example.seed % 3
    ]
    verifier = Verifier(network, study, random_operation(network, rng), plain=True)
    peak = plain_reach(verifier, wind)
    for kept_factors in (10**9, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(model_states, "MOST_KEPT_FACTORS", kept_factors)
            intact = intact_of(network, study, verifier.operation, wind)
            states, elements = intact.problem.states, intact.problem.elements
            assert states.checked.tolist() == verifier.covered().tolist()
            order = [verifier.limits.position[label] for label in elements.label[: elements.limits]]
            expected, every = peak[: len(intact.allowed), ..., order], np.arange(elements.limits)

            # Each pair as a row of the model.
            alive = ~np.isneginf(expected[:2, :, 0]).all(axis=0)
            assert (~alive == states.dead.toarray().T).all()
            phase, outage, side, limit = np.nonzero(~np.isneginf(expected))
            rows = Rows.of(states, limit, outage, side, phase)
            assert_equal_where_known(intact.worst(rows), expected[phase, outage, side, limit])

            # The worst state of each limit. An interface has no lower side, and no immediate state.
            worst = expected.max(axis=1)
            worst[:, 1, elements.interfaces] = worst[2:, :, elements.interfaces] = np.nan
            assert_equal_where_known(scan(intact, Clock()).envelope[0], worst)

            # Every broken pair, by the judge's own bounds.
            findings, excess = scan(intact, Clock(), every, every >= 0), np.zeros((len(states), elements.limits))
            np.maximum.at(excess, (findings.rows.outage, findings.rows.limit), findings.excess)
            broken = (expected - verifier.bounds[: len(expected), None, :, order]).max(axis=(0, 2), initial=0)
            broken[0, network.shifters.line] = np.nan  # their angle limits are constraints of their own
            assert_equal_where_known(excess, broken)


@both_scans
def test_a_line_with_a_very_weak_bypass_is_no_bridge(monkeypatch, kept_factors):
    monkeypatch.setattr(model_states, "MOST_KEPT_FACTORS", kept_factors)
    network = network_of([0, 10], [(0, 1, 1e-4, 50), (0, 1, 1e3, 9.9)], [(0, 0, 50, 1)])
    answer = solve_network(network, {"security.outages": ["line"]})
    assert not answer.data["shed"].size
    assert answer.diagnosis.unmet[0].megawatts == pytest.approx(0.1, abs=1e-5)


def test_an_outage_that_leaves_cancelling_reactances_is_refused_by_name():
    network = network_of([0, 10], [(0, 1, 0.1, 50), (0, 1, -0.1, 50), (0, 1, 0.2, 50)], [(0, 0, 50, 1)])
    with pytest.raises(InputError, match=r"line.3"):
        solve_network(network, {"security.outages": ["line"]})


def overlook_an_outage(monkeypatch):
    groups = IntactState.groups.func
    monkeypatch.setattr(
        IntactState, "groups", property(lambda own: [(at[at != 1], phase) for at, phase in groups(own)])
    )


def understate_the_factors(monkeypatch):
    with_factors = model_states.States.with_factors
    monkeypatch.setattr(model_states.States, "with_factors", lambda *given: 0.99 * with_factors(*given))


def forget_the_wind(monkeypatch):
    monkeypatch.setattr(Problem, "fixed_slopes", property(lambda own: np.zeros((own.elements.count, 1))))


def widen_the_ratings(monkeypatch):
    bounds = Problem.bounds.func
    monkeypatch.setattr(Problem, "bounds", property(lambda own: bounds(own) * 1.001))


@both_scans
@pytest.mark.parametrize("fault", [overlook_an_outage, understate_the_factors, forget_the_wind, widen_the_ratings])
def test_a_faulty_scan_gives_no_dispatch(monkeypatch, kept_factors, fault):
    """Losing line 1 limits the cheap unit: line 2 then carries all of its output, and the farm's."""
    monkeypatch.setattr(model_states, "MOST_KEPT_FACTORS", kept_factors)
    lines, units = [(0, 1, 0.1, 200), (0, 1, 0.1, 60)], [(0, 0, 200, 1), (1, 0, 200, 9)]
    network, errors = network_of([0, 100], lines, units, farms=[(0, 10, 30)]), np.array([[-4.0], [4.0]])
    assert solve_network(network, {"security.outages": ["line"]}, errors).dispatch.values == pytest.approx([48, 42])
    fault(monkeypatch)
    with pytest.raises(SolverError, match=r"independent power flow finds line 2 .* in the state 'line:1'"):
        solve_network(network, {"security.outages": ["line"]}, errors)


LOSING_THE_CHEAP_UNIT = {"security.outages": ["generator"], "security.exclude": ["generator:2"]}
TURNING = {"line": "1", "minimum": -9, "maximum": 9, "corrective": 1.0}


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        (
            {"generator": [{"match": ["*"], "corrective": 5}]},
            {"dispatch": {"corrective": 5.5}},
            r"generator \d .* 0.5 further",
        ),
        (
            {"control.hvdc": "preventive", **LOSING_THE_CHEAP_UNIT},
            {"setpoint": {"corrective": 2.0}},
            r"link 1 .* 2 further",
        ),
        ({"phase_shifter": [TURNING]}, {"shift": {"corrective": 1.5}}, r"phase shifter on line 1 .* 0.5 further"),
        ({"control.shedding_price": 0.5}, {"shedding": {"upper": 203.0}}, r"load at bus \d 3 further"),
    ],
)
def test_a_control_that_the_model_lets_go_too_far_gives_no_dispatch(monkeypatch, settings, change, message):
    """Every flow would still be within its rating, so only the size of the move shows the fault."""
    lines = [(0, 1, 0.1, 60), (0, 1, 0.02, 30), (0, 1, 0.2, 30)]
    network = network_of([0, 200], lines, [(0, 0, 300, 1), (1, -50, 300, 9)], links=[(0, 1, 50)])
    settings = {"security.outages": ["line"], "security.exclude": ["line:1"], **settings}
    assert solve_network(network, settings).status == "optimal"
    honest = Problem.set_points.func

    def faulty(problem):
        return {control: replace(points, **change.get(control.name, {})) for control, points in honest(problem).items()}

    monkeypatch.setattr(Problem, "set_points", property(faulty))
    with pytest.raises(SolverError, match=message):
        solve_network(network, settings)
