"""`full-scenario`: every sample as a wind point, certified by the samples that decide the answer."""

import numpy as np

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import TIGHT, SecureSolution
from pscopf.errors import SolverError
from pscopf.formulations.formulation import Formulation, Job, Outcome
from pscopf.grid.network import Farms, Ints
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate, SupportBound, epsilon_earned
from pscopf.uncertainty.sets import ScenarioSet, UncertaintySets


class FullScenario(Formulation):
    rests_on_convexity = True

    def holds_out(self, farms: Farms, coupled: bool) -> bool:
        return coupled or bool(farms.cappable.any())

    def bound(self, study: Study, farms: Farms, coupled: bool) -> SupportBound:
        """Before solving, the support can only be guessed: four samples for each face of a box."""
        return SupportBound(8 * max(len(farms.by_series), 1))

    def sets(self, job: Job) -> UncertaintySets:
        return [ScenarioSet(problem.errors) for problem in job.screening.problems]

    def solve(self, job: Job) -> Outcome:
        """The bound on the support needs a unique answer: least cost, then least corrections, then one among those.

        Dropping inactive rows cannot move the unique optimum of a convex problem, so the samples behind the active
        rows, whatever their duals, give the same answer alone. With caps, coupled periods, integers or AC that
        bound does not hold, and the answer is tested on samples that were held out.
        """
        screening, sets, beta = job.screening, self.sets(job), job.settings.beta
        if (optimum := cheapest(screening, sets)) is None:
            return Outcome(None, sets)
        if job.tests:
            tested = zip(job.tests, job.broken(optimum, job.tests), strict=True)
            return Outcome(
                optimum, sets, [test.certificate(broken, job.settings.epsilon, beta) for test, broken in tested]
            )
        if (unique := screening.break_ties(optimum, sets)) is None:
            raise SolverError(f"The solver {job.study.solver.name} could not find its own optimum again to break ties.")
        samples = len(screening.problems[0].errors)
        support = np.isin(np.arange(samples), [*_active_samples(optimum), *_active_samples(unique)])
        earned = epsilon_earned(SupportBound(count := int(support.sum())), samples, beta)
        certificate = Certificate(earned, beta, samples, 0, "a-posteriori", count)
        return Outcome(unique, sets, [certificate], [{"support": support}])


FORMULATION = FullScenario()


def _active_samples(secured: SecureSolution) -> Ints:
    """Counting too many only weakens the certificate. The forecast comes out as -1."""
    (rows,), intact = secured.tight_rows(), secured.scans[0].intact
    slopes, wind = rows.slopes(intact.margins.slopes), intact.margins.deviations
    if not intact.response.rows_have_points:
        return wind.worst(slopes).ravel() - 1
    keys = rows.point.reshape(len(rows), 1)
    headroom = rows.pick(intact.allowed) - intact.at_forecast(rows) - (slopes * wind.points(keys)).sum(axis=1)
    return keys[headroom < TIGHT, 0] - 1
