"""A study as a linopy model to take away."""

from dataclasses import replace

import linopy

from pscopf.engine.alternation import is_convex
from pscopf.engine.loop import Screening, define_flows
from pscopf.formulations import deterministic
from pscopf.formulations.variants import variant
from pscopf.io.cases import read_case
from pscopf.model.declaration import Declaration
from pscopf.model.full import add_every_limit, add_shifted_angle_limits, require_room
from pscopf.progress import Clock
from pscopf.solvers.live import LiveModel
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs, Setup, prepare


def declare_study(study: Study, inputs: Inputs, screened: bool = False) -> linopy.Model:
    """The model with every row; or, `screened`, with just the rows that decide its optimum.

    Where the wind set, or what is held of a problem that is not convex, takes solving to find, it is solved first.
    """
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"screening": True})})
    study, inputs, periods, _ = prepare(study, inputs, inputs.case or read_case(study.network))
    job, module = Setup(study, periods, inputs, Clock(study.solver.time_limit)).job, variant(study)
    problems, winds = job.screening.problems, deterministic.wind_sets(job)
    if not screened:
        require_room(problems, winds)
    is_known = hasattr(module, "wind_sets") and not job.tests
    if is_known:
        winds = module.wind_sets(job)
    if screened or not (is_known and is_convex(problems[0], winds)):
        outcome = module.solve(job)
        winds = outcome.winds
        if (secured := outcome.secured) and not is_convex(problems[0], winds):
            problems = [replace(own, held_caps=found, reference_caps=None) for own, found in secured.by_period]
        elif secured:
            problems = secured.problems
    if not screened:
        add_shifted_angle_limits(declaration := Declaration(problems, winds, inputs.constraints))
        add_every_limit(declaration)
        return declaration.finished()
    screening = job.screening
    if problems is not screening.problems:
        (screening := Screening(problems, screening.clock, screening.extra)).secure(winds)
    declaration = screening.declare(winds)
    define_flows(declaration, LiveModel(declaration.model, study.solver))
    return declaration.finished()
