"""The commented study that `pscopf init` writes."""

import json
import os
from pathlib import Path

import numpy as np

from pscopf.grid.case import Case
from pscopf.study.files import LIBRARIES
from pscopf.study.schema import NetworkSettings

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
outages = ["line", "generator", "load", "hvdc"]   # also "wind", or single ones such as "line:12"
islanding = "shed"          # when an outage splits the grid, the smaller side goes dark; or "skip" that outage
# Real grids are seldom N-1 secure at their printed ratings. This prices each MW of overload instead of
# forbidding it, and the result says when it is not secure. Remove it for hard limits.
overload_penalty = 1000

[control]
hvdc = "corrective"         # links may move after an outage; or "preventive"
participation = "range"     # AGC shares: "range" (Pmax - Pmin), "equal", "case", or a table by generator

# To cover wind, remove the # from [[wind]] and [uncertainty]. Repeat [[wind]] for each farm.
# [[wind]]
# name = "farm"
# bus = {first}
# forecast = {forecast}
# capacity = {capacity}

# [uncertainty]
# source = "gaussian"       # or "errors", "history" or "markov", which read your own records
# std = 0.05                # as a share of capacity
# epsilon = 0.1             # the accepted probability that any limit breaks
# beta = 1e-4               # the accepted chance that this promise is wrong

# [[hvdc]]
# name = "link"
# from_bus = {first}
# to_bus = {second}
# capacity = {capacity}

# [formulation]
# name = "robust-vertex"    # the default with [uncertainty]; or "opf", "scopf", "full-scenario", "discarding"

# [solver]
# name = "highs"            # see `pscopf solvers`
# time_limit = 600          # seconds
"""


def study_template(settings: NetworkSettings, case: Case, destination: Path) -> str:
    given = settings.model_dump(exclude_unset=True)
    if not settings.case.startswith(LIBRARIES):
        given["case"] = _relative(settings.case, destination.parent)
    network = case.network
    busiest = network.buses.label[np.argsort(-network.demand, kind="stable")].tolist()
    capacity = float(f"{max(0.02 * network.demand.sum(), 0.1):.1g}")
    text = _TEMPLATE.format(
        network="\n".join(f"{key} = {_toml(value)}" for key, value in given.items()),
        first=_toml(busiest[0]),
        second=_toml(busiest[min(1, len(busiest) - 1)]),
        forecast=f"{capacity / 2:g}",
        capacity=f"{capacity:g}",
    )
    return "".join(line for line in text.splitlines(True) if not line.startswith(tuple(f"# {key} = " for key in given)))


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(path).as_posix()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
