"""pypowsybl's DC security analysis as a second judge, of the same outages on the IEEE 118-bus case."""

import numpy as np
import pytest

import pscopf
from grids import REFERENCE
from pscopf.verification.verifier import Verifier

KILOVOLTS = 100.0


def rebuilt(pypowsybl, network, dispatch):
    """Each component's id is its label in an outage. Farms are negative loads."""
    grid, lines, units, farms = pypowsybl.network.create_empty(), network.lines, network.generators, network.farms
    buses = np.array([f"bus:{label}" for label in network.buses.label])
    levels = np.char.add("level of ", buses)

    def create(method, kind, labels, **columns):
        ids = [f"{kind}{label}" for label in labels]
        method(id=ids, **{name: np.broadcast_to(values, len(ids)).tolist() for name, values in columns.items()})

    def at(bus, end=""):
        return {f"voltage_level{end}_id": levels[bus], f"bus{end}_id": buses[bus]}

    create(grid.create_voltage_levels, "", levels, topology_kind="BUS_BREAKER", nominal_v=KILOVOLTS)
    create(grid.create_buses, "", buses, voltage_level_id=levels)
    ends, nothing = at(lines.from_bus, "1") | at(lines.to_bus, "2"), dict.fromkeys(["r", "g1", "b1", "g2", "b2"], 0.0)
    create(grid.create_lines, "line:", lines.label, x=KILOVOLTS**2 / lines.susceptance, **ends, **nothing)
    create(grid.create_loads, "load:", network.buses.label, p0=network.demand, q0=0.0, **at(slice(None)))
    create(grid.create_loads, "wind:", farms.label, p0=-farms.forecast, q0=0.0, **at(farms.bus))
    control = {"min_p": -4000.0, "max_p": 4000.0, "target_v": KILOVOLTS, "voltage_regulator_on": True}
    create(grid.create_generators, "generator:", units.label, target_p=dispatch, **control, **at(units.bus))
    grid.create_extensions(
        "activePowerControl",
        id=[f"generator:{label}" for label in units.label],
        participate=(units.participation > 0).tolist(),
        participation_factor=units.participation.tolist(),
        droop=[4.0] * len(units),
    )
    return grid


def test_pypowsybl_finds_the_same_flows_and_no_broken_limit():
    pypowsybl = pytest.importorskip("pypowsybl")
    lists = [["line:1", "line:2"], ["line:8", "line:51", "generator:5"], ["line:96", "load:59", "line:104"]]
    settings = {
        "network.case": pscopf.load_study(REFERENCE / "ieee118-soft.toml").network.case,
        "security.outages": ["line", "generator", "load", "parallel", "bus:12", "bus:49", "bus:100"],
        "security.overload_penalty": 1000,
        "contingency": [{"name": f"c{at}", "elements": own} for at, own in enumerate(lists)],
    }
    answer = pscopf.solve(pscopf.load_study(settings))
    verifier, network = Verifier.of(answer, plain=True), answer.network
    groups = {"line": network.lines, "generator": network.generators, "load": network.buses, "bus": network.buses}
    analysis, line_ids = pypowsybl.security.create_analysis(), [f"line:{label}" for label in network.lines.label]
    for outage, label in list(enumerate(network.outages.label))[1:]:
        lost = [
            f"{kind}:{own}" for kind, group in groups.items() for own in group.label[verifier.graph.named(outage, kind)]
        ]
        analysis.add_multiple_elements_contingency(lost, label)
    analysis.add_monitored_elements(branch_ids=line_ids)
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=True,
        balance_type=pypowsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_PARTICIPATION_FACTOR,
        provider_parameters={"useActiveLimits": "false", "slackBusPMaxMismatch": "1e-6"},
    )
    found = analysis.run_dc(rebuilt(pypowsybl, network, answer.dispatch.values), parameters).branch_results
    flows = found["p1"].droplevel(1).unstack().reindex(index=["", *network.outages.label[1:]], columns=line_ids)

    for outage, flow in enumerate(flows.to_numpy()):
        state, lines = verifier.state(outage), verifier.limits.lines
        alive, allowed = state.alive[lines], verifier.bounds[min(outage, 1), 0, lines]
        np.testing.assert_allclose(flow[alive], state.values[lines, 0][alive], atol=1e-4, err_msg=flows.index[outage])
        assert not np.nan_to_num(flow[~alive]).any()
        assert (np.abs(flow[alive]) <= allowed[alive] + 2e-4).all()
