from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.cli.results import show, solved, stored_result
from pscopf.errors import InputError


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"a stored result (.nc), or something to solve first: {common.STUDY_HELP}")
    parser.add_argument(
        "--samples", metavar="N", type=common.at_least(1), default=10_000, help="how many (default 10000)"
    )
    parser.add_argument(
        "--seed", metavar="N", type=common.at_least(0), help="for the fresh samples (default: the study's)"
    )
    parser.add_argument("--errors", metavar="FILE", type=Path, help="test on every row of this table of errors instead")
    common.add_json_argument(parser)


def run(arguments: Namespace) -> int:
    if not (result := stored_result(arguments)):
        study = common.study_from(arguments)
        if study.uncertainty is None and not arguments.errors:
            raise InputError("The study has no wind to sample. Give it an [uncertainty] table, or give --errors.")
        result = solved(study)
        common.warn(result.warnings)
    if all(period.status != "optimal" for period in result.periods or [result]):
        common.tell("The study is infeasible, so there is no dispatch to validate.")
        show(result, arguments.json)
        return common.INFEASIBLE

    from pscopf.results.plain_data import validation_data
    from pscopf.results.summaries.validation import validation_summary
    from pscopf.verification.periods import validate_each
    from pscopf.verification.validation import validate_answer, validate_on_table

    with common.progress() as listener:
        if arguments.errors:
            validation = validate_each(result, lambda own, say: validate_on_table(own, arguments.errors, say), listener)
        else:
            validation = validate_each(
                result, lambda own, say: validate_answer(own, arguments.samples, arguments.seed, say), listener
            )
    common.warn(validation.warnings)
    if arguments.json:
        common.print_json(validation_data(validation))
    else:
        common.print_summary(validation_summary(result, validation))
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE
