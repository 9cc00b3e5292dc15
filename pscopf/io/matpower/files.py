"""Finding the case among the variables of a `.m` or `.mat` file."""

from pathlib import Path
from typing import Any

from pscopf.errors import InputError, listing, with_warnings
from pscopf.findings import messages
from pscopf.grid.case import Case
from pscopf.io.case_limits import read_bytes
from pscopf.io.case_text import read_case_text
from pscopf.io.inspection import Inspection
from pscopf.io.matpower.dc_grid import Headers, column_headers
from pscopf.io.matpower.interpreter import run_script
from pscopf.io.matpower.mat_file import read_variables
from pscopf.io.matpower.meaning import build_case
from pscopf.io.matpower.tokens import ScriptError

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def read_m(path: Path, source: str) -> Case:
    inspection = Inspection(source)
    return build_case(inspection, path.stem, *m_fields(inspection, path))


def m_fields(inspection: Inspection, path: Path) -> tuple[dict[str, Any], Headers]:
    source, text = inspection.source, read_case_text(inspection, path)
    try:
        variables, outputs = run_script(text)
    except ScriptError as error:
        raise InputError(
            with_warnings(f"{source}, line {error.line}: {error}", messages(inspection.findings))
        ) from None
    return _case_fields(inspection, variables, outputs), column_headers(text)


def read_mat(path: Path, source: str) -> Case:
    inspection = Inspection(source)
    return build_case(inspection, path.stem, *mat_fields(inspection, path))


def mat_fields(inspection: Inspection, path: Path) -> tuple[dict[str, Any], Headers]:
    return _case_fields(inspection, read_variables(inspection, read_bytes(path)), []), {}


def _case_fields(inspection: Inspection, variables: dict[str, Any], outputs: list[str]) -> dict[str, Any]:
    if len(outputs) >= 4:
        fields = _VERSION_1_OUTPUTS if len(outputs) > 5 else (*_VERSION_1_OUTPUTS[:4], "gencost")
        returned = zip(fields, outputs, strict=False)
        return variables | {field: variables[name] for field, name in returned if name in variables}
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    for name in (*outputs[:1], "mpc"):
        if name in cases:
            return variables[name]
    if len(cases) > 1:
        inspection.fail(f"holds several cases ({listing(cases)}). Name the one to read `mpc`.")
    if cases:
        return variables[cases[0]]
    if "bus" not in variables:
        inspection.fail("is not a MATPOWER case, since it sets no `mpc.bus` table. Give a case file.")
    return variables
