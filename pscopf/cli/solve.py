from argparse import ArgumentParser, Namespace

from pscopf.cli import common


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    common.add_json_argument(parser)


def run(arguments: Namespace) -> int:
    study = common.study_from(arguments)

    from pscopf.analysis.solving import Inputs, solve_study
    from pscopf.report.result import Result

    with common.progress() as listener:
        result = Result._of(solve_study(study, Inputs(), listener))
    common.warn(result.warnings)
    if arguments.json:
        common.print_json(result.to_dict())
    else:
        print(result)
    return common.SOLVED if result.status == "optimal" else common.INFEASIBLE
