"""One peer on one study of line outages. Prints its objective and time as JSON, as `pscopf solve --json` does.

The peers get the network as pscopf read it, so that all solve the same problem. The time is that of the peer's
solving call alone: imports, parsing, building its network object and finding the bridges are left out.
"""

import argparse
import json
import logging
import time
import warnings

import numpy as np
import pandas as pd

from pscopf.grid.topology import find_topology
from pscopf.io.assembly.assembly import assemble
from pscopf.io.cases import read_case
from pscopf.machine import cores
from pscopf.study.loading import load_study

BASE_MVA = 100.0


def pypsa_scopf(network, outages):
    import pypsa

    pypsa.options.general.allow_network_requests = False
    bus, lines, units, grid = (network.buses.label.astype(str), network.lines, network.generators, pypsa.Network())
    grid.add("Bus", bus, v_nom=1.0)
    grid.add("Load", bus, bus=bus, p_set=network.demand)
    size = np.maximum(np.maximum(np.abs(units.maximum), np.abs(units.minimum)), 1.0)
    limits = {"p_nom": size, "p_min_pu": units.minimum / size, "p_max_pu": units.maximum / size}
    costs = {"marginal_cost": units.linear, "marginal_cost_quadratic": units.quadratic}
    grid.add("Generator", list(units.label), bus=bus[units.bus], **limits, **costs)
    rating = np.where(np.isfinite(lines.rating), lines.rating, 1e6)
    ends = {"bus0": bus[lines.from_bus], "bus1": bus[lines.to_bus]}
    # Transformers throughout, since only they take a phase shift.
    grid.add(
        "Transformer",
        list(lines.label),
        **ends,
        s_nom=rating,
        x=rating / lines.susceptance,
        phase_shift=np.degrees(lines.shift),
        model="pi",
    )
    lost = pd.MultiIndex.from_product([["Transformer"], lines.label[outages]])
    start = time.perf_counter()
    grid.optimize.optimize_security_constrained(
        branch_outages=lost,
        solver_name="highs",
        io_api="direct",
        set_names=False,
        solver_options={"output_flag": False},
    )
    return grid.objective + units.constant.sum(), time.perf_counter() - start


def egret_grid(network, outages, rating_scale=1.0):
    bus, lines, elements = network.buses.label.astype(str).tolist(), network.lines, {}
    elements["bus"] = {name: {"base_kv": 1.0, "vm": 1.0, "va": 0.0} for name in bus}
    elements["branch"] = {}
    for at, label in enumerate(lines.label):
        rating = rating_scale * float(lines.rating[at]) if np.isfinite(lines.rating[at]) else None
        elements["branch"][label] = {
            "from_bus": bus[lines.from_bus[at]],
            "to_bus": bus[lines.to_bus[at]],
            "in_service": True,
            "resistance": 0.0,
            "reactance": BASE_MVA / lines.susceptance[at],
            "charging_susceptance": 0.0,
            "branch_type": "transformer" if lines.shift[at] else "line",
            "transformer_tap_ratio": 1.0,
            "transformer_phase_shift": np.degrees(lines.shift[at]),
            **dict.fromkeys(("rating_long_term", "rating_short_term", "rating_emergency"), rating),
        }
    elements["contingency"] = {label: {"branch_contingency": label} for label in lines.label[outages]}
    return elements


def egret_scopf(network, outages):
    from egret.data.model_data import ModelData
    from egret.models.scopf import solve_scopf

    bus, units = network.buses.label.astype(str).tolist(), network.generators
    data = ModelData.empty_model_data_dict()
    data["system"] = {"baseMVA": BASE_MVA, "reference_bus": bus[units.bus[0]], "reference_bus_angle": 0.0}
    elements = data["elements"]
    elements |= egret_grid(network, outages)
    elements["load"] = {
        name: {"bus": name, "p_load": load, "q_load": 0.0, "in_service": True}
        for name, load in zip(bus, network.demand.tolist(), strict=True)
        if load
    }
    elements["generator"] = {}
    for at, label in enumerate(units.label):
        # CBC refuses a quadratic objective even when its terms are zero.
        terms = {0: units.constant[at], 1: units.linear[at]} | ({2: units.quadratic[at]} if units.quadratic[at] else {})
        cost = {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": terms}
        limits = {"pg": 0.0, "p_min": units.minimum[at], "p_max": units.maximum[at]}
        elements["generator"][label] = {"bus": bus[units.bus[at]], "in_service": True, "p_cost": cost, **limits}
    start = time.perf_counter()
    # By default it adds five violations a round; all at once takes fewer rounds.
    options = {"max_violations_per_iteration": 1000}
    solved = solve_scopf(ModelData(data), "cbc", solver_tee=False, ptdf_options=options)
    return solved.data["system"]["total_cost"], time.perf_counter() - start


def lightsim2grid_check(network, outages):
    """Its DC contingency analysis at the case's own dispatch. The objective is the number of lines that overload."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    buses, lines, units = len(network.buses), network.lines, network.generators
    bus, gen, branch = np.zeros((buses, 13)), np.zeros((len(units), 21)), np.zeros((len(lines), 13))
    bus[:, 0], bus[:, 1], bus[:, 2], bus[:, [6, 7, 9]] = np.arange(1, buses + 1), 1, network.demand, 1
    bus[units.bus, 1], bus[units.bus[units.maximum.argmax()], 1] = 2, 3
    # It has no AGC, so the schedule's imbalance is shared out beforehand.
    output = units.schedule - units.participation / units.participation.sum() * (units.schedule.sum() - bus[:, 2].sum())
    gen[:, 0], gen[:, 1], gen[:, [3, 5, 6, 7]], gen[:, 8] = units.bus + 1, output, 1, units.maximum
    branch[:, 0], branch[:, 1], branch[:, 3] = lines.from_bus + 1, lines.to_bus + 1, BASE_MVA / lines.susceptance
    branch[:, 8], branch[:, 9], branch[:, 10] = 1, np.degrees(lines.shift), 1  # all transformers, to keep the order
    grid = init_from_matpower({"baseMVA": BASE_MVA, "bus": bus, "gen": gen, "branch": branch})
    start, worst = time.perf_counter(), np.zeros(len(lines))
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.DC_KLU)
    analysis.nb_thread = cores()
    for batch in np.array_split(np.flatnonzero(outages), 16):  # all at once would take 6 GB
        analysis.clear()
        analysis.add_multiple_n1(batch.tolist())
        analysis.compute(np.ones(grid.total_bus(), dtype=complex), 10, 1e-8)
        analysis.compute_power_flows()
        worst = np.fmax(worst, np.nanmax(np.abs(analysis.get_power_flows()), axis=0))
    return (worst > lines.rating + 1e-4).sum(), time.perf_counter() - start


PEERS = {"pypsa": pypsa_scopf, "egret": egret_scopf, "lightsim2grid": lightsim2grid_check}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("study")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    study = load_study(arguments.study)
    network = assemble(read_case(study.network), study)
    objective, seconds = PEERS[arguments.peer](network, find_topology(network).cut_off_end < 0)
    print(json.dumps({"objective": float(objective), "seconds": {"solve": seconds}}))


if __name__ == "__main__":
    main()
