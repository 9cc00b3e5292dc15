"""The [[wind]] and [uncertainty] that `pscopf init` writes for given tables."""

import math
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Generators
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.survey import Survey
from pscopf.study.toml_text import comment, toml_lines
from pscopf.study.wind import Kind

_ROWS_SHOWN, _FARMS_SHOWN = 3, 6


def wind_section(found: Survey, files: dict[Kind, str], units: Generators, buses: Sequence[str], usual: float) -> str:
    """`buses` are places for the farms, and `usual` is a capacity that suits the grid."""
    farms = next(reversed(found.series.values()))
    keys: dict[str, Any] = {
        "source": "history",
        "forecast_file": files.get("forecast"),
        "actual_file": files.get("actual"),
    }
    if "forecast" not in files:
        keys = (
            {"source": "errors", "file": files["errors"]}
            if "errors" in files
            else {"source": "markov", "file": files["actual"], "horizon": 1}
        )
    is_named = all(len(farm.where) == 1 and farm.where[0][1] == farm.name for farm in farms)
    keys |= ({"farm_column": farms[0].where[0][0]} if is_named else {}) | found.keys
    parts = ["# The columns were chosen by their headers: check them. Delete the farms that you do not want."]
    for at, farm in enumerate(farms):
        entry: dict[str, Any] = {"name": farm.name}
        columns = {f"{kind}_column": series[at].column for kind, series in found.series.items()}
        if len(set(columns.values())) > 1:
            entry |= columns
        elif farm.column != farm.name or farm.where:
            entry["column"] = farm.column
        if farm.where and not is_named:
            entry["where"] = {str(key): text for key, text in farm.where}
        guesses = _guesses(found, at, farm.name, units, buses[at % len(buses)], usual)
        parts.append(f"[[wind]]\n{toml_lines(entry)}\n# Guesses, for you to replace:\n{toml_lines(guesses)}\n")
    parts.append(f"[uncertainty]\n{toml_lines(keys)}")
    parts += [comment(textwrap.fill(f"To settle: {doubt}", 116)) for doubt in found.doubts]
    parts += [comment(_first_rows(files[kind], kind, table)) for kind, table in found.tables.items()]
    return "\n".join(parts)


def _guesses(found: Survey, at: int, name: str, units: Generators, bus: str, usual: float) -> dict[str, Any]:
    in_megawatts = [table for table in found.tables.values() if table.units[at] != "pu"]
    largest = max((float(np.abs(table.values[:, at]).max()) for table in in_megawatts), default=0.0)
    largest *= 2 if "errors" in found.tables else 1
    if (units.name == name).sum() == 1:
        return {"generator": name, "forecast": float(f"{largest / 2:.2g}")}
    # Values within 1 may be per unit, which a solve asks about.
    digit = 10 ** (math.floor(math.log10(largest)) - 1) if largest > 2.1 else 0
    capacity = float(f"{math.ceil(largest / digit) * digit:.2g}") if digit else usual
    if capacity > 15 * usual:
        return {"bus": bus, "forecast": usual / 2, "capacity": usual, "recorded_capacity": capacity}
    return {"bus": bus, "forecast": capacity / 2, "capacity": capacity}


def _first_rows(path: str, kind: Kind, table: PowerTable) -> str:
    times, rows = None, np.arange(len(table.values))[:_ROWS_SHOWN]
    with suppress(InputError):  # which is among the doubts
        rows, times = table.time_order()[:_ROWS_SHOWN], table.times
    clock = "" if times is None else f", by their start{'' if times.utc is None else ' in UTC'}"
    lines = [f"The first rows of {path} as read ({kind}){clock}:"]
    for row in rows:
        cells = list(zip(table.names, table.values[row], table.units, strict=True))[:_FARMS_SHOWN]
        when = f"{table.counted_in} {table.numbers[row]}" if times is None else times.instants[row].item()
        lines.append(
            f"  {when}  " + ", ".join(f"{name} {value:g} {unit or ''}".rstrip() for name, value, unit in cells)
        )
    return "\n".join(lines)
