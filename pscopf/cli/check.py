import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.cli.results import stored_result
from pscopf.findings import Code

_AC_WORDS = ("worst", "all")


def configure(parser: ArgumentParser) -> None:
    common.add_study_arguments(parser, f"{common.STUDY_HELP}; or a stored result (.nc)", choices=False)
    common.add_json_argument(parser)
    parser.add_argument("--csv", metavar="DIR", type=Path, help="write every failing pair into this folder")
    parser.add_argument("--report", metavar="REPORT.html", type=Path, help="write a self-contained page")
    about = "wind samples for the probability of a violation (default 10000; 0 skips it)"
    parser.add_argument("--samples", metavar="N", type=common.at_least(0), default=10_000, help=about)
    about = "add AC power flows: of the binding and the 20 most loaded outages, of the N most loaded, or of all"
    parser.add_argument("--ac", metavar="all|N", nargs="?", const="worst", type=_ac_outages, help=about)
    parser.add_argument("--grid", metavar="FILE", help="the grid for --ac, which a stored result only names")
    about = "the network.rating_scale that --ac holds lines to (default: the study's)"
    parser.add_argument("--ac-rating-scale", metavar="X", type=float, help=about)


def spelled_out(words: list[str]) -> list[str]:
    """In `--ac STUDY`, argparse would take the study for the flag's value."""
    following = [*words[1:], ""]
    return [
        "--ac=worst" if word == "--ac" and not (after in _AC_WORDS or after.isdecimal()) else word
        for word, after in zip(words, following, strict=False)
    ]


def _ac_outages(word: str) -> str | int:
    return word if word in _AC_WORDS else common.at_least(0)(word)


def run(arguments: Namespace) -> int:
    # Asking whether a file is a result loads heavy libraries, and a bad study should be refused at once.
    result = stored_result(arguments) if Path(arguments.study).suffix.lower() != ".toml" else None
    study = result.study if result else common.study_from(arguments)

    from pscopf.results.check import TABLES, Check
    from pscopf.results.destinations import require_files, require_folder
    from pscopf.study.files import input_paths
    from pscopf.verification.ac.check import require_ac
    from pscopf.workflows.checking import check_answer, check_study, with_ac
    from pscopf.workflows.setup import Inputs

    inputs = [arguments.study, *arguments.overlays, *input_paths(study), *filter(None, [arguments.grid])]
    require_ac(study, arguments.grid, arguments.ac, arguments.ac_rating_scale)
    require_files([arguments.report] if arguments.report else [], inputs, arguments.csv)
    if arguments.csv:
        require_folder(arguments.csv, TABLES, inputs)
    with common.progress() as listener:
        count = arguments.samples
        found = check_answer(result, count, listener) if result else check_study(study, Inputs(), count, listener)
        if arguments.ac is not None:
            found = with_ac(found, result, arguments.grid, arguments.ac, arguments.ac_rating_scale, listener)
    check = Check._of(found)
    with common.warning_afterwards(check.warnings):
        for path, write in ((arguments.csv, check.to_csv), (arguments.report, check.to_html)):
            if path:
                write(path)
                common.tell(f"Wrote {path}")
        if arguments.json:
            common.print_json(check.to_dict())
        else:
            common.print_summary(repr(check), check.security)
    if len(check.overloads) and not (result or arguments.json):
        settings = [word for setting in arguments.settings for word in ("--set", setting)]
        is_a_dispatch = all(finding.code != Code.IMBALANCE for finding in check.findings)
        flag = ["--redispatch"] * (study.schedule is None and is_a_dispatch)
        words = shlex.join(["pscopf", "solve", arguments.study, *arguments.overlays, *settings, *flag])
        common.tell(f"\nTo make it secure: {words}")
    return common.SOLVED if check.secure else common.INFEASIBLE
