"""`robust-vertex`: the smallest box around the samples (the paper's III-A)."""

from collections.abc import Sequence
from typing import cast

from pscopf.formulations.formulation import Formulation, Job
from pscopf.uncertainty.certificates import BoxBound, Certificate, box_certificate


class RobustVertex(Formulation):
    is_one_program = True

    def certificates(self, job: Job) -> Sequence[Certificate]:
        problems = job.screening.problems
        bounds = (self.bound(job.study, farms, job.coupled) for farms in job.counted)
        pairs = zip(bounds, problems, strict=True)
        return [box_certificate(cast(BoxBound, bound), job.settings, len(problem.errors)) for bound, problem in pairs]


FORMULATION = RobustVertex()
