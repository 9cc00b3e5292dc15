from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.cli.results import solved, stored_result
from pscopf.cli.solve import require_destinations


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"a result from `solve --out`; or, to be solved first, {common.STUDY_HELP}")
    parser.add_argument("--out", metavar="REPORT.html", type=Path, required=True, help="the page to write")


def run(arguments: Namespace) -> int:
    from pscopf.results.destinations import require_files

    if result := stored_result(arguments):
        require_files([arguments.out], [arguments.study])
    else:
        study = common.study_from(arguments)
        require_destinations(arguments, study, [arguments.out])
        result = solved(study)
        common.warn(result.warnings)
    result.to_html(arguments.out)
    common.tell(f"Wrote {arguments.out}")
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE
