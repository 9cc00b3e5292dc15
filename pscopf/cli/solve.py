from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.cli.results import show, solved
from pscopf.errors import InputError

if TYPE_CHECKING:
    from pscopf.results.result import Result
    from pscopf.study.schema import Study

_REDISPATCH = "schedule={generation_cost=false, up_price=1, down_price=1}"


def configure(parser: ArgumentParser) -> None:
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


def run(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    if _REDISPATCH in arguments.settings and study.counts_losses is None and not _has_schedule(arguments):
        arguments.settings.append("schedule.losses=true")
        study = common.study_from(arguments)
    files = [path for path in (arguments.out, arguments.report, arguments.write_grid) if path]
    if files or arguments.csv:
        require_destinations(arguments, study, files, arguments.csv)
    if arguments.out:
        from pscopf.results.destinations import require_result_name

        require_result_name(arguments.out)
    if arguments.write_grid:
        from pscopf.results.grid_copy import require_format

        require_format(study.network.case, arguments.write_grid, bool(study.periods) and arguments.period is None)
        if arguments.period is not None:
            _require_period(study, arguments.period)
    elif arguments.period is not None:
        raise InputError("--period chooses what --write-grid writes. Give that too.")
    result = solved(study, arguments)
    writers = ((arguments.out, result.save), (arguments.csv, result.to_csv), (arguments.report, result.to_html))
    # Files first, since a closed pipe ends the program. The answer is printed even if a disk is full.
    try:
        for path, write in writers:
            if path:
                write(path)
                common.tell(f"Wrote {path}")
        if arguments.write_grid:
            _write_grid(result, arguments.write_grid, arguments.period)
    finally:
        with common.warning_afterwards(result.warnings):
            show(result, arguments.json)
    is_good = result.secure if arguments.require_secure else result.status == "optimal"
    return common.SOLVED if is_good else common.INFEASIBLE


def _has_schedule(arguments: Namespace) -> bool:
    """Whether the study has the table, before flags add to it."""
    others = [setting for setting in arguments.settings if not setting.startswith("schedule")]
    return common.study_from(Namespace(**vars(arguments) | {"settings": others})).schedule is not None


def _period(word: str | None) -> int | str | None:
    return int(word) if word and word.isdecimal() else word


def _require_period(study: Study, word: str) -> None:
    from pscopf.io.assembly.assembly import assemble_periods
    from pscopf.io.cases import read_case
    from pscopf.results.grid_copy import position_of

    case = read_case(study.network.model_copy(update={"second_opinion": "off"}))
    position_of(_period(word), [period.time for period in assemble_periods(case, study)[0]])


def _write_grid(result: Result, path: Path, period: str | None) -> None:
    from pscopf.results.grid_copy import write_grid

    if result.status != "optimal":
        common.tell(f"Did not write {path}, since the study is infeasible")
        return
    _, warnings = write_grid(result, path, None, _period(period))
    common.warn(warnings)
    common.tell(f"Wrote {path}")


def require_destinations(arguments: Namespace, study: Study, files: list[Path], tables: Path | None = None) -> None:
    from pscopf.results.destinations import require_files, require_folder
    from pscopf.study.files import input_paths
    from pscopf.study.loading import EXAMPLES

    inputs = [EXAMPLES.get(arguments.study, arguments.study), *arguments.overlays, *input_paths(study)]
    require_files(files, inputs, tables)
    if tables:
        from pscopf.results.spreadsheets.folder import TABLES

        require_folder(tables, TABLES, inputs)
