"""The commented study that `pscopf init` writes."""

import math
import os
import re
import textwrap
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.case import Case
from pscopf.grid.network import Generators
from pscopf.io.assembly.plants import capacities
from pscopf.io.tables.power_table import PowerTable
from pscopf.io.tables.survey import Survey
from pscopf.study.base import comment, toml_lines, toml_value
from pscopf.study.schema import LIBRARIES, NetworkSettings
from pscopf.study.uncertainty import Kind

_ROWS_SHOWN, _FARMS_SHOWN = 3, 6

_FLEET: dict[str, Any] = {"curtailment_price": 10}  # as units they could be held back too
_WEATHER = {"wind": re.compile(r"(?i)wind|^wp$"), "solar": re.compile(r"(?i)solar(?!.*thermal)|\bpv\b|photovolt")}

_TEMPLATE = """\
# A pscopf study. Run it with `pscopf solve FILE`. Power is in MW; paths are relative to this file.
# Lines that start with # show defaults or examples.

[network]
{network}
# rating_scale = 1.0        # multiplies every line rating
# load_scale = 1.0          # multiplies every load
# outage_rating = "A"       # "B" or "C": the emergency rating that holds after an outage
# angle_limits = false

[security]
outages = ["line", "generator", "load", "hvdc"]   # also "wind", "bus", "parallel", or one such as "line:12"
islanding = "shed"          # when an outage splits the grid, the smaller side is de-energised; or "skip" that outage
# Real grids are seldom N-1 secure at their printed ratings. This prices each MW of overload instead of
# forbidding it, and the result says when it is not secure. Remove it for hard limits.
overload_penalty = 1000

[control]
hvdc = "corrective"         # links may move after an outage; or "preventive"
participation = "range"     # participation factors: "range" (Pmax - Pmin), "equal", "case", or a table by generator
# curtailment_price = 10    # farms may be capped, at this price for each MWh
# shedding_price = 5000     # load may be shed, at this price for each MWh; such a result is not secure

{wind}

[schedule]                  # the case's own dispatch, unless `file` gives the market's
losses = true               # what it generates beyond the demand is AC losses; false for a lossless dispatch
# up_price = 2              # for each MWh above the schedule
# down_price = 2            # and below it

# [[contingency]]           # elements that fail together, on top of security.outages
# name = "double circuit"
# elements = {elements}

# [[hvdc]]
# name = "link"
# from_bus = {first}
# to_bus = {second}
# capacity = {capacity}

# [formulation]
# name = "robust-vertex"    # the default with wind; or "calibrated", "discarding", "full-scenario", "scopf", "opf"

# [solver]
# name = "highs"            # see `pscopf solvers`
# time_limit = 600          # seconds
"""

_WIND = """\
# To cover wind, remove the # from [[wind]] and [uncertainty]. Repeat [[wind]] for each farm.
# For your own records, `pscopf init --forecasts FILE --actuals FILE` writes these.
# [[wind]]
# name = "farm"
# bus = {first}
# forecast = {forecast}
# capacity = {capacity}

# [uncertainty]
# source = "gaussian"       # or "errors", "history" or "markov", which read your own records
# std = 0.05                # as a fraction of capacity
# epsilon = 0.1             # the accepted probability that any limit breaks
# beta = 1e-4               # the accepted chance that this promise is wrong"""


def study_template(settings: NetworkSettings, case: Case, destination: Path, survey: Survey | None) -> str:
    """`survey` is what any wind tables showed."""
    network_keys = settings.model_dump(exclude_unset=True, exclude={"solved"})
    if not settings.case.startswith(LIBRARIES):
        network_keys["case"] = _relative(settings.case, destination.parent)
    network = case.network
    busiest = network.buses.label[np.argsort(-network.demand, kind="stable")].tolist()
    capacity = float(f"{max(0.02 * network.demand.sum(), 0.1):.1g}")
    examples = {"first": toml_value(busiest[0]), "capacity": f"{capacity:g}"}
    if survey:
        files = {kind: _relative(path, destination.parent) for kind, path in survey.paths.items()}
        wind = wind_section(survey, files, case, busiest, capacity)
    else:
        wind = _fleets(_weather(case)) + _WIND.format(forecast=f"{capacity / 2:g}", **examples)
    text = _TEMPLATE.format(
        network=toml_lines(network_keys),
        wind=wind,
        elements=toml_value([f"line:{label}" for label in network.lines.label[:2]]),
        second=toml_value(busiest[min(1, len(busiest) - 1)]),
        **examples,
    )
    already_set = tuple(f"# {key} = " for key in network_keys)
    return "".join(line for line in text.splitlines(True) if not line.startswith(already_set))


def _weather(case: Case) -> dict[str, str]:
    """By carrier of the wind farms and solar plants that are still units: the table that makes them a fleet."""
    units, capacity = case.network.generators, capacities(case)
    built = [label for label, most in zip(units.label, units.maximum, strict=True) if capacity.get(label, most) > 0]
    carriers = sorted({case.carriers.get(label, "") for label in built})
    return {each: table for each in carriers for table, word in _WEATHER.items() if word.search(each)}


def _fleets(weather: dict[str, str]) -> str:
    entries = (
        f"[[{table}]]\n{toml_lines({'name': each, 'carrier': each} | _FLEET)}\n\n" for each, table in weather.items()
    )
    said = "# The grid's own plants, as fleets. They take no part in AGC, and each fleet has one series of errors.\n"
    return said * bool(weather) + "".join(entries)


def _out_of_agc(case: Case, carriers: Collection[str]) -> str:
    units = [label for label in case.network.generators.label if case.carriers.get(label) in carriers]
    rule = toml_lines({"participation": 0, "match": units})
    return f"[[generator]]               # wind and sun cannot be raised to answer an outage\n{rule}\n\n" * bool(units)


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(path).as_posix()


def wind_section(survey: Survey, files: dict[Kind, str], case: Case, buses: Sequence[str], usual: float) -> str:
    """`buses` are places for the farms, and `usual` is a capacity that suits the grid.

    A column that names a carrier becomes its fleet, and the plants of other such carriers are kept out of AGC.
    """
    units, weather = case.network.generators.join(case.idle), _weather(case)
    farms = next(reversed(survey.series.values()))
    keys: dict[str, Any]
    if "forecast" in files:
        keys = {"source": "history", "forecast_file": files["forecast"], "actual_file": files["actual"]}
    elif "errors" in files:
        keys = {"source": "errors", "file": files["errors"]}
    else:
        keys = {"source": "markov", "file": files["actual"], "horizon": 1}
    is_named = all(len(farm.where) == 1 and farm.where[0][1] == farm.name for farm in farms)
    keys |= ({"farm_column": farms[0].where[0][0]} if is_named else {}) | survey.keys
    parts = ["# The columns were chosen by their headers: check them. Delete the farms that you do not want."]
    for at, farm in enumerate(farms):
        entry: dict[str, Any] = {"name": farm.name}
        columns = {f"{kind}_column": series[at].column for kind, series in survey.series.items()}
        if len(set(columns.values())) > 1:
            entry |= columns
        elif farm.column != farm.name or farm.where:
            entry["column"] = farm.column
        if farm.where and not is_named:
            entry["where"] = {str(key): text for key, text in farm.where}
        guesses = _guesses(survey, at, farm.name, units, buses[at % len(buses)], usual)
        table, alike = "wind", [each for each in weather if farm.name.casefold() in each.casefold()]
        if len(alike) == 1 and "bus" in guesses:
            recorded = guesses.get("recorded_capacity", guesses["capacity"])
            table, guesses = weather.pop(alike[0]), _FLEET | {"carrier": alike[0], "recorded_capacity": recorded}
        parts.append(f"[[{table}]]\n{toml_lines(entry)}\n# Guesses, for you to replace:\n{toml_lines(guesses)}\n")
    parts.append(f"[uncertainty]\n{toml_lines(keys)}")
    parts += [comment(textwrap.fill(f"To settle: {doubt}", 116)) for doubt in survey.doubts]
    parts += [comment(_first_rows(files[kind], kind, table)) for kind, table in survey.tables.items()]
    return _out_of_agc(case, weather) + "\n".join(parts)


def _guesses(survey: Survey, at: int, name: str, units: Generators, bus: str, usual: float) -> dict[str, Any]:
    in_megawatts = [table for table in survey.tables.values() if table.units[at] != "pu"]
    largest = max((float(np.abs(table.values[:, at]).max()) for table in in_megawatts), default=0.0)
    largest *= 2 if "errors" in survey.tables else 1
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
        values = (f"{name} {value:g} {unit or ''}".rstrip() for name, value, unit in cells)
        lines.append(f"  {when}  {', '.join(values)}")
    return "\n".join(lines)
