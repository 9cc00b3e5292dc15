from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.cli.results import show, solved

if TYPE_CHECKING:
    from pscopf.study.schema import Study


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    parser.add_argument(
        "--redispatch",
        dest="settings",
        action="append_const",
        const="schedule={generation_cost=false, up_price=1, down_price=1}",
        help="move as few MW as possible from the schedule, whatever generation costs",
    )
    common.add_json_argument(parser)
    parser.add_argument("--out", metavar="RESULT.nc", type=Path, help="keep the whole result as netCDF")
    parser.add_argument("--csv", metavar="DIR", type=Path, help="write the result's tables into this folder")
    parser.add_argument("--report", metavar="REPORT.html", type=Path, help="write a self-contained page")
    apart = parser.add_argument_group("periods that no ramp or store ties together")
    apart.add_argument("--resume", metavar="FOLDER", help="keep finished periods here, and go on from them")
    common.add_worker_arguments(apart)


def run(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    files = [path for path in (arguments.out, arguments.report) if path]
    if files or arguments.csv:
        require_destinations(arguments, study, files, arguments.csv)
    if arguments.out:
        from pscopf.report.destinations import require_result_name

        require_result_name(arguments.out)
    result = solved(study, arguments)
    writers = ((arguments.out, result.save), (arguments.csv, result.to_csv), (arguments.report, result.to_html))
    # Files first, since a closed pipe ends the program. The answer is printed even if a disk is full.
    try:
        for path, write in writers:
            if path:
                write(path)
                common.tell(f"Wrote {path}")
    finally:
        show(result, arguments.json)
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE


def require_destinations(arguments: Namespace, study: Study, files: list[Path], tables: Path | None = None) -> None:
    from pscopf.report.destinations import require_files, require_folder
    from pscopf.study.files import input_paths
    from pscopf.study.loading import EXAMPLES

    inputs = [EXAMPLES.get(arguments.study, arguments.study), *arguments.overlays, *input_paths(study)]
    require_files(files, inputs, tables)
    if tables:
        from pscopf.report.spreadsheets.folder import TABLES

        require_folder(tables, TABLES, inputs)
