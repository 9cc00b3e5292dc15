"""From a study to a checked answer."""

import time
from dataclasses import dataclass, replace

import linopy
import numpy as np
import xarray as xr

from pscopf.answer.answer import Answer
from pscopf.answer.explanation import Arrays, explain, wind_arrays
from pscopf.assembly.assembly import assemble
from pscopf.errors import InputError, SolverError, listing
from pscopf.formulations import names
from pscopf.formulations.declaration import Declaration
from pscopf.formulations.outcome import Outcome
from pscopf.formulations.problem import ExtraConstraints, Problem
from pscopf.formulations.rows import every_row, require_room
from pscopf.formulations.screening import Screening, Secured
from pscopf.formulations.variants import certify, run_variant, samples_wanted, wind_set
from pscopf.grid.case import Case
from pscopf.grid.elements import SIGN, TOLERANCE, Elements, angle_bounds
from pscopf.grid.network import Floats, labels
from pscopf.grid.outages import list_outages
from pscopf.progress import Clock, Listener
from pscopf.readers.grids.cases import read_case
from pscopf.solvers.checked import CheckedSolver
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sets import Box
from pscopf.uncertainty.sources import Tables, UserSamples, draw
from pscopf.verification.diagnosis import diagnose
from pscopf.verification.judge import Judge

# Binding outages that every solve hands to the plain power flow, besides the base state. `validate` checks all.
_MOST_VERIFIED = 20


@dataclass(frozen=True, eq=False)
class Inputs:
    """What comes from outside the study. Whatever is None is read from the files that the study names."""

    samples: UserSamples | None = None
    constraints: ExtraConstraints | None = None
    case: Case | None = None
    tables: Tables | None = None


class Setup:
    """A study with its network assembled and its samples drawn."""

    def __init__(self, study: Study, inputs: Inputs, case: Case) -> None:
        if study.uncertainty is None and inputs.samples is not None:
            study = study.model_copy(update={"uncertainty": Uncertainty()})
        self.study, name = study, study.formulation_name
        names.require_known(name)
        network, topology = assemble(case, study)
        outages, self.shed, self.skipped = list_outages(network, topology, study.security)
        if name == "opf":
            outages, self.shed, self.skipped = outages.take(slice(0, 1)), [], []
        self.problem = Problem.of(study, Elements(network, topology), outages, inputs.constraints)
        self.shed = list(dict.fromkeys([*self.shed, *outages.label[list(self.problem.contingencies.dark_areas)]]))

        self.warnings = list(case.warnings)
        if len(network.lines) and np.isinf(self.problem.bounds[:, :, : len(network.lines)]).all():
            self.warnings.append(f"{network.name}: no line has a rating, so no line is limited.")
        uncertain, settings = name not in names.DETERMINISTIC, study.uncertainty
        if uncertain and settings is None:
            raise InputError(
                f"formulation.name: '{name}' needs wind samples. Add an [uncertainty] table, or use 'scopf'."
            )
        self.errors: Floats = np.empty((0, len(network.farms)))
        self.wind_source: xr.Dataset | None = None
        if settings and (uncertain or (len(network.farms) and (settings.source or inputs.samples is not None))):
            wanted = samples_wanted(study, max(len(network.farms), 1))
            drawn = draw(settings, network.farms, wanted, inputs.samples, (inputs.tables or Tables()).using(study.wind))
            self.errors, self.wind_source = drawn.errors, drawn.reserve
            self.warnings += drawn.warnings


def solve_study(study: Study, inputs: Inputs, listener: Listener | None = None, diagnosed: bool = True) -> Answer:
    """Raises SolverError rather than return anything unproven. `diagnosed=False` skips explaining infeasibility."""
    solver = CheckedSolver(study.solver)
    started = time.perf_counter()
    case = inputs.case or read_case(study.network)
    read = time.perf_counter() - started

    clock = Clock(study.solver.time_limit, listener)
    setup = Setup(study, inputs, case)
    study, problem, network = setup.study, setup.problem, setup.problem.network
    screening = Screening(problem, solver, clock)
    outcome = run_variant(study, screening, setup.errors)
    arrays = {**_labels(setup), **wind_arrays(outcome, setup.errors)}
    answer = Answer(study, network, "infeasible", xr.Dataset(), wind_source=setup.wind_source)
    if (secured := outcome.secured) is None:
        diagnosis = diagnose(study, screening, outcome.wind) if diagnosed else None
        answer = replace(answer, data=xr.Dataset(arrays), diagnosis=diagnosis)
    else:
        rows, columns = secured.priced.program.matrix.shape
        answer = replace(
            answer,
            status="optimal",
            data=xr.Dataset(arrays | explain(problem, secured)),
            objective=secured.objective,
            cost=network.cost(secured.intact.decisions.dispatch),
            certificate=certify(study, len(network.farms), len(setup.errors), outcome),
            size={"rows": rows, "columns": columns, "rounds": screening.rounds},
        )
        _verify(answer, problem, outcome)
        setup.warnings += _angle_warnings(study, problem, secured) + _certificate_warnings(answer)
    return replace(answer, warnings=tuple(setup.warnings), seconds={"read": read, "solve": clock.elapsed})


def declare_study(study: Study, inputs: Inputs, screened: bool = False) -> linopy.Model:
    """The model with every row; or, `screened`, with just the rows that decide its optimum."""
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"screening": True})})
    setup = Setup(study, inputs, inputs.case or read_case(study.network))
    name, farms = setup.study.formulation_name, setup.problem.network.farms
    problem = replace(setup.problem, screening=screened)
    if not screened:
        require_room(problem, Box.forecast(len(farms)))
    if screened or name == "discarding":
        screening = Screening(setup.problem, CheckedSolver(study.solver), Clock(study.solver.time_limit))
        wind = run_variant(setup.study, screening, setup.errors).wind
    else:
        wind = wind_set(name, farms, setup.errors)
    declaration = screening.declare(wind) if screened else Declaration(problem, wind, every_row(problem, wind))
    declaration.minimise_cost(0.0)
    declaration.add_constant_cost()
    return declaration.model


def _labels(setup: Setup) -> Arrays:
    network = setup.problem.network
    named = {
        "bus": network.buses.label,
        "line": network.lines.label,
        "generator": network.generators.label,
        "hvdc": network.links.label,
        "farm": network.farms.label,
        "outage": setup.problem.outages.label,
        "shed": labels(setup.shed),
        "skipped": labels(setup.skipped),
    }
    return {dim: (dim, values) for dim, values in named.items()}


def _verify(answer: Answer, problem: Problem, outcome: Outcome) -> None:
    named = [*answer.data["binding_outage"].values, *answer.data["overload_outage"].values]
    outages = np.isin(answer.network.outages.label, list(dict.fromkeys(["base", *named]))[: 1 + _MOST_VERIFIED])
    excess, limit, outage = Judge.of(answer).worst_excess(outcome.wind, np.flatnonzero(outages))
    if excess > TOLERANCE:
        raise SolverError(
            f"The independent power flow finds {answer.describe(limit)} {excess:.3g} MW past its limit in "
            f"the state '{outage}', so no dispatch is given. The case may be badly conditioned: "
            "look for extreme reactances."
        )


def _angle_warnings(study: Study, problem: Problem, secured: Secured) -> list[str]:
    lines = problem.network.lines
    excess = SIGN[:, None] * secured.intact.value[problem.elements.lines] - angle_bounds(problem.network)
    broken = lines.label[(excess > TOLERANCE).any(axis=0)]
    if study.network.angle_limits or not len(broken):
        return []
    return [
        f"The answer breaks the angle limits of lines {listing(broken)}. network.angle_limits = true enforces them."
    ]


def _certificate_warnings(answer: Answer) -> list[str]:
    earned, asked = answer.certificate, answer.study.uncertainty
    if earned is None or asked is None or earned.epsilon <= asked.epsilon:
        return []
    return [
        f"The {earned.samples:,} samples earn only epsilon = {earned.epsilon:.3g}, above the {asked.epsilon:g} asked "
        "for. More independent samples would lower it."
    ]
