"""Checks decisions against every (limit, outage) pair, over the whole wind set."""

from dataclasses import dataclass

import numpy as np

from pscopf.formulations.problem import Decisions, Problem
from pscopf.grid.elements import SIGN
from pscopf.grid.network import Floats, Ints
from pscopf.progress import Clock
from pscopf.uncertainty.sets import Cloud, WindSet

# Multiplications in one sweep above which loading the compiled kernel pays for itself.
KERNEL_WORK = 8_000_000
_PLAIN_BATCH = 250_000  # numbers in one array of the plain sweep


@dataclass(frozen=True, eq=False)
class Intact:
    """The intact network under the decisions: all that a sweep reads."""

    value: Floats  # by element, at the forecast
    slopes: Floats  # by (element, farm)
    allowed: Floats  # by (intact or after an outage, side, limit): the bound, widened by its overload
    decisions: Decisions
    wind: WindSet

    @classmethod
    def of(cls, problem: Problem, decisions: Decisions, wind: WindSet) -> "Intact":
        sensitivities = problem.sensitivities
        value = sensitivities.base_values(decisions.dispatch, decisions.setpoint)
        slopes = sensitivities.wind_slopes(decisions.shares, decisions.link_gain)
        return cls(value, slopes, problem.bounds + decisions.overload, decisions, wind)


@dataclass(eq=False)
class Envelope:
    """The worst that each limit sees, and the worst that each outage does. Nothing here grows as limits × outages."""

    reach: Floats  # by (intact or after an outage, side, limit): the largest `SIGN * value`
    cause: Ints  # by (side, limit): the outage behind `reach[1]`
    excess: Floats  # by outage: the most by which it passes what is allowed, or 0
    victim: Ints  # by (side or limit, outage): where that happens

    @classmethod
    def empty(cls, limits: int, outages: int) -> "Envelope":
        cause, victim = np.zeros((2, limits), dtype=np.intp), np.zeros((2, outages), dtype=np.intp)
        return cls(np.full((2, 2, limits), -np.inf), cause, np.zeros(outages), victim)

    def widen(self, reach: Floats, cause: Ints) -> None:
        further = reach > self.reach[1]
        self.reach[1][further], self.cause[further] = reach[further], cause[further]


def sweep(problem: Problem, intact: Intact, clock: Clock) -> Envelope:
    limits, count = problem.elements.limits, len(problem.outages)
    outages = np.arange(1, count)
    envelope = Envelope.empty(limits, count)
    envelope.reach[0] = reaches(problem, intact, np.zeros(1, dtype=np.intp))[0]
    depth = 1 + _wind_work(intact)
    if limits * count * depth > KERNEL_WORK:
        from pscopf.formulations.compiled import sweep_compiled

        # The kernel leaves out the few outages that take a link away.
        loses_link = problem.contingencies.lost_links[outages].any(axis=1)
        sweep_compiled(problem, intact, outages[~loses_link], envelope, clock)
        outages = outages[loses_link]
    step = max(1, _PLAIN_BATCH // (limits * (1 if intact.wind.is_forecast else 1 + intact.slopes.shape[1])))
    for start in range(0, len(outages), step):
        clock.remaining()
        batch = outages[start : start + step]
        reach = reaches(problem, intact, batch)
        envelope.widen(reach.max(axis=0), batch[reach.argmax(axis=0)])
        excess = (reach - intact.allowed[1]).reshape(len(batch), -1)
        envelope.excess[batch] = np.maximum(excess.max(axis=1), 0.0)
        envelope.victim[:, batch] = np.divmod(excess.argmax(axis=1), limits)
    return envelope


def _wind_work(intact: Intact) -> int:
    if intact.wind.is_forecast:
        return 0
    # A matrix product does many multiplications in the time that one array operation takes for one.
    return intact.slopes.shape[1] * (1 + len(intact.wind.errors) // 16 if isinstance(intact.wind, Cloud) else 1)


def reaches(problem: Problem, intact: Intact, outages: Ints) -> Floats:
    """By (outage, side, limit): the largest `SIGN * value` over the wind set; -inf where the limit is gone."""
    contingencies, decisions, limits = problem.contingencies, intact.decisions, problem.elements.limits
    per_link, lost, lost_links = (
        problem.sensitivities.per_link,
        contingencies.lost[outages],
        contingencies.lost_links[outages],
    )
    factor, each = contingencies.factors(outages), np.arange(len(outages))

    value = intact.value + np.where(lost_links, -decisions.setpoint, decisions.correction[outages]) @ per_link.T
    value = value[:, :limits] + factor * (value[each, lost] + contingencies.lost_constant[outages])[:, None]
    reach = SIGN[:, None] * value[:, None, :]
    if not intact.wind.is_forecast:
        slopes = intact.slopes - per_link @ (lost_links[..., None] * decisions.link_gain)
        slopes = slopes[:, :limits] + factor[..., None] * slopes[each, lost][:, None, :]
        reach += np.stack([intact.wind.margin(slopes), intact.wind.margin(-slopes)], axis=1)
    np.copyto(reach, -np.inf, where=~contingencies.survives(np.arange(limits), outages[:, None])[:, None, :])
    return reach
