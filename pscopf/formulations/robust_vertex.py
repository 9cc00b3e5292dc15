"""`robust-vertex`: the smallest box around the samples (the paper's III-A)."""

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import UncertaintySets
from pscopf.formulations.outcome import Job, Outcome
from pscopf.grid.network import Farms
from pscopf.study.schema import Study
from pscopf.uncertainty.caps import faces
from pscopf.uncertainty.certificates import BoxBound, box_certificate
from pscopf.uncertainty.sets import Box


def bound(study: Study, farms: Farms) -> BoxBound:
    assert study.uncertainty is not None
    return BoxBound(len(faces(farms)), study.uncertainty.bound)


def wind_sets(job: Job) -> UncertaintySets:
    return [Box.around(problem.errors) for problem in job.screening.problems]


def solve(job: Job) -> Outcome:
    problems, winds = job.screening.problems, wind_sets(job)
    earned = [box_certificate(bound(job.study, own.network.farms), job.settings, len(own.errors)) for own in problems]
    return Outcome(cheapest(job.screening, winds), winds, earned)
