"""A comparison as text, and as files."""

import json
import math
from pathlib import Path
from typing import Any

import xarray as xr

from pscopf.files import netcdf_bytes, write_bytes, write_text
from pscopf.results.csv_files import write_csv
from pscopf.results.layout import paragraph, sections, table
from pscopf.results.plain_data import records
from pscopf.results.wording import percent_up

FORMAT_VERSION = 1


def comparison_data(runs: xr.Dataset) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "runs": records(runs)}


def comparison_summary(runs: xr.Dataset) -> str:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None or math.isnan(value) else format(value, form)

    rows, notes = [], dict[str, list[str]]()
    for number, run in enumerate(records(runs), 1):
        status = run["security"] if run["status"] == "optimal" else run["status"]
        status += "*" * run["message"].startswith("Secure ")
        rows.append(
            [
                str(number),
                run["overlay"],
                run["formulation"],
                run["solver"],
                status + (", DISAGREES" if run["disagrees"] else ""),
                shown(run["objective"], ",.4f"),
                shown(run["gap"], ".0e"),
                shown(run["seconds"], ".2f"),
                shown(run["rows"], ",.0f"),
                shown(run["columns"], ",.0f"),
                "-" if run["epsilon"] is None else percent_up(run["epsilon"]),
                shown(run["violation"], ".2%"),
            ]
        )
        if run["message"]:
            notes.setdefault(run["message"], []).append(str(number))
    header = [
        "run",
        "overlay",
        "formulation",
        "solver",
        "status",
        "objective",
        "gap",
        "seconds",
        "rows",
        "columns",
        "ε",
        "violation",
    ]
    filled = [column for column in range(len(header)) if any(row[column] not in ("", "-") for row in rows)]
    body = table("Comparison", [header[at] for at in filled], [[row[at] for at in filled] for row in rows])
    alarm = "Solvers DISAGREE on the flagged runs: do not rely on those." if runs["disagrees"].any() else ""
    return sections(body, alarm, "\n".join(paragraph(f"Run {', '.join(at)}: {note}") for note, at in notes.items()))


def write_comparison(runs: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(runs.to_dataframe().reset_index(), path)
    elif path.suffix.lower() == ".json":
        write_text(path, json.dumps(comparison_data(runs), allow_nan=False))
    else:
        write_bytes(path, netcdf_bytes({"/": runs.assign_attrs(format_version=FORMAT_VERSION)}))
