"""What the grid would cost to run with no regard for outages or wind errors: the yardstick for the cost of security."""

from pscopf.engine.loop import Screening
from pscopf.errors import PscopfError
from pscopf.model.controls import are_coupled
from pscopf.model.problem import Problem
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.study.schema import SolverSettings
from pscopf.uncertainty.sets import Box

_LEAST_PATIENCE = 60.0  # seconds; otherwise as long as the answer itself took
_BUSES_AT_ONCE = 2_000  # small periods share a model, since building one takes longer than solving it


def unsecured_cost(answer: Answer) -> float | None:
    """The cost under `opf`, comparable with `answer.cost`. It needs no input file, and leaves out a user's constraints.

    None when the intact grid cannot keep its limits, or the solve fails.
    """
    formulation = answer.study.formulation.model_copy(update={"name": "opf", "screening": True})
    control = answer.study.control.model_copy(update={"optimise_shares": False, "hvdc_follows_wind": False})
    study = answer.study.model_copy(update={"formulation": formulation, "control": control, "solver": SolverSettings()})
    periods = [each.period for each in answer.each_period]
    together = len(periods) if are_coupled(periods, study) else 1 + _BUSES_AT_ONCE // len(answer.network.buses)
    clock, total = Clock(max(_LEAST_PATIENCE, answer.seconds.get("solve", 0.0))), 0.0
    try:
        for first in range(0, len(periods), together):
            problems = [Problem.of(period, study, outages=False) for period in periods[first : first + together]]
            optimum = Screening(problems, clock).optimum(
                [Box.forecast(len(problem.network.farms)) for problem in problems]
            )
            if optimum is None or any(decisions.overload.any() for decisions in optimum.solved.decisions):
                return None
            total += optimum.objective
    except PscopfError:
        return None
    return total
