"""Measurements that need the Python API. run.py starts each in a process of its own."""

import json
import sys
import time

import numpy as np
from scipy.stats import norm

import pscopf
from pscopf.io.cases import read_case
from pscopf.uncertainty.sets import Box
from pscopf.verification.verifier import Verifier

OTHERS = 300


def farms(path: str, count: str, formulation: str = "robust-vertex") -> dict:
    """The same total wind, spread over `count` farms at the buses with the largest demand."""
    study, size = pscopf.load_study(path), int(count)
    network = read_case(study.network).network
    forecast = sum(farm.forecast for farm in study.wind) / size
    buses = network.buses.label[np.argsort(-network.demand, kind="stable")[:size]].tolist()
    wind = [{"name": f"w{bus}", "bus": bus, "forecast": forecast, "capacity": 2 * forecast} for bus in buses]
    result, plain = (
        pscopf.solve(pscopf.load_study(study, {"wind": wind, "formulation.name": name}))
        for name in (formulation, "scopf")
    )
    return result.seconds | {"price": result.objective - plain.objective}


def margin(path: str, declared: str) -> dict:
    """A normal quantile for each row, as a user would write it."""

    @pscopf.formulation("normal", sublinear=declared == "sublinear")
    def normal(rows, samples, epsilon):
        slopes, errors = rows.slope.values, samples.values
        variance = ((slopes @ np.cov(errors.T, ddof=0)) * slopes).sum(axis=1)
        return slopes @ errors.mean(axis=0) + norm.ppf(1 - epsilon) * np.sqrt(variance)

    result = pscopf.solve(pscopf.load_study(path, {"formulation.name": "normal"}))
    return {"objective": result.objective, "seconds": result.seconds}


def validate(path: str) -> dict:
    result = pscopf.solve(path)
    start = time.perf_counter()
    pscopf.validate(result, samples=10_000)
    return {"solve": result.seconds["solve"], "validate": time.perf_counter() - start}


def check(path: str) -> dict:
    """Really remove each binding outage's element, and some others at random, and test the whole box."""
    result = pscopf.solve(path)
    data, verifier = result.data, Verifier.of(result, plain=True)
    binding = np.flatnonzero(np.isin(verifier.network.outages.label, ["base", *data["binding_outage"].values]))
    others = np.random.default_rng(0).choice(np.setdiff1d(verifier.covered(), binding), OTHERS, replace=False)
    excess, _, _ = verifier.worst_excess(Box(data["box_lower"].values, data["box_upper"].values), [*binding, *others])
    return {"binding": len(binding), "others": OTHERS, "excess": excess}


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (farms, margin, validate, check)}
    print(json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
