from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from pscopf.cli import common
from pscopf.results.layout import printable


def configure(parser: ArgumentParser) -> None:
    common.add_json_argument(parser)


def run(arguments: Namespace) -> int:
    from pscopf.solvers.inventory import inventory

    entries = inventory()
    if arguments.json:
        common.print_json({"solvers": [asdict(entry) for entry in entries]})
        return common.SOLVED
    for title, usable in (("Usable here", True), ("Not usable here", False)):
        if lines := [f"  {entry.name:<15} {entry.note}" for entry in entries if entry.usable == usable]:
            print(printable("\n".join([title, *lines, ""])))
    print("Any other solver that Pyomo or linopy drives: pyomo:NAME or linopy:NAME.")
    return common.SOLVED
