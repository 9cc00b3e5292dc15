"""What every element carries after each outage, as labelled arrays from the independent power flow."""

import logging
from collections.abc import Mapping
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError, PscopfError, listing, suggestion
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.machine import free_memory
from pscopf.results.answer import Answer
from pscopf.uncertainty.sources import as_errors, fresh
from pscopf.verification.circuit import Circuit
from pscopf.verification.compensation import Compensation, Engine
from pscopf.verification.islands import Islands
from pscopf.verification.powerflow import CORRECTED, IMMEDIATE
from pscopf.verification.verifier import Verifier

# Each variable's dimension, in the order of a circuit's elements.
_DIMS = {"flow": "line", "output": "generator", "transfer": "hvdc", "mismatch": "area", "phase_shift": "shifter"}
_DIMS |= {"interface_flow": "interface", "wind": "farm", "demand": "bus", "shunt": "bus"}
_PAIRS_AT_ONCE = 30_000  # these stay in the cache, which is four times as fast at 2,869 buses
_BYTES_PER_VALUE = 17  # itself, a copy while it is worked out, and whether its element survives


def states_of(answer: Answer, errors: Any, chosen: Mapping[str, Any], immediate: bool) -> xr.Dataset:
    """`chosen` holds the wanted labels by dimension, or None for all."""
    solved = {at: period for at, period in enumerate(answer.each_period) if period.status == "optimal"}
    if not solved:
        raise PscopfError("The study is infeasible, so it has no states. Its `diagnosis` says why.")
    verifiers = {at: Verifier.of(period) for at, period in solved.items()}
    known = {at: _labels(verifier) for at, verifier in verifiers.items()}
    dims = dict.fromkeys(["outage", *_DIMS.values()])
    index = {dim: _selected(dim, [each[dim] for each in known.values()], chosen.get(dim)) for dim in dims}
    errors, is_one = _as_table(errors, len(answer.network.farms))
    wind = {at: _wind(period, errors) for at, period in solved.items()}
    edges = np.cumsum([0, *(len(index[dim]) for dim in _DIMS.values())]).tolist()
    shape = len(answer.each_period), edges[-1], len(index["outage"]), max(map(len, wind.values()))
    if (needed := prod(shape) * _BYTES_PER_VALUE) > (available := free_memory()):
        size = "{:,} periods × {:,} elements × {:,} outages × {:,} samples".format(*shape).removeprefix("1 periods × ")
        raise InputError(
            f"states: {size} need about {needed / 1e9:,.1f} GB, and this machine has {available / 1e9:,.1f} GB free. "
            "Choose fewer with outages=, lines=, generators= and buses=, or take fewer errors or periods at a time."
        )
    values, alive = np.full(shape, np.nan), np.zeros(shape[:-1], dtype=bool)
    for at, verifier in verifiers.items():
        # A period may lack some elements and outages, whose position is then -1.
        elements = pd.Index(_keys(known[at])).get_indexer(_keys(index))
        outages = pd.Index(verifier.network.outages.label).get_indexer(index["outage"])
        outages[~index["outage"].isin(known[at]["outage"])] = -1
        table = values[at, ..., : len(wind[at])]
        _fill(table, alive[at], verifier, elements, outages, wind[at], IMMEDIATE if immediate else CORRECTED)

    states = xr.Dataset(coords={dim: labels.to_numpy() for dim, labels in index.items()})
    for (name, dim), rows in zip(_DIMS.items(), map(slice, edges, edges[1:]), strict=True):
        unit = "degree" if name == "phase_shift" else "MW"
        states[name] = ("period", dim, "outage", "sample"), values[:, rows], {"units": unit}
        if name in ("flow", "output", "transfer", "wind", "shunt"):
            states[f"{dim}_on"] = ("period", dim, "outage"), alive[:, rows]
    states["demand"].values += states["shunt"].values
    states = states.assign_coords(period=answer.data["period"]) if answer.periods else states.isel(period=0)
    return states.drop_vars("shunt").isel(sample=0 if is_one else slice(None))


def _labels(verifier: Verifier) -> dict[str, Any]:
    network = verifier.network
    areas, outages = network.buses.label[verifier.graph.lowest], network.outages.label[verifier.covered()]
    return network.coordinates | {"area": areas, "outage": outages}


def _keys(labels: Mapping[str, Any]) -> pd.Index:
    return pd.Index([f"{name}:{label}" for name, dim in _DIMS.items() for label in labels[dim]])


def _selected(dim: str, by_period: list[Any], wanted: Any) -> pd.Index:
    every = pd.Index(pd.unique(np.concatenate(by_period)), dtype=by_period[0].dtype)
    if wanted is None:
        return every
    wanted = np.atleast_1d(wanted) if np.isscalar(wanted) or hasattr(wanted, "ndim") else wanted
    words, known = pd.Index([str(word) for word in wanted]).unique(), every.astype(str)
    if len(unknown := words[~words.isin(known)]):
        hint = suggestion(unknown[0], known) or f" It has {listing(known)}."
        raise InputError(f"states: the result has no {dim} {listing(unknown)}.{hint}")
    return every[known.get_indexer(words)]


def _as_table(errors: Any, farms: int) -> tuple[Any, bool]:
    """The errors in a form that `validate` takes, and whether they are just one for each farm."""
    if errors is not None and not farms:
        raise InputError("states: the study has no farm or uncertain load, so it takes no errors.")
    if isinstance(errors, float):
        raise InputError(f"states: give a list with an error for each farm, as in [{errors}], or a number of samples.")
    if isinstance(errors, Mapping) and any(map(np.ndim, errors.values())):
        return pd.DataFrame({farm: pd.Series(column) for farm, column in errors.items()}), False
    if isinstance(errors, Mapping):
        return pd.DataFrame([dict(errors)]), True
    # As in `validate`, a longer list for a single farm holds its samples.
    if np.asarray(errors, dtype=object).ndim == 1 and (farms > 1 or len(errors) == 1):
        errors = errors.to_series() if isinstance(errors, xr.DataArray) else errors
        return errors.to_frame().T if isinstance(errors, pd.Series) else [errors], True
    return errors, errors is None


def _wind(period: Answer, errors: Any) -> Floats:
    """By (sample, farm): its output, or an uncertain load's error."""
    farms, source = period.network.farms, period.wind_source
    if errors is None:
        return period.values("wind")[None]
    if callable(errors):
        table, warnings = fresh(source, farms, 10_000, samples=errors)
    elif isinstance(errors, Integral):
        if source is None:
            raise InputError("states: a number counts fresh samples, and the study has no source. List the errors.")
        table, warnings = fresh(source, farms, int(errors))
    elif len(farms.by_series) < len(farms) and np.shape(errors)[-1:] != (len(farms),):
        table, warnings = as_errors(errors, farms.by_series)  # type: ignore[assignment]
        table = farms.following(table)
    else:
        table, warnings = as_errors(errors, farms)  # type: ignore[assignment]
    for warning in warnings:
        logging.getLogger("pscopf").warning(warning)
    return np.fmin(farms.forecast + farms.clipped(table), period.values("cap"))


def _fill(
    values: Floats, alive: Bools, verifier: Verifier, elements: Ints, outages: Ints, wind: Floats, stage: int
) -> None:
    """Fills in `values` by (element, outage, sample), and `alive` by (element, outage)."""
    network, operation, limits = verifier.network, verifier.operation, verifier.limits.count
    circuit, columns = Circuit(verifier.graph, verifier.limits), np.flatnonzero(outages >= 0)
    outages, deenergised = outages[columns], Islands(verifier.graph).deenergised(outages[columns])
    alive[:, columns] = ~circuit.dead(outages, deenergised)[:, elements].astype(bool).toarray().T
    alive[elements < 0] = False
    # Farms, loads and shunts carry what they did, or nothing. The rest is 0 until the power flow says otherwise.
    demand = np.append(network.buses.load - operation.load_relief, network.buses.shunt)
    fixed = np.vstack([np.zeros((limits, len(wind))), wind.T, np.outer(demand, np.ones(len(wind)))])
    fixed[limits + wind.shape[1] :][: len(network.buses)] += network.load_errors(wind.T)
    values[:, columns] = alive[:, columns, None] * fixed[elements, None]

    rows, column = np.flatnonzero((elements >= 0) & (elements < limits)), np.zeros(len(network.outages), np.intp)
    row, column[outages] = pd.Index(elements[rows]).get_indexer(pd.RangeIndex(limits)), columns
    deviations, plain = np.vstack([np.ones(len(wind)), (wind - operation.wind).T]), outages.tolist()
    if circuit.factors is not None and len(outages):
        compensation, weights, plain = Compensation(circuit, operation), deviations, []
        if len(wind) == 1:  # one column then does for all farms, which is several times faster
            compensation.values, weights = compensation.values @ deviations, np.ones((1, 1))
        engine = Engine(circuit)
        engine.lanes = min(engine.lanes, 1 + _PAIRS_AT_ONCE // max(1, len(rows)))
        # With no headroom at all, a wanted element is a suspect in every state that it survives.
        headroom = np.tile(np.where(row >= 0, -np.inf, np.inf), (2, 1))
        for pairs, unsolved in compensation.suspects(outages, deenergised, stage, headroom, _no_extent, engine):
            pairs = pairs.take(row[pairs.limit] >= 0)
            values[rows[row[pairs.limit]], column[pairs.outage]] = pairs.values @ weights
            plain += unsolved.tolist()
    for outage in plain:
        values[rows, column[outage]] = verifier.state(outage, stage).values[elements[rows]] @ deviations


def _no_extent(slopes: Floats) -> Floats:
    return np.zeros((2, *slopes.shape[:-1]))
