"""The commands that give no dispatch: init, solvers and export."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from pscopf.cli import common
from pscopf.cli.common import JSON, command, option, setting, study_options
from pscopf.errors import InputError
from pscopf.files import require_writable, write_text
from pscopf.results.layout import printable

if TYPE_CHECKING:
    from pscopf.study.uncertainty import Kind


_KEYS_HELP = "a key of [network] or, with tables, [uncertainty], such as uncertainty.time_zone=Europe/Berlin"


@command(
    "write a commented study file for a grid",
    ["matpower:case30 --out study.toml"],
    option("case CASE", "a case file, matpower:NAME, pglib:NAME, or ieee30"),
    option("--out FILE", "default: study.toml", type=Path, default=Path("study.toml")),
    option("--forecasts FILE", "a table of past forecasts, to go with --actuals"),
    option("--actuals FILE", "a table of past output; it may be the same file"),
    option("--errors FILE", "a table of past forecast errors"),
    setting("--set KEY=VALUE", _KEYS_HELP),
)
def init(arguments: Namespace) -> int:
    from pscopf.study.loading import load_study, parse_setting

    out = arguments.out
    require_writable(out)
    if out.exists():
        raise InputError(f"{out}: already exists. Choose another name with --out.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: a study file's name must end in .toml.")
    paths: dict[Kind, str] = {"forecast": arguments.forecasts, "actual": arguments.actuals, "errors": arguments.errors}
    files = {kind: path for kind, path in paths.items() if path}
    if list(files) not in ([], ["errors"], ["actual"], ["forecast", "actual"]):
        raise InputError("Give --forecasts with --actuals, or --actuals alone, or --errors alone.")
    tables = ("network.", "uncertainty.") if files else "network."
    if other := [each for each in arguments.settings if not each.startswith(tables)]:
        raise InputError(
            f"--set {other[0]}: init takes only network keys, and uncertainty keys with tables. "
            "Edit the file for the rest."
        )
    study = load_study(arguments.case, *map(parse_setting, arguments.settings))

    from pscopf.cli.template import study_template
    from pscopf.io.cases import read_case
    from pscopf.io.tables.survey import Survey

    case, guessed = read_case(study.network), None
    common.warn(case.warnings)
    if files:
        # A bundled example has an [uncertainty] of its own, which is not for these tables.
        dotted = (each.partition("=")[0].split(".") for each in arguments.settings)
        keys = {key.strip() for table, key, *_ in dotted if table == "uncertainty"}
        given = study.uncertainty.model_dump(include=keys, exclude_defaults=True) if study.uncertainty else {}
        guessed = Survey(files, given)
        common.warn([*guessed.doubts, f"{out}: each farm's place, forecast and capacity are guesses. Replace them."])
    write_text(out, study_template(study.network, case, out, guessed))
    print(f"Wrote {out}. Next: pscopf check {out}, or pscopf solve {out}")
    return common.SOLVED


@command("list the solvers that work here, and how to get the rest", ["--json"], JSON)
def solvers(arguments: Namespace) -> int:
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


@command(
    "write the model as an LP or MPS file",
    ["ieee30 --screened --out model.lp"],
    study_options(),
    option("--out FILE", "model.lp or model.mps", type=Path, required=True),
    option("--screened", "solve first, and write only the rows that screening needed"),
)
def export(arguments: Namespace) -> int:
    study = common.study_from(arguments)
    require_writable(arguments.out)

    from pscopf.solvers.export import require_format, write_program
    from pscopf.solvers.translation import from_linopy
    from pscopf.workflows.setup import Inputs, declare_study

    require_format(arguments.out)
    try:
        program = from_linopy(declare_study(study, Inputs(), arguments.screened), keeps_idle=not arguments.screened)
    except InputError as error:
        if str(error).startswith("formulation.screening"):
            raise InputError(f"{error} --screened writes just the rows that decide the optimum.") from None
        raise
    write_program(program, arguments.out)
    common.tell(f"Wrote {arguments.out}: {program.matrix.shape[0]:,} rows, {program.matrix.shape[1]:,} columns.")
    return common.SOLVED
