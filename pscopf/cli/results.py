"""Getting a result for a command, by solving or from a file, and showing it."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.errors import InputError

if TYPE_CHECKING:
    from pscopf.results.result import Result
    from pscopf.study.schema import Study

_ACCEPT = "security.accept"


def solved(study: Study, arguments: Namespace | None = None) -> Result:
    from pscopf.results.result import Result
    from pscopf.workflows.periods import solve_anywhere
    from pscopf.workflows.setup import Inputs
    from pscopf.workflows.workers.running import Execution

    with common.progress() as listener:
        resume, workers, scheduler = (getattr(arguments, name, None) for name in ("resume", "workers", "scheduler"))
        return Result._of(solve_anywhere(study, Inputs(), Execution(resume, workers, scheduler, listener)))


def stored_result(arguments: Namespace) -> Result | None:
    """The result that STUDY names, or None when it names something to solve."""
    from pscopf.results.result import load_result
    from pscopf.results.storage.netcdf import is_result_file
    from pscopf.study.loading import load_study, parse_setting

    if not is_result_file(arguments.study):
        return None
    if arguments.overlays or not all(setting.startswith(_ACCEPT) for setting in arguments.settings):
        raise InputError(
            f"{arguments.study}: is a finished result, which overlays and settings cannot change. "
            "Give them to `pscopf solve` with the study."
        )
    result = load_result(arguments.study)
    if not arguments.settings:
        return result
    # Accepting a finding changes no number, so it needs no new solve.
    study = result.study
    accept = load_study(study, *map(parse_setting, arguments.settings)).security.accept
    study = study.model_copy(update={"security": study.security.model_copy(update={"accept": accept})})
    periods = tuple(replace(period, study=study) for period in result.periods)
    return result._of(replace(result, study=study, periods=periods), result.versions)


def show(result: Result, as_json: bool) -> None:
    if as_json:
        common.print_json(result.to_dict())
    else:
        common.print_summary(repr(result), result.security)
