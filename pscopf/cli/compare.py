from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.cli.solve import require_destinations
from pscopf.errors import InputError


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, choices=False, overlay_help="each file is a run of its own")
    for name in ("formulation", "solver"):
        parser.add_argument(
            f"--{name}",
            f"--{name}s",
            dest=f"{name}s",
            metavar="NAME,...",
            action="extend",
            type=lambda names: [name.strip() for name in names.split(",")],
            default=[],
            help=f"{name}s to cross with the overlays",
        )
    about = "fresh samples for the violation rate (default 10000; 0 skips it)"
    parser.add_argument("--samples", metavar="N", type=common.at_least(0), default=10_000, help=about)
    parser.add_argument("--out", metavar="FILE", type=Path, help="also write the table: .csv, .json or .nc")
    common.add_json_argument(parser)


def run(arguments: Namespace) -> int:
    from pscopf.formulations.names import BUILT_IN, DETERMINISTIC
    from pscopf.study.loading import load_study, parse_setting

    settings = list(map(parse_setting, arguments.settings))
    study = load_study(arguments.study, *settings)
    if out := arguments.out:
        require_destinations(arguments, study, [out])
        if out.suffix.lower() not in (".csv", ".json", ".nc"):
            raise InputError(f"{out}: the name must end in .csv, .json or .nc, which chooses the format.")
    formulations = arguments.formulations
    if not (formulations or arguments.solvers or arguments.overlays):
        formulations = BUILT_IN if study.uncertainty else DETERMINISTIC

    from pscopf.experiments.comparison import combinations, compare_studies
    from pscopf.experiments.comparison_views import comparison_data, comparison_summary, write_comparison

    runs = [
        (label, [*layers, *settings])
        for label, layers in combinations(formulations, arguments.solvers, arguments.overlays)
    ]
    with common.progress() as listener:
        table = compare_studies(study, runs, None, arguments.samples, listener)
    if arguments.json:
        common.print_json(comparison_data(table))
    else:
        common.print_summary(comparison_summary(table))
    if out:
        write_comparison(table, out)
    statuses = set(table["status"].values)
    return (
        common.SOLVED if "optimal" in statuses else common.INFEASIBLE if "infeasible" in statuses else common.UNSOLVED
    )
