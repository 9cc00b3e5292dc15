"""Measurements that need the Python API. run.py starts each in a process of its own."""

import json
import sys
import time

import numpy as np

import pscopf
from pscopf.readers.grids.cases import read_case
from pscopf.uncertainty.sets import Box
from pscopf.verification.judge import Judge

OTHERS = 300


def farms(path: str, count: str) -> dict:
    """The same total wind, spread over `count` farms at the buses with the largest demand."""
    study, size = pscopf.load_study(path), int(count)
    network = read_case(study.network).network
    forecast = sum(farm.forecast for farm in study.wind) / size
    buses = network.buses.label[np.argsort(-network.demand, kind="stable")[:size]].tolist()
    wind = [{"name": f"w{bus}", "bus": bus, "forecast": forecast, "capacity": 2 * forecast} for bus in buses]
    return pscopf.solve(pscopf.load_study(study, {"wind": wind})).seconds


def validate(path: str) -> dict:
    result = pscopf.solve(path)
    start = time.perf_counter()
    pscopf.validate(result, samples=10_000)
    return {"solve": result.seconds["solve"], "validate": time.perf_counter() - start}


def check(path: str) -> dict:
    """Really remove each binding outage's element, and some others at random, and test the whole box."""
    result = pscopf.solve(path)
    data, judge = result.data, Judge.of(result, plain=True)
    binding = np.flatnonzero(np.isin(judge.network.outages.label, ["base", *data["binding_outage"].values]))
    others = np.random.default_rng(0).choice(np.setdiff1d(judge.judged(), binding), OTHERS, replace=False)
    excess, _, _ = judge.worst_excess(Box(data["box_lower"].values, data["box_upper"].values), [*binding, *others])
    return {"binding": len(binding), "others": OTHERS, "excess": excess}


if __name__ == "__main__":
    print(json.dumps({"farms": farms, "validate": validate, "check": check}[sys.argv[1]](*sys.argv[2:])))
