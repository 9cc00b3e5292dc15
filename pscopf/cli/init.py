from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.errors import InputError
from pscopf.files import require_writable, write_text

if TYPE_CHECKING:
    from pscopf.study.wind import Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a case file, matpower:NAME, pglib:NAME, or ieee30")
    parser.add_argument("--out", metavar="FILE", type=Path, default=Path("study.toml"), help="default: study.toml")
    parser.add_argument("--forecasts", metavar="FILE", help="a table of past wind forecasts, to go with --actuals")
    parser.add_argument("--actuals", metavar="FILE", help="a table of past wind output; it may be the same file")
    parser.add_argument("--errors", metavar="FILE", help="a table of past forecast errors")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        dest="settings",
        action="append",
        default=[],
        help="a key of [network] or, with tables, [uncertainty], such as uncertainty.time_zone=Europe/Berlin",
    )


def run(arguments: Namespace) -> int:
    from pscopf.study.loading import load_study, parse_setting

    out = arguments.out
    require_writable(out)
    if out.exists():
        raise InputError(f"{out}: already exists. Choose another name with --out.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a study file's name must end in .toml.")
    given: dict[Kind, str] = {"forecast": arguments.forecasts, "actual": arguments.actuals, "errors": arguments.errors}
    files = {kind: path for kind, path in given.items() if path}
    if list(files) not in ([], ["errors"], ["actual"], ["forecast", "actual"]):
        raise InputError("Give --forecasts with --actuals, or --actuals alone, or --errors alone.")
    tables = ("network.", "uncertainty.") if files else "network."
    if other := [setting for setting in arguments.settings if not setting.startswith(tables)]:
        raise InputError(
            f"--set {other[0]}: init takes only network keys, and uncertainty keys with tables. "
            "Edit the file for the rest."
        )
    study = load_study(arguments.case, *map(parse_setting, arguments.settings))

    from pscopf.cli.template import study_template
    from pscopf.io.cases import read_case
    from pscopf.io.tables.survey import survey

    case, found = read_case(study.network), None
    common.warn(case.warnings)
    if files:
        # A bundled example has an [uncertainty] of its own, which is not for these tables.
        own = {
            key.partition("=")[0].split(".")[1].strip() for key in arguments.settings if key.startswith("uncertainty.")
        }
        found = survey(
            files, study.uncertainty.model_dump(include=own, exclude_defaults=True) if study.uncertainty else {}
        )
        common.warn([*found.doubts, f"{out}: each farm's place, forecast and capacity are guesses. Replace them."])
    write_text(out, study_template(study.network, case, out, files, found))
    print(f"Wrote {out}. Next: pscopf check {out}, or pscopf solve {out}")
    return common.SOLVED
