"""The commands about one dispatch: solve, check, validate and report."""

from __future__ import annotations

import json
import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.cli.common import JSON, STUDY_HELP, WORKERS, at_least, command, group, option, samples_option, study_options
from pscopf.errors import InputError
from pscopf.findings import Code

if TYPE_CHECKING:
    from pscopf.grid.case import Case
    from pscopf.progress import Listener
    from pscopf.results.answer import Answer
    from pscopf.results.result import Result
    from pscopf.study.schema import Study
    from pscopf.verification.validation import Validation


_REDISPATCH = "schedule={generation_cost=false, up_price=1, down_price=1}"
_FEWEST_MOVES = "move as few MW as possible from the schedule, whatever generation costs"
_AC_WORDS = ("worst", "all")
_AC_HELP = "add AC power flows: of the binding and the 20 most loaded outages, of the N most loaded, or of all"
_HOLD_HELP = "find a plan that holds in AC power flows too, with their losses"
_SCALE_HELP = "the network.rating_scale that --ac holds lines to (default: the study's)"
_REPORT = option("--report REPORT.html", "write a self-contained page", type=Path)


def _text_setting(key: str) -> Callable[[str], str]:
    return lambda text: f"{key}={json.dumps(text)}"


@command(
    "find the cheapest N-1 secure dispatch, for an hour or a day",
    ["ieee30 --out result.nc --report report.html", "matpower:case9 --redispatch --ac", "ieee30-day"],
    study_options(),
    common.setting("--redispatch", _FEWEST_MOVES, action="append_const", const=_REDISPATCH),
    common.setting("--ac", _HOLD_HELP, action="append_const", const="security.ac=true"),
    common.setting("--replan PLAN.nc", "measure moves from this stored result", type=_text_setting("schedule.plan")),
    common.setting(
        "--from TIME", "keep its earlier periods, and start from their state", type="schedule.replan_from={}".format
    ),
    option("--require-secure", "exit with 1 unless the verdict is secure, and not only when there is no dispatch"),
    JSON,
    option("--out RESULT.nc", "keep the whole result as netCDF", type=Path),
    option("--csv DIR", "write the result's tables into this folder", type=Path),
    _REPORT,
    option("--write-grid FILE", "write the answer into a copy of the grid", type=Path),
    option("--period N|TIME", "the period that --write-grid writes, counted from 0"),
    group(
        option("--resume FOLDER", "keep finished periods here, and go on from them"),
        WORKERS,
        title="periods that no ramp or store ties together",
    ),
)
def solve(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    if _REDISPATCH in arguments.settings and study.counts_losses is None and not _has_schedule(arguments):
        arguments.settings.append("schedule.losses=true")
        study = common.study_from(arguments)
    period = int(arguments.period) if (arguments.period or "").isdecimal() else arguments.period
    if arguments.out or arguments.report or arguments.write_grid or arguments.csv:
        _require_outputs(arguments, study)
    if period is not None and not arguments.write_grid:
        raise InputError("--period chooses what --write-grid writes. Give that too.")
    result = _solved(study, arguments, None if period is None else _case_with_period(study, period))
    # Files first, since a closed pipe ends the program. The answer is printed even if a disk is full.
    try:
        _write(arguments.out, result.save)
        _write(arguments.csv, result.to_csv)
        _write(arguments.report, result.to_html)
        if arguments.write_grid:
            _write_grid(result, arguments.write_grid, period)
    finally:
        with common.warning_afterwards(result.warnings):
            common.show(arguments, result.to_dict, result.__repr__, result.security)
    is_good = result.secure if arguments.require_secure else result.status == "optimal"
    return common.SOLVED if is_good else common.INFEASIBLE


def _has_schedule(arguments: Namespace) -> bool:
    """Whether the study has the table, before flags add to it."""
    others = [setting for setting in arguments.settings if not setting.startswith("schedule")]
    return common.study_from(Namespace(**vars(arguments) | {"settings": others})).schedule is not None


def _require_outputs(arguments: Namespace, study: Study) -> None:
    from pscopf.results.csv_folder import TABLES
    from pscopf.results.destinations import require_result_name
    from pscopf.results.grid_copy import require_format

    common.require_destinations(arguments, study, (arguments.out, arguments.report, arguments.write_grid), TABLES)
    if arguments.out:
        require_result_name(arguments.out)
    if arguments.write_grid:
        require_format(study.network.case, arguments.write_grid, bool(study.periods) and arguments.period is None)


def _case_with_period(study: Study, wanted: int | str) -> Case:
    """The grid, read early so that a period that the study lacks is refused before the solve."""
    from pscopf.io.assembly.assembly import assemble_periods
    from pscopf.io.cases import read_case
    from pscopf.results.grid_copy import position_of

    case = read_case(study.network)
    position_of(wanted, [period.time for period in assemble_periods(case, study)[0]])
    return case


def _write_grid(result: Result, path: Path, period: int | str | None) -> None:
    from pscopf.results.grid_copy import write_grid

    if result.status != "optimal":
        common.tell(f"Did not write {path}, since the study is infeasible")
    else:
        _write(path, lambda path: common.warn(write_grid(result, path, None, period)[1]))


def spelled_out(words: list[str]) -> list[str]:
    """In `--ac STUDY`, argparse would take the study for the flag's value."""
    following = [*words[1:], ""]
    return [
        "--ac=worst" if word == "--ac" and not (after in _AC_WORDS or after.isdecimal()) else word
        for word, after in zip(words, following, strict=False)
    ]


def _ac_outages(word: str) -> str | int:
    return word if word in _AC_WORDS else at_least(0)(word)


@command(
    "test whether a given dispatch is N-1 secure",
    ["matpower:case30", "result.nc --csv tables", "result.nc --ac --grid grid.raw"],
    study_options(f"{STUDY_HELP}; or a stored result (.nc)", choices=False),
    JSON,
    option("--csv DIR", "write every failing pair into this folder", type=Path),
    _REPORT,
    samples_option("samples of errors for the probability of a violation (default 10000; 0 skips it)"),
    option("--ac all|N", _AC_HELP, nargs="?", const="worst", type=_ac_outages),
    option("--grid FILE", "the grid for --ac, which a stored result only names"),
    option("--ac-rating-scale X", _SCALE_HELP, type=float),
)
def check(arguments: Namespace) -> int:
    # Asking whether a file is a result loads heavy libraries, and a bad study should be refused at once.
    result = _stored_result(arguments) if Path(arguments.study).suffix.lower() != ".toml" else None
    study = result.study if result else common.study_from(arguments)

    from pscopf.results.check import CHECK_TABLES
    from pscopf.verification.ac.check import require_ac
    from pscopf.workflows.checking import ac_outages, check_answer, check_study, with_ac
    from pscopf.workflows.setup import Inputs

    arguments.ac = ac_outages(study, result, arguments.ac)
    require_ac(study, arguments.grid, arguments.ac, arguments.ac_rating_scale)
    common.require_destinations(arguments, study, [arguments.report], CHECK_TABLES)
    with common.progress() as listener:
        count = arguments.samples
        checked = check_answer(result, count, listener) if result else check_study(study, Inputs(), count, listener)
        if arguments.ac is not None:
            checked = with_ac(checked, result, arguments.grid, arguments.ac, arguments.ac_rating_scale, listener)
    with common.warning_afterwards(checked.warnings):
        _write(arguments.csv, checked.to_csv)
        _write(arguments.report, checked.to_html)
        common.show(arguments, checked.to_dict, checked.__repr__, checked.security)
    in_ac = checked.ac is not None and any(each.cause == "active" for each in checked.ac.overloads)
    if (len(checked.overloads) or in_ac) and not (result or arguments.json):
        settings = [word for setting in arguments.settings for word in ("--set", setting)]
        is_a_dispatch = all(finding.code != Code.IMBALANCE for finding in checked.findings)
        flag = ["--redispatch"] * (study.schedule is None and is_a_dispatch) + ["--ac"] * bool(checked.ac)
        words = shlex.join(["pscopf", "solve", arguments.study, *arguments.overlays, *settings, *flag])
        common.tell(f"\nTo make it secure: {words}")
    return common.SOLVED if checked.secure else common.INFEASIBLE


@command(
    "measure a plan's risk on fresh forecast errors, or on actual output",
    ["ieee30 --formulation scopf", "result.nc --errors errors.csv", "plan.nc --actuals wind.csv"],
    study_options(f"a stored result (.nc), or something to solve first: {STUDY_HELP}"),
    samples_option("how many (default 10000)", least=1),
    option("--seed N", "for the fresh samples (default: the study's)", type=at_least(0)),
    group(
        option("--errors FILE", "test on every row of this table of errors instead", type=Path),
        option("--actuals FILE", "test each period on the actual output in it: MW by time and farm", type=Path),
        exclusive=True,
    ),
    JSON,
)
def validate(arguments: Namespace) -> int:
    if not (result := _stored_result(arguments)):
        study = common.study_from(arguments)
        if study.uncertainty is None and not (arguments.errors or arguments.actuals):
            raise InputError("The study has no errors to sample. Give it an [uncertainty] table, or give --errors.")
        result = _solved(study)
        common.warn(result.warnings)
    if all(period.status != "optimal" for period in result.periods or [result]):
        common.tell("The study is infeasible, so there is no dispatch to validate.")
        common.show(arguments, result.to_dict, result.__repr__, result.security)
        return common.INFEASIBLE

    from pscopf.results.json_data import validation_data
    from pscopf.results.summary import actuals_summary, validation_summary
    from pscopf.workflows.validating import validate_answer, validate_each, validate_on_actuals, validate_on_table

    def test(period: Answer, listener: Listener | None) -> Validation:
        if arguments.errors:
            return validate_on_table(period, arguments.errors, listener)
        return validate_answer(period, arguments.samples, arguments.seed, listener)

    with common.progress() as listener:
        actuals = arguments.actuals
        validation = (
            validate_on_actuals(result, actuals, listener)
            if actuals
            else validate_each(result, test, listener, not arguments.errors)
        )
    summary = actuals_summary if actuals else validation_summary
    common.warn(validation.warnings)
    common.show(arguments, lambda: validation_data(validation), lambda: summary(result, validation))
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE


@command(
    "write a result as one HTML page",
    ["result.nc --out report.html"],
    study_options(f"a result from `solve --out`; or, to be solved first, {STUDY_HELP}"),
    option("--out REPORT.html", "the page to write", type=Path, required=True),
)
def report(arguments: Namespace) -> int:
    from pscopf.results.destinations import require_files

    if result := _stored_result(arguments):
        require_files([arguments.out], [arguments.study])
    else:
        study = common.study_from(arguments)
        common.require_destinations(arguments, study, [arguments.out])
        result = _solved(study)
        common.warn(result.warnings)
    _write(arguments.out, result.to_html)
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE


def _solved(study: Study, arguments: Namespace | None = None, case: Case | None = None) -> Result:
    """`case` is the study's grid, if it has been read already."""
    from pscopf.results.result import Result
    from pscopf.workflows.setup import Inputs
    from pscopf.workflows.solving import solve_study
    from pscopf.workflows.workers.running import Execution

    with common.progress() as listener:
        resume, workers, scheduler = (getattr(arguments, name, None) for name in ("resume", "workers", "scheduler"))
        return Result._of(solve_study(study, Inputs(case=case), Execution(resume, workers, scheduler, listener)))


def _stored_result(arguments: Namespace) -> Result | None:
    """The result that STUDY names, or None when it names something to solve."""
    from pscopf.results.result import load_result
    from pscopf.results.storage.netcdf import is_result_file
    from pscopf.study.loading import load_study, parse_setting

    if not is_result_file(arguments.study):
        return None
    if arguments.overlays or not all(setting.startswith("security.accept") for setting in arguments.settings):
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


def _write(path: Path | None, writer: Callable[[Path], object]) -> None:
    """If the user asked for it."""
    if path:
        writer(path)
        common.tell(f"Wrote {path}")
