"""`opf` and `scopf`: the wind forecast alone."""

from pscopf.engine.loop import UncertaintySets
from pscopf.formulations.outcome import Job, Outcome
from pscopf.uncertainty.sets import Box


def wind_sets(job: Job) -> UncertaintySets:
    return [Box.forecast(len(problem.network.farms)) for problem in job.screening.problems]


def solve(job: Job) -> Outcome:
    return Outcome(job.screening.optimum(winds := wind_sets(job)), winds)
