from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write into")
    parser.add_argument(
        "--workers",
        metavar="N",
        type=common.at_least(0),
        help="processes for figure 2 (default: one for each core; 0: this process)",
    )


def run(arguments: Namespace) -> int:
    from pscopf.experiments.paper import Experiments
    from pscopf.experiments.reproduction import write_figures

    with common.progress() as listener:
        written = write_figures(Experiments(workers=arguments.workers, listener=listener), arguments.out)
    for path in written:
        print(path)
    common.tell("The wind is synthetic and some settings are assumed, so expect other numbers than the paper's.")
    return common.SOLVED
