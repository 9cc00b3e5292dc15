from argparse import ArgumentParser, ArgumentTypeError, Namespace

from pscopf.cli import common
from pscopf.cli.sweep import add_execution_arguments, deliver, execution


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--link",
        metavar="FROM,TO[,MW]",
        type=_link,
        action="append",
        help="a candidate between two buses; repeat it for each",
    )
    which.add_argument(
        "--propose",
        metavar="N",
        type=common.at_least(1),
        help="without --link: how many candidates to propose from price differences (default 5)",
    )
    parser.add_argument("--capacity", metavar="MW", type=float, help="the rating of candidates that give none")
    add_execution_arguments(parser, "place.csv and place.png")


def run(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    with execution(arguments) as where:
        from pscopf.experiments.placement.ranking import PROPOSALS, rank_links

        links = rank_links(study, arguments.link or arguments.propose or PROPOSALS, arguments.capacity, where)

    from pscopf.experiments.placement.views import placement_data, placement_text, write_placement

    return deliver(links, arguments, write_placement, placement_data, placement_text)


def _link(text: str) -> tuple[str | float, ...]:
    parts = [part.strip() for part in text.split(",")]
    try:
        if len(parts) not in (2, 3) or not all(parts):
            raise ValueError
        return (*parts[:2], *map(float, parts[2:]))
    except ValueError:
        raise ArgumentTypeError(f"write '{text}' as FROM,TO or FROM,TO,MW, such as 7,28 or 7,28,50") from None
