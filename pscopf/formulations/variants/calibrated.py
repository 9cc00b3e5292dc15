"""`calibrated`: each row gets the margin of its own empirical quantile, at the boldest level that passes the test.

Nothing here sees the test samples. How many there are is known, and so the risk that the test can allow.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pscopf.engine.alternation import cheapest
from pscopf.engine.intact import IntactState
from pscopf.engine.loop import TIGHT, Relaxation, Screening, SecureSolution
from pscopf.formulations.formulation import Formulation, Job, Outcome, Rung, descend
from pscopf.grid.network import Bools
from pscopf.model.rows import Rows
from pscopf.uncertainty.sets import Box, ScenarioSet

_STRETCHES = (1.6, 1.3, 1.15)  # margins beyond the worst design sample, where that one is already too bold
# The ladder aims its first rung at this share of the risk allowed, and then adds a share at each. Rungs on a large
# grid are dear, so there they are further apart.
_FIRST_AIM, _FINE_STEP, _COARSE_STEP = 0.5, 0.04, 0.17


class Calibrated(Formulation):
    is_ladder = True

    def solve(self, job: Job) -> Outcome:
        allowed = min(test.allowed_risk(job.settings.epsilon, job.settings.beta) for test in job.tests)
        return descend(job, _rungs(job.screening, allowed))


FORMULATION = Calibrated()


def _rungs(screening: Screening, allowed: float) -> Iterator[Rung]:
    first, count = screening.problems[0], min(len(problem.errors) for problem in screening.problems)
    if first.has_caps or first.may_optimise_response:
        boxes = [Box.around(problem.errors) for problem in screening.problems]
        yield (safest := cheapest(screening, boxes)), boxes
        # Caps and the response are settled once, at about the level where the ladder will end.
        start = cheapest(screening.changed(), _quantiles(screening, int(allowed * count / 3)), steps=2)
        if (start := start or safest or Relaxation(screening).solve(boxes)) is None:
            return
        pairs = zip(screening.problems, start.solved.decisions, strict=True)
        fixed = [
            replace(problem, held_caps=at if problem.has_caps else None, held_response=at) for problem, at in pairs
        ]
        screening = Screening(fixed, screening.clock, screening.extra)

    def rung(spared: int, stretch: float = 1.0) -> Rung:
        return screening.secure(sets := _quantiles(screening, spared, stretch)), sets

    # The safest level that is feasible, by bisection on the design samples alone.
    infeasible, spared, best = -1, 0, rung(0)
    while best[0] is None and spared < min(2 * allowed * count, count - 1):
        infeasible, spared = spared, min(2 * spared + 1, count - 1)
        best = rung(spared)
    while best[0] and spared - infeasible > 1 + spared // 16:
        trial = rung(middle := (infeasible + spared) // 2)
        infeasible, spared, best = (infeasible, middle, trial) if trial[0] else (middle, spared, best)
    if best[0] and not spared and _design_risk(best[0]) > _FIRST_AIM * allowed:
        yield from (rung(0, stretch) for stretch in _STRETCHES)
    step = _FINE_STEP if first.states.kept_factors is not None else _COARSE_STEP
    yield best
    while best[0] and spared < count // 2 and (risk := _design_risk(best[0])):
        # The risk grows about in proportion to the samples that each row spares.
        aim = max(_FIRST_AIM * allowed, risk + step * allowed, risk + (0.85 * allowed - risk) / 2)
        spared = min(max(spared + 1, int((spared + 1) * min(aim / risk, 4)) - 1), count // 2)
        yield (best := rung(spared))


def _quantiles(screening: Screening, spared: int, stretch: float = 1.0) -> list[ScenarioSet]:
    return [ScenarioSet(each.network.farms.clipped(stretch * each.errors), spared) for each in screening.problems]


def _design_risk(secured: SecureSolution) -> float:
    """The share of the design samples that reach the limit of any declared row, in the worst period or in any."""
    by_period = []
    for rows, scan in zip(secured.solved.rows, secured.scans, strict=True):
        reached = _reached(rows, scan.intact)
        if pools := scan.intact.problem.pools:  # A pooled row has the headroom of its tightest member.
            is_tight = np.isin(scan.rows.limit, pools.members) & (scan.excess > -TIGHT)
            reached |= _reached(scan.rows.take(np.flatnonzero(is_tight)), scan.intact)
        by_period.append(reached)
    return float(
        np.any(by_period, axis=0).mean()
        if secured.problems[0].study.guarantees_horizon
        else max(map(np.mean, by_period))
    )


def _reached(rows: Rows, intact: IntactState) -> Bools:
    wind = intact.margins.deviations
    assert isinstance(wind, ScenarioSet)
    allowed = intact.problem.allowed(replace(intact.decisions, reserve=np.inf))  # passing a priced one breaks nothing
    slopes, headroom = rows.slopes(intact.margins.slopes), rows.pick(allowed) - intact.at_forecast(rows)
    needed = np.maximum(headroom - 1e-5, 1e-5)
    in_reach = np.abs(slopes) @ np.abs(wind.errors).max(axis=0) > needed
    rise, headroom = slopes[in_reach] @ wind.errors[1:].T, headroom[in_reach]
    row, sample = np.divmod(np.flatnonzero(rise > needed[in_reach, None]), rise.shape[1])
    # A sample that only touches a cap's own margin breaks nothing, however often it occurs.
    touches = rise[row, sample] <= headroom[row] + 1e-5
    counts = ~touches | (np.bincount(row[touches], minlength=len(headroom))[row] == 1)
    return np.bincount(sample[counts], minlength=rise.shape[1]) > 0
