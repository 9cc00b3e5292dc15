"""`opf` and `scopf`: the wind forecast alone."""

from pscopf.formulations.outcome import Job, Outcome
from pscopf.screening.loop import Winds
from pscopf.uncertainty.sets import Box


def wind_sets(job: Job) -> Winds:
    return [Box.forecast(len(problem.network.farms)) for problem in job.screening.problems]


def solve(job: Job) -> Outcome:
    return Outcome(job.screening.optimum(winds := wind_sets(job)), winds)
