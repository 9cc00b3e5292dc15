"""Every sample as a wind point, with the support set that its certificate counts."""

import numpy as np

from pscopf.errors import SolverError
from pscopf.formulations.outcome import Outcome
from pscopf.formulations.screening import Screening, Secured
from pscopf.formulations.ties import least_squares
from pscopf.grid.network import Floats
from pscopf.uncertainty.sets import Cloud

# MW of room below which a row counts as active. Counting too many only weakens the certificate.
_ACTIVE = 1e-3


def solve_full_scenario(screening: Screening, errors: Floats) -> Outcome:
    """The certificate needs a unique answer: least cost, then least corrections, then least squares.

    Dropping inactive rows cannot move the unique optimum of a convex problem, so the samples behind the active
    rows, whatever their duals, give the same answer alone.
    """
    wind = Cloud(errors)
    cheapest = screening.optimum(wind)
    if cheapest is None:
        return Outcome(None, wind)
    unique = screening.break_ties(cheapest, least_squares)
    if unique is None:
        raise SolverError(f"The solver {screening.solver.name} could not find its own optimum again to break ties.")
    return Outcome(unique, wind, support=tuple(sorted(_active_samples(cheapest, wind) | _active_samples(unique, wind))))


def _active_samples(secured: Secured, wind: Cloud) -> set[int]:
    intact, samples = secured.intact, set[int]()
    for rows in secured.solved.declaration.blocks:
        key = rows.keys(rows.wind_slopes(intact.slopes, intact.decisions.link_gain), wind)
        active = rows.room(intact) < _ACTIVE
        samples.update(np.broadcast_to(key[..., 0], active.shape)[active].tolist())
    return {key - 1 for key in samples if key}
