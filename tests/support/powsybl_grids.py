"""pypowsybl's own test grids, and its DC load flow as the yardstick for ours."""

import copy

import numpy as np
import pandas as pd
import pypowsybl as pp

from grid_reading import GRIDS, by_label, flows

RAW = GRIDS / "psse" / "eight_bus.raw"


def merged_micro_grid():
    """Tie lines, a three-winding transformer and phase shifters."""
    network = pp.network.create_micro_grid_be_network()
    network.merge([pp.network.create_micro_grid_nl_network()])
    return network


def dc_flows(network, distributed=True):
    """A solved copy, and its MW by identifier at each branch's first end."""
    network = copy.deepcopy(network)
    settings = pp.loadflow.Parameters(
        distributed_slack=distributed,
        component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters={"plausibleActivePowerLimit": "1e6"},
    )
    assert pp.loadflow.run_dc(network, settings)[0].status.name == "CONVERGED"
    windings, boundary = network.get_3_windings_transformers(), network.get_boundary_lines()
    parts = [network.get_branches()["p1"], boundary["p"][~boundary["paired"]]]
    parts += [windings[f"p{side}"].add_suffix(f"#{side}") for side in "123"]
    return network, pd.concat([part for part in parts if len(part)]).dropna()


def label_of(case, kind, key):
    return case.aliases[kind].get(key, (key,))[0]


def assert_flows_match(case, network):
    """Our DC flows, at the outputs with which pypowsybl balanced the grid, are pypowsybl's."""
    solved, theirs = dc_flows(network)
    outputs = pd.concat([solved.get_generators()["p"], solved.get_batteries()["p"]]).fillna(0)
    dispatch = {label_of(case, "generator", key): -power for key, power in outputs.items()}
    ours = flows(case.network, dispatch, by_label(case.network.links, "schedule"))
    expected = {label_of(case, "line", key): flow for key, flow in theirs.items()}
    assert np.abs(list(ours.values())).max() > 10
    assert max(abs(flow - expected[label]) for label, flow in ours.items()) < 1e-3
    assert all(abs(expected[label]) < 1e-6 for label in expected.keys() - ours.keys())
