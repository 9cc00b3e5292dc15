from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.errors import InputError
from pscopf.files import require_writable


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="model.lp or model.mps")
    parser.add_argument(
        "--screened", action="store_true", help="solve first, and write only the rows that screening needed"
    )


def run(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    require_writable(arguments.out)

    from pscopf.solvers.export import require_format, without_idle_columns, write_program
    from pscopf.solvers.program import from_linopy
    from pscopf.workflows.declaring import declare_study
    from pscopf.workflows.setup import Inputs

    require_format(arguments.out)
    try:
        program = from_linopy(declare_study(study, Inputs(), arguments.screened))
    except InputError as error:
        if str(error).startswith("formulation.screening"):
            raise InputError(f"{error} --screened writes just the rows that decide the optimum.") from None
        raise
    program = without_idle_columns(program) if arguments.screened else program
    write_program(program, arguments.out)
    common.tell(f"Wrote {arguments.out}: {program.matrix.shape[0]:,} rows, {program.matrix.shape[1]:,} columns.")
    return common.SOLVED
