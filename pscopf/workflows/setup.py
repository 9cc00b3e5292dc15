"""A study's periods with their samples drawn, ready to solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pscopf.engine.loop import Screening, SecureSolution
from pscopf.errors import InputError
from pscopf.findings import Finding
from pscopf.formulations import names
from pscopf.formulations.outcome import Job
from pscopf.formulations.variants import holds_out, samples_wanted
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Bools
from pscopf.io.assembly.assembly import assemble_periods
from pscopf.io.tables.cache import Tables
from pscopf.model.problem import ExtraConstraints, Problem
from pscopf.progress import Clock
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sources import Draw, UserSamples, draw
from pscopf.verification.verifier import Verifier


@dataclass(frozen=True, eq=False)
class Inputs:
    """What comes from outside the study. Whatever is None is read from the files that the study names."""

    samples: UserSamples | None = None
    constraints: ExtraConstraints | None = None
    case: Case | None = None
    tables: Tables | None = None


def prepare(
    study: Study, inputs: Inputs, case: Case, is_checked: bool = False
) -> tuple[Study, Inputs, list[Period], list[Finding]]:
    """The study and inputs as they will be solved, its periods, and what reading and assembling them found."""
    if study.uncertainty is None and inputs.samples is not None:
        study = study.model_copy(update={"uncertainty": Uncertainty()})
    names.require_known(name := study.formulation_name)
    inputs = replace(inputs, case=case, tables=inputs.tables or Tables())
    periods, notes = assemble_periods(case, study, inputs.tables, is_checked)
    if name not in names.DETERMINISTIC and study.uncertainty is None:
        raise InputError(f"formulation.name: '{name}' needs wind samples. Add an [uncertainty] table, or use 'scopf'.")
    return study, inputs, periods, notes


def are_coupled(periods: Sequence[Period], inputs: Inputs) -> bool:
    """Whether ramps, stores or a user's constraints tie the periods together. If not, each is solved alone."""
    if len(periods) == 1:
        return False
    networks = (period.network for period in periods)
    return inputs.constraints is not None or any(
        len(own.stores) or np.isfinite([own.generators.ramp_up, own.generators.ramp_down]).any() for own in networks
    )


class Setup:
    """For periods that are solved together."""

    def __init__(self, study: Study, periods: Sequence[Period], inputs: Inputs, clock: Clock) -> None:
        self.study = study
        self.draws = [drawn_for(study, period, inputs, len(periods) > 1) for period in periods]
        self.problems = [
            Problem.of(period, study, drawn.errors if drawn else None, outages=study.formulation_name != "opf")
            for period, drawn in zip(periods, self.draws, strict=True)
        ]
        self._verifiers: dict[int, Verifier] = {}
        tests = [drawn.test for drawn in self.draws if drawn and drawn.test]
        self.job = Job(Screening(self.problems, clock, inputs.constraints), tests, self._broken)

    def verifier(self, secured: SecureSolution, period: int) -> Verifier:
        problem, decisions = secured.problems[period], secured.solved.decisions[period]
        widened, operation = np.flatnonzero(decisions.overload), problem.operation(decisions)
        overloads = dict(zip(problem.elements.label[widened], decisions.overload[widened].tolist(), strict=True))
        if period not in self._verifiers:
            self._verifiers[period] = Verifier(problem.network, self.study, operation, overloads)
        return self._verifiers[period].with_operation(operation, overloads)

    def _broken(self, secured: SecureSolution) -> list[Bools]:
        return [self.verifier(secured, at).broken(test.errors) for at, test in enumerate(self.job.tests)]


def drawn_for(study: Study, period: Period, inputs: Inputs, coupled: bool) -> Draw | None:
    """A deterministic study draws no samples, but keeps its source for validation."""
    settings, farms = study.uncertainty, period.network.farms
    has_source = len(farms) and settings and (settings.source or inputs.samples is not None)
    if settings is None or not (has_source or study.formulation_name not in names.DETERMINISTIC):
        return None
    wanted, tables = samples_wanted(study, farms, coupled) if len(farms) else 0, inputs.tables or Tables()
    return draw(settings, farms, wanted, inputs.samples, tables.using(study.wind), holds_out(study, farms, coupled))
