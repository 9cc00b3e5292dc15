"""The commands about one dispatch: solve, check, validate and report."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.errors import InputError
from pscopf.findings import Code

if TYPE_CHECKING:
    from pscopf.grid.case import Case
    from pscopf.results.result import Result
    from pscopf.study.schema import Study


_REDISPATCH = "schedule={generation_cost=false, up_price=1, down_price=1}"
_AC_WORDS = ("worst", "all")


def configure_solve(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    parser.add_argument(
        "--redispatch",
        dest="settings",
        action="append_const",
        const=_REDISPATCH,
        help="move as few MW as possible from the schedule, whatever generation costs",
    )
    about = "exit with 1 unless the verdict is secure, and not only when there is no dispatch"
    parser.add_argument("--require-secure", action="store_true", help=about)
    common.add_json_argument(parser)
    parser.add_argument("--out", metavar="RESULT.nc", type=Path, help="keep the whole result as netCDF")
    parser.add_argument("--csv", metavar="DIR", type=Path, help="write the result's tables into this folder")
    parser.add_argument("--report", metavar="REPORT.html", type=Path, help="write a self-contained page")
    parser.add_argument("--write-grid", metavar="FILE", type=Path, help="write the answer into a copy of the grid")
    parser.add_argument("--period", metavar="N|TIME", help="the period that --write-grid writes, counted from 0")
    apart = parser.add_argument_group("periods that no ramp or store ties together")
    apart.add_argument("--resume", metavar="FOLDER", help="keep finished periods here, and go on from them")
    common.add_worker_arguments(apart)


def solve(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    if _REDISPATCH in arguments.settings and study.counts_losses is None and not _has_schedule(arguments):
        arguments.settings.append("schedule.losses=true")
        study = common.study_from(arguments)
    files = (arguments.out, arguments.report, arguments.write_grid)
    if any(files) or arguments.csv:
        from pscopf.results.csv_folder import TABLES

        common.require_destinations(arguments, study, files, TABLES)
    if arguments.out:
        from pscopf.results.destinations import require_result_name

        require_result_name(arguments.out)
    if arguments.write_grid:
        from pscopf.results.grid_copy import require_format

        require_format(study.network.case, arguments.write_grid, bool(study.periods) and arguments.period is None)
    elif arguments.period is not None:
        raise InputError("--period chooses what --write-grid writes. Give that too.")
    case = None if arguments.period is None else _case_with_period(study, arguments.period)
    result = common.solved(study, arguments, case)
    # Files first, since a closed pipe ends the program. The answer is printed even if a disk is full.
    try:
        common.write(arguments.out, result.save)
        common.write(arguments.csv, result.to_csv)
        common.write(arguments.report, result.to_html)
        if arguments.write_grid:
            _write_grid(result, arguments.write_grid, arguments.period)
    finally:
        with common.warning_afterwards(result.warnings):
            common.show(result, arguments.json)
    is_good = result.secure if arguments.require_secure else result.status == "optimal"
    return common.SOLVED if is_good else common.INFEASIBLE


def _has_schedule(arguments: Namespace) -> bool:
    """Whether the study has the table, before flags add to it."""
    others = [setting for setting in arguments.settings if not setting.startswith("schedule")]
    return common.study_from(Namespace(**vars(arguments) | {"settings": others})).schedule is not None


def _period(word: str | None) -> int | str | None:
    return int(word) if word and word.isdecimal() else word


def _case_with_period(study: Study, word: str) -> Case:
    """The grid, read early so that a period that the study lacks is refused before the solve."""
    from pscopf.io.assembly.assembly import assemble_periods
    from pscopf.io.cases import read_case
    from pscopf.results.grid_copy import position_of

    case = read_case(study.network)
    position_of(_period(word), [period.time for period in assemble_periods(case, study)[0]])
    return case


def _write_grid(result: Result, path: Path, period: str | None) -> None:
    from pscopf.results.grid_copy import write_grid

    if result.status != "optimal":
        common.tell(f"Did not write {path}, since the study is infeasible")
        return
    _, warnings = write_grid(result, path, None, _period(period))
    common.warn(warnings)
    common.tell(f"Wrote {path}")


def configure_check(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"{common.STUDY_HELP}; or a stored result (.nc)", choices=False)
    common.add_json_argument(parser)
    parser.add_argument("--csv", metavar="DIR", type=Path, help="write every failing pair into this folder")
    parser.add_argument("--report", metavar="REPORT.html", type=Path, help="write a self-contained page")
    about = "wind samples for the probability of a violation (default 10000; 0 skips it)"
    parser.add_argument("--samples", metavar="N", type=common.at_least(0), default=10_000, help=about)
    about = "add AC power flows: of the binding and the 20 most loaded outages, of the N most loaded, or of all"
    parser.add_argument("--ac", metavar="all|N", nargs="?", const="worst", type=_ac_outages, help=about)
    parser.add_argument("--grid", metavar="FILE", help="the grid for --ac, which a stored result only names")
    about = "the network.rating_scale that --ac holds lines to (default: the study's)"
    parser.add_argument("--ac-rating-scale", metavar="X", type=float, help=about)


def spelled_out(words: list[str]) -> list[str]:
    """In `--ac STUDY`, argparse would take the study for the flag's value."""
    following = [*words[1:], ""]
    return [
        "--ac=worst" if word == "--ac" and not (after in _AC_WORDS or after.isdecimal()) else word
        for word, after in zip(words, following, strict=False)
    ]


def _ac_outages(word: str) -> str | int:
    return word if word in _AC_WORDS else common.at_least(0)(word)


def check(arguments: Namespace) -> int:
    # Asking whether a file is a result loads heavy libraries, and a bad study should be refused at once.
    result = common.stored_result(arguments) if Path(arguments.study).suffix.lower() != ".toml" else None
    study = result.study if result else common.study_from(arguments)

    from pscopf.results.check_files import CHECK_TABLES
    from pscopf.verification.ac.check import require_ac
    from pscopf.workflows.checking import check_answer, check_study, with_ac
    from pscopf.workflows.setup import Inputs

    require_ac(study, arguments.grid, arguments.ac, arguments.ac_rating_scale)
    common.require_destinations(arguments, study, [arguments.report], CHECK_TABLES)
    with common.progress() as listener:
        count = arguments.samples
        checked = check_answer(result, count, listener) if result else check_study(study, Inputs(), count, listener)
        if arguments.ac is not None:
            checked = with_ac(checked, result, arguments.grid, arguments.ac, arguments.ac_rating_scale, listener)
    with common.warning_afterwards(checked.warnings):
        common.write(arguments.csv, checked.to_csv)
        common.write(arguments.report, checked.to_html)
        common.show(checked, arguments.json)
    if len(checked.overloads) and not (result or arguments.json):
        settings = [word for setting in arguments.settings for word in ("--set", setting)]
        is_a_dispatch = all(finding.code != Code.IMBALANCE for finding in checked.findings)
        flag = ["--redispatch"] * (study.schedule is None and is_a_dispatch)
        words = shlex.join(["pscopf", "solve", arguments.study, *arguments.overlays, *settings, *flag])
        common.tell(f"\nTo make it secure: {words}")
    return common.SOLVED if checked.secure else common.INFEASIBLE


def configure_validate(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"a stored result (.nc), or something to solve first: {common.STUDY_HELP}")
    parser.add_argument(
        "--samples", metavar="N", type=common.at_least(1), default=10_000, help="how many (default 10000)"
    )
    parser.add_argument(
        "--seed", metavar="N", type=common.at_least(0), help="for the fresh samples (default: the study's)"
    )
    parser.add_argument("--errors", metavar="FILE", type=Path, help="test on every row of this table of errors instead")
    common.add_json_argument(parser)


def validate(arguments: Namespace) -> int:
    if not (result := common.stored_result(arguments)):
        study = common.study_from(arguments)
        if study.uncertainty is None and not arguments.errors:
            raise InputError("The study has no wind to sample. Give it an [uncertainty] table, or give --errors.")
        result = common.solved(study)
        common.warn(result.warnings)
    if all(period.status != "optimal" for period in result.periods or [result]):
        common.tell("The study is infeasible, so there is no dispatch to validate.")
        common.show(result, arguments.json)
        return common.INFEASIBLE

    from pscopf.results.json_data import validation_data
    from pscopf.results.summary import validation_summary
    from pscopf.workflows.validating import validate_answer, validate_each, validate_on_table

    with common.progress() as listener:
        if arguments.errors:
            validation = validate_each(
                result, lambda period, say: validate_on_table(period, arguments.errors, say), listener
            )
        else:
            validation = validate_each(
                result, lambda period, say: validate_answer(period, arguments.samples, arguments.seed, say), listener
            )
    common.warn(validation.warnings)
    if arguments.json:
        common.print_json(validation_data(validation))
    else:
        common.print_summary(validation_summary(result, validation))
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE


def configure_report(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"a result from `solve --out`; or, to be solved first, {common.STUDY_HELP}")
    parser.add_argument("--out", metavar="REPORT.html", type=Path, required=True, help="the page to write")


def report(arguments: Namespace) -> int:
    from pscopf.results.destinations import require_files

    if result := common.stored_result(arguments):
        require_files([arguments.out], [arguments.study])
    else:
        study = common.study_from(arguments)
        common.require_destinations(arguments, study, [arguments.out])
        result = common.solved(study)
        common.warn(result.warnings)
    common.write(arguments.out, result.to_html)
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE
