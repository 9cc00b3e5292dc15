"""A solved period as labelled arrays: decisions, prices, binding limits, reserves and loadings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pscopf.engine.loop import SecureSolution
from pscopf.engine.scan import Scan
from pscopf.grid.network import Floats, Ints, labels
from pscopf.model.problem import Decisions, Problem
from pscopf.model.quantities import Arrays
from pscopf.model.rows import CORRECTED, IMMEDIATE, PHASES, SIDES, SIGN, Rows
from pscopf.results.catalogue import CONTROLLED, component_labels
from pscopf.uncertainty.sets import Box, UncertaintySet

# MW by which an outage must outdo the intact network to be named as the cause.
_NOTICEABLE = 1e-6
_LEAST_MOVE = 1e-6  # MW
_LEAST_WORTH = 1e-4  # per MWh moved


def coordinates(problem: Problem) -> Arrays:
    outages, states = problem.network.outages.label, problem.states
    split = {"shed": outages[states.islanding], "skipped": outages[states.skipped]}
    return component_labels(problem.network, problem.study) | {"outage": states.label} | split


def wind_arrays(problem: Problem, uncertainty: UncertaintySet) -> Arrays:
    if not len(problem.errors):
        return {}
    faces = {"box_lower": uncertainty.lower, "box_upper": uncertainty.upper} if isinstance(uncertainty, Box) else {}
    return {"samples": problem.errors, **faces}


def explain(secured: SecureSolution, period: int) -> Arrays:
    scan, worst_outage = secured.scans[period], secured.worst_outages(period)
    problem, decisions = scan.intact.problem, scan.intact.decisions
    names = (quantity.name for quantity in CONTROLLED)
    return {
        **{name: values[period] for name in names if (values := secured.solved.values(name))},  # unless replaced below
        **decided(problem, decisions),
        **scanned(scan, worst_outage),
        "part": labels(decisions.costs),
        "part_cost": np.array(list(decisions.costs.values())),
        "overload_outage": problem.states.label[worst_outage[np.flatnonzero(decisions.overload)]],
        **_prices(problem, secured.priced.bus_prices[period]),
        **_binding(problem, decisions, secured.priced.binding(period)),
        **_moves(secured, period),
    }


def decided(problem: Problem, decisions: Decisions) -> Arrays:
    """All that the verifier reads."""
    elements, settings, farms = problem.elements, decisions.settings, problem.network.farms
    components, arrays = component_labels(problem.network, problem.study), Arrays()
    for control, points in problem.set_points.items():
        if control.kind == "load" and control.name in decisions.set_points:
            by_label = pd.Series(decisions.set_points[control.name], points.label)
            arrays[control.name] = by_label.reindex(components[control.dim], fill_value=0.0).to_numpy()
        if control.corrections:
            moved = pd.Index(points.label).get_indexer(pd.Index(components[control.corrections.dims.split()[1]]))
            column = pd.Index(problem.movable).get_indexer(pd.Index(problem.elements_of(control)[moved]))
            arrays[control.corrections.name] = moves = np.zeros((len(problem.states), len(moved)))
            moves[:, column >= 0] = decisions.correction[:, column[column >= 0]]
    output = farms.forecast + (problem.errors if len(problem.errors) else np.zeros((1, len(farms))))
    widened = np.flatnonzero(decisions.overload)
    return arrays | {
        "dispatch": settings[elements.generators],
        "commitment": (decisions.on * np.ones(len(components["generator"])))[problem.network.generators.committable],
        "setpoint": settings[elements.links],
        "shift": settings[elements.shifters],
        "wind": settings[elements.farms],
        "cap": np.where(np.isfinite(decisions.cap), decisions.cap, np.nan),
        "spill": (output - decisions.cap).clip(min=0).mean(axis=0),
        "share": decisions.shares,
        "link_gain": decisions.link_gain,
        "limit": elements.label[widened],
        "overload": decisions.overload[widened],
    }


def scanned(scan: Scan, worst_outage: Ints | None = None) -> Arrays:
    """What follows from a complete scan of any decisions, optimal or not."""
    intact, problem = scan.intact, scan.intact.problem
    return {
        "flow": intact.value[problem.elements.lines],
        "dark_load": problem.states.deenergised @ intact.value[problem.elements.loads],
        **_reserves(scan),
        **_loadings(scan, worst_outage),
        **_interfaces(scan),
    }


def _worst(scan: Scan, measure: Floats, limits: slice, noticeable: float = _NOTICEABLE) -> tuple[Ints, Ints]:
    """The first case along `measure` that is as bad as any, and so the intact network first; and its outage.

    `measure` is by (phase, side, limit) or a part of that, flattened to (case, limit).
    """
    case = np.argmax(measure >= measure.max(axis=0) - noticeable, axis=0)
    causes = scan.envelope[1][:, :, limits]
    return case, causes.reshape(2 * len(causes), len(case))[case, np.arange(len(case))]


def _reserves(scan: Scan) -> Arrays:
    problem, arrays = scan.intact.problem, Arrays()
    units = problem.elements.generators
    for side, name in enumerate(("up", "down")):
        move = scan.envelope[0][:, :, units] - SIGN[side] * scan.intact.value[units]
        move[:, 1 - side] = -np.inf
        move = move.reshape(-1, move.shape[-1])
        arrays[f"reserve_{name}"] = np.maximum(move.max(axis=0), 0.0)
        arrays[f"reserve_{name}_outage"] = problem.states.label[_worst(scan, move, units)[1]]
    reserves = np.stack([arrays["reserve_up"], arrays["reserve_down"]])
    return arrays | {"reserve_cost": (problem.network.generators.reserve_price * reserves).sum(axis=0)}


def _loadings(scan: Scan, worst_outage: Ints | None) -> Arrays:
    problem, lines = scan.intact.problem, scan.intact.problem.elements.lines
    flow, rating = scan.envelope[0][:, :, lines], problem.bounds[:, :, lines].copy()
    rating[0] = np.where(problem.network.lines.monitored, problem.network.lines.rating, np.inf)
    limited = np.isfinite(rating).any(axis=(0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.where(np.isfinite(flow) & (flow > _NOTICEABLE), flow / rating, 0.0)
    arrays: Arrays = {}
    if len(flow) > IMMEDIATE:
        arrays["immediate_loading"] = np.where(limited, loading[IMMEDIATE].max(axis=0), np.nan)
    flow, loading = (array[:IMMEDIATE].reshape(4, np.size(limited)) for array in (flow, loading))
    case, cause = np.where(limited, _worst(scan, loading, lines, 1e-9), _worst(scan, flow, lines))
    if worst_outage is not None:
        cause = np.where(limited & (worst_outage[lines] > 0) & (case // 2 == CORRECTED), worst_outage[lines], cause)
    each = np.arange(len(case))
    return arrays | {
        "worst_flow": np.maximum(flow[case, each], 0.0),
        "loading": np.where(limited, loading[case, each], np.nan),
        "loading_outage": problem.states.label[cause],
    }


def _interfaces(scan: Scan) -> Arrays:
    problem, interfaces = scan.intact.problem, scan.intact.problem.elements.interfaces
    peak, cause = (array[:IMMEDIATE, 0, interfaces] for array in scan.envelope)
    after = peak[1] > peak[0] + _NOTICEABLE
    return {
        "interface_flow": scan.intact.value[interfaces],
        "interface_worst": peak.max(axis=0),
        "interface_outage": problem.states.label[cause[1] * after],
    }


def _prices(problem: Problem, price: Floats) -> Arrays:
    # Weighted by demand, so that the split does not depend on a reference bus.
    area, weight = problem.elements.topology.area, np.maximum(problem.network.demand, 0.0)
    weight = np.where(np.bincount(area, weight)[area] > 0, weight, 1.0)
    energy = (np.bincount(area, weight * price) / np.bincount(area, weight))[area]
    return {"price": price, "price_energy": energy, "price_congestion": price - energy}


def _binding(problem: Problem, decisions: Decisions, prices: dict[tuple[int, int, int, int], float]) -> Arrays:
    limit, outage, side, phase = np.array(list(prices), dtype=np.intp).reshape(-1, 4).T
    return {
        "binding_limit": problem.elements.label[limit],
        "binding_outage": problem.states.label[outage],
        "binding_side": labels(SIDES)[side],
        "binding_phase": labels(PHASES)[phase],
        "binding_bound": problem.allowed(replace(decisions, overload=0 * decisions.overload))[phase, side, limit]
        * SIGN[side],
        "shadow_price": np.array(list(prices.values()), dtype=float),
    }


def _moves(secured: SecureSolution, period: int) -> Arrays:
    """Who moves from the schedule, what that costs, and which limit and outage each move serves."""
    problem, settings = secured.problems[period], secured.solved.decisions[period].settings
    units, bids = problem.network.generators, problem.network.bids
    scheduled = np.append(bids.generator, problem.network.stores.generator) if len(bids) else bids.generator
    move = (settings[problem.elements.generators] - units.schedule) * np.isin(np.arange(len(units)), scheduled)
    move[np.abs(move) < _LEAST_MOVE] = 0
    cost, (limit, outage) = np.zeros(len(units)), np.full((2, len(units)), "", dtype=object)
    if move.any() and (taken := secured.solved.values("bid_taken")):
        np.add.at(cost, bids.generator, bids.price * taken[period])
        rows, price = secured.priced.priced_rows[period]
        unit, row = _served(problem, rows, price, move)
        limit[unit], outage[unit] = problem.elements.label[rows.limit[row]], problem.states.label[rows.outage[row]]
    farm_move = settings[problem.elements.farms] - problem.network.farms.schedule
    is_moved = np.isfinite(farm_move) & (np.abs(farm_move) >= _LEAST_MOVE) & (len(bids) > 0)
    return {
        "wind_redispatch": np.where(is_moved, farm_move, 0.0),
        "redispatch": move,
        "redispatch_cost": cost * (move != 0),
        "redispatch_limit": limit,
        "redispatch_outage": outage,
    }


def _served(problem: Problem, rows: Rows, price: Floats, move: Floats) -> tuple[Ints, Ints]:
    """The units whose move relieves a binding row, and for each the row where that relief is worth most.

    A move comes with opposite moves elsewhere, so its effect is measured from the mean over its area's moves.
    """
    grid, elements, moved = problem.sensitivities, problem.elements, np.flatnonzero(move)
    if not len(rows):
        return moved[:0], moved[:0]
    on_lines = rows.weights[:, elements.lines] + rows.weights[:, elements.interfaces] @ elements.members
    by_bus = grid.factorisation.angles((on_lines @ grid.factorisation.flow_by_angle).T.toarray())
    on_itself = rows.weights[:, elements.generators.start + moved].T.toarray()
    effect = by_bus[problem.network.generators.bus[moved]] + on_itself
    peers = (grid.generator_area[moved, None] == np.arange(len(grid.area_weight))) * np.abs(move[moved, None])
    mean = (peers.T @ effect) / np.maximum(peers.sum(axis=0), _LEAST_MOVE)[:, None]
    worth = (mean[grid.generator_area[moved]] - effect) * np.sign(move[moved, None]) * price
    serves = worth.max(axis=1) > _LEAST_WORTH
    return moved[serves], worth.argmax(axis=1)[serves]
