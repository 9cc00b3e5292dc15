"""The commented study that `pscopf init` writes."""

import os
from pathlib import Path

import numpy as np

from pscopf.cli.template_wind import wind_section
from pscopf.grid.case import Case
from pscopf.io.tables.survey import Survey
from pscopf.study.files import LIBRARIES
from pscopf.study.schema import NetworkSettings
from pscopf.study.toml_text import toml_lines, toml_value
from pscopf.study.wind import Kind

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
islanding = "shed"          # when an outage splits the grid, the smaller side goes dark; or "skip" that outage
# Real grids are seldom N-1 secure at their printed ratings. This prices each MW of overload instead of
# forbidding it, and the result says when it is not secure. Remove it for hard limits.
overload_penalty = 1000

[control]
hvdc = "corrective"         # links may move after an outage; or "preventive"
participation = "range"     # AGC shares: "range" (Pmax - Pmin), "equal", "case", or a table by generator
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
# std = 0.05                # as a share of capacity
# epsilon = 0.1             # the accepted probability that any limit breaks
# beta = 1e-4               # the accepted chance that this promise is wrong"""


def study_template(
    settings: NetworkSettings, case: Case, destination: Path, files: dict[Kind, str], found: Survey | None
) -> str:
    """`found` is what the wind tables in `files` showed."""
    given = settings.model_dump(exclude_unset=True, exclude={"solved"})
    if not settings.case.startswith(LIBRARIES):
        given["case"] = _relative(settings.case, destination.parent)
    network = case.network
    busiest = network.buses.label[np.argsort(-network.demand, kind="stable")].tolist()
    capacity = float(f"{max(0.02 * network.demand.sum(), 0.1):.1g}")
    examples = {"first": toml_value(busiest[0]), "capacity": f"{capacity:g}"}
    wind = _WIND.format(forecast=f"{capacity / 2:g}", **examples)
    if found:
        files = {kind: _relative(path, destination.parent) for kind, path in files.items()}
        wind = wind_section(found, files, network.generators.join(case.idle), busiest, capacity)
    text = _TEMPLATE.format(
        network=toml_lines(given),
        wind=wind,
        elements=toml_value([f"line:{label}" for label in network.lines.label[:2]]),
        second=toml_value(busiest[min(1, len(busiest) - 1)]),
        **examples,
    )
    return "".join(line for line in text.splitlines(True) if not line.startswith(tuple(f"# {key} = " for key in given)))


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(path).as_posix()
