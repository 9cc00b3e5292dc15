"""Who moves from the schedule, what that costs, and which limit and outage each move serves."""

import numpy as np

from pscopf.engine.loop import SecureSolution
from pscopf.formulations.outcome import Arrays
from pscopf.grid.network import Floats, Ints
from pscopf.model.problem import Problem
from pscopf.model.rows import Rows

_LEAST_MOVE = 1e-6  # MW
_LEAST_WORTH = 1e-4  # per MWh moved


def move_arrays(secured: SecureSolution, period: int) -> Arrays:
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
    return {
        "wind_redispatch": (
            "farm",
            np.where(np.isfinite(farm_move) & (np.abs(farm_move) >= _LEAST_MOVE) & (len(bids) > 0), farm_move, 0.0),
        ),
        "redispatch": ("generator", move),
        "redispatch_cost": ("generator", cost * (move != 0)),
        "redispatch_limit": ("generator", limit),
        "redispatch_outage": ("generator", outage),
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
    effect = (
        by_bus[problem.network.generators.bus[moved]] + rows.weights[:, elements.generators.start + moved].T.toarray()
    )
    peers = (grid.generator_area[moved, None] == np.arange(len(grid.area_weight))) * np.abs(move[moved, None])
    mean = (peers.T @ effect) / np.maximum(peers.sum(axis=0), _LEAST_MOVE)[:, None]
    worth = (mean[grid.generator_area[moved]] - effect) * np.sign(move[moved, None]) * price
    serves = worth.max(axis=1) > _LEAST_WORTH
    return moved[serves], worth.argmax(axis=1)[serves]
