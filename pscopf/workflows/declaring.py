"""A study as a linopy model to take away."""

from dataclasses import replace

import linopy

from pscopf.engine.loop import Screening, define_flows
from pscopf.model.declaration import Declaration
from pscopf.model.limits import add_every_limit, add_shifted_angle_limits, require_memory
from pscopf.model.responses import is_convex
from pscopf.solvers.live import LiveModel
from pscopf.study.schema import Study
from pscopf.uncertainty.sets import Box
from pscopf.workflows.setup import Inputs, Setup, prepare


def declare_study(study: Study, inputs: Inputs, screened: bool = False) -> linopy.Model:
    """The model with every row; or, `screened`, with just the rows that decide its optimum.

    It is solved first if that is needed to find its uncertainty sets, or what a non-convex problem holds fixed.
    """
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"screening": True})})
    prepared = prepare(study, inputs)
    setup = Setup(prepared.study, prepared.periods, prepared.inputs, prepared.clock)
    job, problems = setup.job, setup.job.screening.problems
    if not screened:
        require_memory(problems, [Box.forecast(len(problem.network.farms)) for problem in problems])
    sets = None if job.tests else setup.formulation.sets(job)
    if screened or sets is None or not is_convex(problems[0], sets[0]):
        outcome = setup.formulation.solve(job)
        sets = outcome.sets
        if (secured := outcome.secured) and not is_convex(problems[0], sets[0]):
            problems = [
                replace(problem, held_caps=decisions, reference_caps=None) for problem, decisions in secured.by_period
            ]
        elif secured:
            problems = secured.problems
    if not screened:
        add_shifted_angle_limits(declaration := Declaration(problems, sets, inputs.constraints))
        add_every_limit(declaration)
        return declaration.builder.with_objective()
    screening = job.screening
    if problems is not screening.problems:
        (screening := Screening(problems, screening.clock, screening.extra)).secure(sets)
    declaration = screening.declare(sets)
    define_flows(declaration, LiveModel(declaration.model, study.solver))
    return declaration.builder.with_objective()
