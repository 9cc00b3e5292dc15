"""A solved period as labelled arrays: decisions, prices, binding limits, reserves and loadings."""

import numpy as np

from pscopf.engine.loop import SecureSolution
from pscopf.engine.scan import Scan
from pscopf.formulations.outcome import Arrays
from pscopf.grid.network import Floats, Ints, labels
from pscopf.model.limits import CORRECTED, IMMEDIATE, PHASES, SIDES, SIGN
from pscopf.model.problem import Problem
from pscopf.results.moves import move_arrays
from pscopf.uncertainty.sets import Box, UncertaintySet

# MW by which an outage must outdo the intact network to be named as the cause.
_NOTICEABLE = 1e-6


def coordinates(problem: Problem) -> Arrays:
    network, states = problem.network, problem.states
    named = {
        "bus": network.buses.label,
        "line": network.lines.label,
        "generator": network.generators.label,
        "hvdc": network.links.label,
        "farm": network.farms.label,
        "shifter": problem.elements.kinds["shifter"],
        "corrective_unit": network.generators.label[network.generators.corrective > 0],
        "store": network.generators.label[network.stores.generator],
        "interface": network.interfaces.label,
        "outage": states.label,
        "shed": network.outages.label[states.islanding],
        "skipped": network.outages.label[states.skipped],
    }
    return {dim: (dim, values) for dim, values in named.items()}


def wind_arrays(problem: Problem, wind: UncertaintySet) -> Arrays:
    if not len(problem.errors):
        return {}
    arrays: Arrays = {"samples": (("sample", "farm"), problem.errors)}
    if isinstance(wind, Box):
        arrays |= {"box_lower": ("farm", wind.lower), "box_upper": ("farm", wind.upper)}
    return arrays


def explain(secured: SecureSolution, period: int) -> Arrays:
    found, worst_outage = secured.findings[period], secured.worst_outages(period)
    problem, decisions = found.intact.problem, found.intact.decisions
    widened = np.flatnonzero(decisions.overload)
    stored = {name: secured.solved.values(name) for name in ("charge", "discharge", "level")}
    return {
        **operation_arrays(found, worst_outage),
        **{name: ("store", own[period].clip(min=0) if own else np.zeros(0)) for name, own in stored.items()},
        "part": ("part", labels(decisions.costs)),
        "part_cost": ("part", np.array(list(decisions.costs.values()))),
        "limit": ("limit", problem.elements.label[widened]),
        "overload": ("limit", decisions.overload[widened]),
        "overload_outage": ("limit", problem.states.label[worst_outage[widened]]),
        **_prices(problem, secured.priced.bus_prices[period]),
        **_binding(problem, secured.priced.binding(period)),
        **move_arrays(secured, period),
    }


def operation_arrays(found: Scan, worst_outage: Ints | None = None) -> Arrays:
    """What follows from any decisions and a complete scan of them, optimal or not."""
    intact, problem = found.intact, found.intact.problem
    operation, checked, farms = problem.operation(intact.decisions), problem.states.checked, problem.network.farms
    output = farms.forecast + (problem.errors if len(problem.errors) else np.zeros((1, len(farms))))
    return {
        "dispatch": ("generator", operation.dispatch),
        "setpoint": ("hvdc", operation.setpoint),
        "shift": ("shifter", operation.shift),
        "shedding": ("bus", operation.shedding),
        "wind": ("farm", operation.wind),
        "cap": ("farm", np.where(np.isfinite(operation.cap), operation.cap, np.nan)),
        "spill": ("farm", (output - operation.cap).clip(min=0).mean(axis=0)),
        "correction": (("outage", "hvdc"), operation.correction[checked]),
        "corrective_generation": (("outage", "corrective_unit"), operation.corrective_generation[checked]),
        "corrective_shift": (("outage", "shifter"), operation.corrective_shift[checked]),
        "share": ("generator", operation.shares),
        "link_gain": (("hvdc", "farm"), operation.link_gain),
        "flow": ("line", intact.value[problem.elements.lines]),
        "dark_load": ("outage", problem.states.dark @ intact.value[problem.elements.loads]),
        **_reserves(found),
        **_loadings(found, worst_outage),
        **_interfaces(found),
    }


def _worst(found: Scan, measure: Floats, limits: slice, noticeable: float = _NOTICEABLE) -> tuple[Ints, Ints]:
    """The first case along `measure` that is as bad as any, and so the intact network first; and its outage.

    `measure` is by (phase, side, limit) or a part of that, flattened to (case, limit).
    """
    case = np.argmax(measure >= measure.max(axis=0) - noticeable, axis=0)
    return case, found.envelope[1][:, :, limits].reshape(-1, len(case))[case, np.arange(len(case))] if len(
        case
    ) else case


def _reserves(found: Scan) -> Arrays:
    problem, arrays = found.intact.problem, Arrays()
    units = problem.elements.generators
    for side, name in enumerate(("up", "down")):
        move = found.envelope[0][:, :, units] - SIGN[side] * found.intact.value[units]
        move[:, 1 - side] = -np.inf
        move = move.reshape(-1, move.shape[-1])
        arrays[f"reserve_{name}"] = ("generator", np.maximum(move.max(axis=0), 0.0))
        arrays[f"reserve_{name}_outage"] = ("generator", problem.states.label[_worst(found, move, units)[1]])
    return arrays


def _loadings(found: Scan, worst_outage: Ints | None) -> Arrays:
    problem, lines = found.intact.problem, found.intact.problem.elements.lines
    flow, rating = found.envelope[0][:, :, lines], problem.bounds[:, :, lines].copy()
    rating[0] = np.where(problem.network.lines.monitored, problem.network.lines.rating, np.inf)
    limited = np.isfinite(rating).any(axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.where(np.isfinite(flow) & (flow > _NOTICEABLE), flow / rating, 0.0)
    arrays: Arrays = {}
    if len(flow) > IMMEDIATE:
        arrays["immediate_loading"] = ("line", np.where(limited, loading[IMMEDIATE].max(axis=0), np.nan))
    flow, loading = (own[:IMMEDIATE].reshape(4, np.size(limited)) for own in (flow, loading))
    case, cause = np.where(limited, _worst(found, loading, lines, 1e-9), _worst(found, flow, lines))
    if worst_outage is not None:
        cause = np.where(limited & (worst_outage[lines] > 0) & (case // 2 == CORRECTED), worst_outage[lines], cause)
    each = np.arange(len(case))
    return arrays | {
        "worst_flow": ("line", np.maximum(flow[case, each], 0.0)),
        "loading": ("line", np.where(limited, loading[case, each], np.nan)),
        "loading_outage": ("line", problem.states.label[cause]),
    }


def _interfaces(found: Scan) -> Arrays:
    problem, interfaces = found.intact.problem, found.intact.problem.elements.interfaces
    reach, cause = (own[:IMMEDIATE, 0, interfaces] for own in found.envelope)
    after = reach[1] > reach[0] + _NOTICEABLE
    return {
        "interface_flow": ("interface", found.intact.value[interfaces]),
        "interface_worst": ("interface", reach.max(axis=0)),
        "interface_outage": ("interface", problem.states.label[cause[1] * after]),
    }


def _prices(problem: Problem, price: Floats) -> Arrays:
    # Weighted by demand, so that the split does not depend on a reference bus.
    area, weight = problem.elements.topology.area, np.maximum(problem.network.demand, 0.0)
    weight = np.where(np.bincount(area, weight)[area] > 0, weight, 1.0)
    energy = (np.bincount(area, weight * price) / np.bincount(area, weight))[area]
    return {"price": ("bus", price), "price_energy": ("bus", energy), "price_congestion": ("bus", price - energy)}


def _binding(problem: Problem, prices: dict[tuple[int, int, int, int], float]) -> Arrays:
    limit, outage, side, phase = np.array(list(prices), dtype=np.intp).reshape(-1, 4).T
    return {
        "binding_limit": ("binding", problem.elements.label[limit]),
        "binding_outage": ("binding", problem.states.label[outage]),
        "binding_side": ("binding", labels(SIDES)[side]),
        "binding_phase": ("binding", labels(PHASES)[phase]),
        "binding_bound": ("binding", problem.bounds[phase, side, limit] * SIGN[side]),
        "shadow_price": ("binding", np.array(list(prices.values()), dtype=float)),
    }
