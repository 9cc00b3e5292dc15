"""A solved problem as labelled arrays: decisions, prices, binding limits, reserves and loadings."""

from typing import Any

import numpy as np

from pscopf.formulations.outcome import Outcome
from pscopf.formulations.problem import Problem
from pscopf.formulations.screening import Secured, Solved
from pscopf.grid.elements import SIDES
from pscopf.grid.network import Floats, Ints, labels
from pscopf.uncertainty.sets import Box

Arrays = dict[str, tuple[Any, Any]]  # name: (dimensions, values)

# MW by which an outage must outdo the intact network to be named as the cause.
_NOTICEABLE = 1e-6


def explain(problem: Problem, secured: Secured) -> Arrays:
    decisions, elements = secured.intact.decisions, problem.elements
    widened = np.flatnonzero(decisions.overload)
    worst_outage = secured.worst_outages()
    return {
        "dispatch": ("generator", decisions.dispatch),
        "setpoint": ("hvdc", decisions.setpoint),
        "correction": (("outage", "hvdc"), decisions.correction),
        "share": ("generator", decisions.shares),
        "link_gain": (("hvdc", "farm"), decisions.link_gain),
        "flow": ("line", secured.intact.value[elements.lines]),
        "limit": ("limit", elements.label[widened]),
        "overload": ("limit", decisions.overload[widened]),
        "overload_outage": ("limit", problem.outages.label[worst_outage[widened]]),
        **_reserves(problem, secured),
        **_loadings(problem, secured, worst_outage),
        **_prices(problem, secured.priced),
        **_binding(problem, secured.priced),
    }


def wind_arrays(outcome: Outcome, errors: Floats) -> Arrays:
    if not len(errors):
        return {}
    arrays: Arrays = {"samples": (("sample", "farm"), errors)}
    if isinstance(outcome.wind, Box):
        arrays |= {"box_lower": ("farm", outcome.wind.lower), "box_upper": ("farm", outcome.wind.upper)}
    if outcome.support is not None:
        arrays["support"] = ("sample", np.isin(np.arange(len(errors)), outcome.support))
    if path := outcome.path:
        discarded_at = np.zeros(len(errors), dtype=np.int64)
        for number, step in enumerate(path):
            discarded_at[list(step.removed)] = number
        arrays |= {
            "step": ("step", np.arange(len(path))),
            "discarded_at": ("sample", discarded_at),
            "path_objective": ("step", np.array([step.objective for step in path])),
            "path_lower": (("step", "farm"), np.array([step.box.lower for step in path])),
            "path_upper": (("step", "farm"), np.array([step.box.upper for step in path])),
        }
    return arrays


def _worst(by_case: Floats, noticeable: float = _NOTICEABLE) -> np.ndarray:
    """The first case, and so the intact network before any outage, that is as bad as any."""
    return np.argmax(by_case >= by_case.max(axis=0) - noticeable, axis=0)


def _reserves(problem: Problem, secured: Secured) -> Arrays:
    units, envelope, arrays = problem.elements.generators, secured.envelope, Arrays()
    for side, (name, sign) in enumerate((("up", 1), ("down", -1))):
        move = envelope.reach[:, side, units] - sign * secured.intact.decisions.dispatch
        arrays[f"reserve_{name}"] = ("generator", np.maximum(move.max(axis=0), 0.0))
        arrays[f"reserve_{name}_outage"] = (
            "generator",
            problem.outages.label[_worst(move) * envelope.cause[side, units]],
        )
    return arrays


def _loadings(problem: Problem, secured: Secured, worst_outage: Ints) -> Arrays:
    lines, envelope = problem.elements.lines, secured.envelope
    flow = envelope.reach[:, :, lines].reshape(4, -1)
    rating = np.repeat([problem.network.lines.rating, problem.bounds[1, 0, lines]], 2, axis=0)
    limited = np.isfinite(rating).any(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.where(np.isfinite(flow) & (flow > _NOTICEABLE), flow / rating, 0.0)
    worst = np.where(limited, _worst(loading, 1e-9), _worst(flow))
    each, (state, side) = np.arange(len(worst)), np.divmod(worst, 2)
    agreed = limited & (worst_outage[lines] > 0) & (state == 1)
    cause = np.where(agreed, worst_outage[lines], state * envelope.cause[side, each])
    return {
        "worst_flow": ("line", np.maximum(flow[worst, each], 0.0)),
        "loading": ("line", np.where(limited, loading[worst, each], np.nan)),
        "loading_outage": ("line", problem.outages.label[cause]),
    }


def _prices(problem: Problem, priced: Solved) -> Arrays:
    program, duals, network = priced.program, priced.solution.duals, problem.network
    area = problem.elements.topology.area
    price = program.rows["balance"].scatter(duals)[area]
    price += priced.declaration.flows.prices(problem.sensitivities, program, duals)
    for rows, row_price in priced.row_prices():
        # More demand at a bus also makes the loss of that load larger.
        effect, outage = np.broadcast_arrays(-row_price * rows.sign * rows.factor, rows.outage)
        is_load = problem.outages.kind[outage] == "load"
        np.add.at(price, problem.outages.component[outage[is_load]], effect[is_load])
    # Weighted by demand, so that the split does not depend on a reference bus.
    weight = np.maximum(network.demand, 0.0)
    weight = np.where(np.bincount(area, weight)[area] > 0, weight, 1.0)
    energy = (np.bincount(area, weight * price) / np.bincount(area, weight))[area]
    return {"price": ("bus", price), "price_energy": ("bus", energy), "price_congestion": ("bus", price - energy)}


def _binding(problem: Problem, priced: Solved) -> Arrays:
    prices = priced.binding()
    limit, outage, side = np.array(list(prices), dtype=np.intp).reshape(-1, 3).T
    return {
        "binding_limit": ("binding", problem.elements.label[limit]),
        "binding_outage": ("binding", problem.outages.label[outage]),
        "binding_side": ("binding", labels(SIDES)[side]),
        "binding_bound": ("binding", problem.bounds[np.minimum(outage, 1), side, limit] * (1 - 2 * side)),
        "shadow_price": ("binding", np.array(list(prices.values()), dtype=float)),
    }
