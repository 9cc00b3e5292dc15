from argparse import ArgumentParser, Namespace
from pathlib import Path

from pscopf.cli import common
from pscopf.errors import InputError
from pscopf.files import require_writable, write_text


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file, matpower:NAME, pglib:NAME, or ieee30")
    parser.add_argument("--out", metavar="FILE", type=Path, default=Path("study.toml"), help="default: study.toml")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        dest="settings",
        action="append",
        default=[],
        help="a [network] key, such as network.snapshot=0",
    )


def run(arguments: Namespace) -> int:
    from pscopf.study.loading import load_study, parse_setting

    out = arguments.out
    require_writable(out)
    if out.exists():
        raise InputError(f"{out}: already exists. Choose another name with --out.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a study file's name must end in .toml.")
    if other := [setting for setting in arguments.settings if not setting.startswith("network.")]:
        raise InputError(f"--set {other[0]}: init takes only network keys. Edit the file for the rest.")
    settings = load_study(arguments.case, *map(parse_setting, arguments.settings)).network

    from pscopf.readers.grids.cases import read_case
    from pscopf.report.template import study_template

    case = read_case(settings)
    common.warn(case.warnings)
    write_text(out, study_template(settings, case, out))
    print(f"Wrote {out}. Next: pscopf solve {out}")
    return common.SOLVED
