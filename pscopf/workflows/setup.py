"""A study's periods with their samples drawn, ready to solve or to take away as a linopy model."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from pscopf.engine.loop import Screening, SecureSolution, define_flows
from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.formulations import names
from pscopf.formulations.formulation import Job
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Bools
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.io.cases import read_case
from pscopf.io.tables.cache import Tables
from pscopf.model.controls import have_integers
from pscopf.model.declaration import Declaration
from pscopf.model.extension import add_expressions, declare
from pscopf.model.limits import add_every_limit, add_shifted_angle_limits, require_memory
from pscopf.model.problem import ExtraConstraints, Problem
from pscopf.model.quantities import Plan
from pscopf.model.responses import is_convex
from pscopf.progress import Clock, Listener
from pscopf.results.answer import Answer
from pscopf.results.catalogue import dataset
from pscopf.results.explanation import coordinates, decided
from pscopf.solvers.live import LiveModel
from pscopf.solvers.translation import is_integer
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.holdout import TEST_SAMPLES, TestPart
from pscopf.uncertainty.paths import draw_paths, side_by_side
from pscopf.uncertainty.sets import Box, UncertaintySets
from pscopf.uncertainty.sources import Draw, UserSamples, draw, fresh
from pscopf.verification.plans import operation_of, overloads_of
from pscopf.verification.verifier import Verifier

if TYPE_CHECKING:
    import linopy


@dataclass(frozen=True, eq=False)
class Inputs:
    """What comes from outside the study. Whatever is None is read from the files that the study names."""

    samples: UserSamples | None = None
    constraints: ExtraConstraints | None = None
    case: Case | None = None
    tables: Tables | None = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """The study and inputs as they will be solved, with all of its periods or some."""

    study: Study
    inputs: Inputs
    periods: Sequence[Period]
    clock: Clock  # started once the grid was read
    notes: Sequence[Finding] = ()  # what reading and assembling found
    reading_seconds: float = 0.0
    kept: Sequence[Answer] = ()  # the periods of a stored plan that come before those that are planned again

    def draws(self, coupled: bool = False) -> Iterator[Draw | None]:
        """By period. A deterministic study draws no samples, but keeps its source for validation."""
        groups = [self.periods] if self.study.guarantees_horizon else ([period] for period in self.periods)
        return (drawn for periods in groups for drawn in self._drawn(periods, coupled))

    def _drawn(self, periods: Sequence[Period], coupled: bool) -> Sequence[Draw | None]:
        study, samples = self.study, self.inputs.samples
        farms = side_by_side(periods) if len(periods) > 1 else periods[0].network.farms
        has_source = len(farms) and study.uncertainty and (study.uncertainty.source or samples is not None)
        if study.uncertainty is None or not (has_source or study.formulation_name not in names.DETERMINISTIC):
            return [None] * len(periods)
        formulation, tables = names.formulation_of(study), (self.inputs.tables or Tables()).using(study.series)
        wanted = formulation.samples_wanted(study, farms, coupled) if len(farms) else 0
        hold_out = formulation.holds_out(farms, coupled)
        if len(periods) > 1 and len(farms):
            return draw_paths(study.uncertainty, periods, wanted, samples, tables, hold_out)
        return [draw(study.uncertainty, farms, wanted, samples, tables, hold_out, periods[0].time)]


def prepare(study: Study, inputs: Inputs, listener: Listener | None = None, is_checked: bool = False) -> Prepared:
    started = time.perf_counter()
    case, tables = inputs.case or read_case(study.network), inputs.tables or Tables()
    seconds, clock = time.perf_counter() - started, Clock(None if is_checked else study.solver.time_limit, listener)
    if study.uncertainty is None and inputs.samples is not None:
        study = study.model_copy(update={"uncertainty": Uncertainty()})
    names.require_known(name := study.formulation_name)
    plan = _stored_plan(study, tables, is_checked)
    periods, notes = assemble_periods(case, study, tables, is_checked, plan, clock)
    if name not in names.DETERMINISTIC and study.uncertainty is None:
        raise InputError(
            f"formulation.name: '{name}' needs samples of errors. Add an [uncertainty] table, or use 'scopf'."
        )
    if not is_checked and (unused := [*study.formulation.options.keys() - names.formulation_of(study).options]):
        notes.append(Code.SOLUTION.finding(f"formulation.options: '{name}' does not use {listing(sorted(unused))}."))
    return Prepared(
        study, replace(inputs, case=case, tables=tables), periods, clock, notes, seconds, _kept(study, plan, periods)
    )


def _stored_plan(study: Study, tables: Tables, is_checked: bool) -> Sequence[Answer]:
    if not (path := study.schedule and study.schedule.plan):
        return ()
    if is_checked:
        raise InputError(f"{path}: a stored plan is checked with its corrections. Run: pscopf check {path}")
    from pscopf.results.storage.netcdf import read_answer

    if (plan := tables.once(("plan", path), lambda: read_answer(path)[0])).status != "optimal":
        raise InputError(f"{path}: is infeasible, so it is no plan. Give another result.")
    return plan.each_period


def _kept(study: Study, plan: Sequence[Answer], periods: Sequence[Period]) -> list[Answer]:
    if not study.schedule or study.schedule.replan_from is None:
        return []
    kept, units = [each for each in plan if each.time < periods[0].time], periods[0].network.generators
    for dim, labels in (
        ("committable", units.label[units.committable]),
        ("store", units.label[periods[0].network.stores.generator]),
    ):
        if kept and kept[0].values(dim).tolist() != labels.tolist():
            raise InputError(
                f"{study.schedule.plan}: has other {dim} units than the study, so its periods cannot be kept. Set "
                "periods.start in the place of --from, which starts from them without keeping them."
            )
    return kept


class Setup:
    """For periods that are solved together."""

    def __init__(self, prepared: Prepared) -> None:
        study, periods = prepared.study, prepared.periods
        self.study, self.inputs, self.formulation = study, prepared.inputs, names.formulation_of(study)
        self._verifiers: dict[int, Verifier] = {}
        self._draw(prepared, coupled=len(periods) > 1 or have_integers(periods, study) or study.security.ac)
        if self.formulation.rests_on_convexity and not self.job.coupled and self._has_integers():
            self._draw(prepared, coupled=True)

    def _draw(self, prepared: Prepared, coupled: bool) -> None:
        study, periods = prepared.study, prepared.periods
        self.draws = list(prepared.clock.in_time(prepared.draws(coupled)))
        has_links, self.problems = any(len(period.network.links) for period in periods), list[Problem]()
        for period, drawn in prepared.clock.in_time(zip(periods, self.draws, strict=True)):
            problem = Problem.of(period, study, drawn.errors if drawn else None, self.formulation.has_outages)
            self.problems.append(replace(problem, peers_have_links=has_links, may_pool=self.formulation.gives_sets))
        tests = [drawn.test for drawn in self.draws if drawn and drawn.test]
        self.job = Job(Screening(self.problems, prepared.clock, self.inputs.constraints), tests, self._broken, coupled)

    def _has_integers(self) -> bool:
        """Of a user's own, which only the model can tell."""
        if self.inputs.constraints is None:
            return False
        model = declare(
            self.problems, [Box.around(each.errors) for each in self.problems], self.inputs.constraints
        ).model
        return any(is_integer(variable) for _, variable in model.variables.items())

    def verifier(self, plan: Plan, period: int) -> Verifier:
        """A period's network is factorised once, which saves up to a twelfth of a calibrated solve."""
        known = self._verifiers.get(period)
        verifier = known.with_operation(operation_of(plan), overloads_of(plan)) if known else Verifier.of(plan)
        self._verifiers[period] = verifier
        return verifier

    def measured_risk(self, answer: Answer, period: int) -> dict[str, int]:
        """The fresh samples that `validate` would take, and how many break a limit. Nothing where none is left."""
        source, sampler = answer.wind_source, self.inputs.samples if callable(self.inputs.samples) else None
        if not self.formulation.measures_risk or source is None:
            return {}
        try:
            errors, _ = fresh(source, answer.network.farms, TEST_SAMPLES, None, sampler, answer.values("samples"))
        except InputError:
            return {}
        self.job.screening.clock.say("measuring the risk")
        return {"tried": len(errors), "broken": int(self.verifier(answer, period).broken(errors).sum())}

    def _broken(self, secured: SecureSolution, parts: Sequence[TestPart | Problem]) -> list[Bools]:
        broken = []
        for at, (part, (problem, decisions)) in enumerate(zip(parts, secured.by_period, strict=True)):
            plan = Plan(self.study, problem.network, dataset(coordinates(problem) | decided(problem, decisions)))
            broken.append(self.verifier(plan, at).broken(part.errors))
        # A path fails in whichever period it does.
        return [np.any(broken, axis=0)] * len(broken) if self.study.guarantees_horizon else broken


@dataclass(frozen=True, eq=False)
class Built:
    """What a model with every row was built from. It holds no model, so that `BUILT` lets go of one."""

    setup: Setup
    problems: Sequence[Problem]
    sets: UncertaintySets
    notes: Sequence[Finding]

    def declare(self) -> Declaration:
        add_shifted_angle_limits(declaration := declare(self.problems, self.sets, self.setup.inputs.constraints))
        add_every_limit(declaration)
        return declaration


BUILT: WeakKeyDictionary[linopy.Model, Built] = WeakKeyDictionary()


def declare_study(study: Study, inputs: Inputs, screened: bool = False) -> linopy.Model:
    """The model with every row; or, `screened`, with just the rows that decide its optimum.

    It is solved first if that is needed to find its uncertainty sets, or what a non-convex problem holds fixed.
    """
    if study.security.ac:
        raise InputError(
            "security.ac: its limits come from solving again and again, so no one model has them. Leave it out."
        )
    study = study.model_copy(update={"formulation": study.formulation.model_copy(update={"screening": True})})
    setup = Setup(prepared := prepare(study, inputs))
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
        declaration = (built := Built(setup, problems, sets, prepared.notes)).declare()
        add_expressions(declaration)
        BUILT[declaration.model] = built
        return declaration.builder.with_objective()
    screening = job.screening
    if problems is not screening.problems:
        (screening := Screening(problems, screening.clock, screening.extra)).secure(sets)
    declaration = screening.declare(sets)
    define_flows(declaration, LiveModel(declaration.model, study.solver))
    return declaration.builder.with_objective()
