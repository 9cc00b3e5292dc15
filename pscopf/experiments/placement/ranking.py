"""`pscopf.place`: a sweep over candidate links, ranked by the cost they save and the wind they let in."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pscopf.errors import InputError, SolverError
from pscopf.experiments.placement.candidates import Candidate, checked_capacity, labels_of, named, proposed
from pscopf.experiments.placement.hosting import LARGEST_FACTOR, ScaledWind, hosting_factor
from pscopf.experiments.sweeps.api import carry_out, logged
from pscopf.experiments.sweeps.axes import Axis, Step
from pscopf.experiments.sweeps.plan import Plan
from pscopf.experiments.sweeps.points import Point, solve_point
from pscopf.grid.network import Floats, labels
from pscopf.io.assembly.assembly import assemble
from pscopf.progress import Listener
from pscopf.study.loading import Source, load_study
from pscopf.study.schema import Study
from pscopf.workflows.workers.running import Execution
from pscopf.workflows.workers.tasks import Record, Supplies, failure

PROPOSALS = 5
NO_LINK = "none"
_NO_LINE_LIMITS = "no line limits"
_NEW = "new "  # before a candidate's label, in the name of its link
_UNLIMITED = 1e6  # a factor on ratings
_SAME_OBJECTIVE = 2e-6  # relative: what solvers agree to


def place(
    study: Study | Source,
    candidates: Iterable[Sequence[Any]] | int = PROPOSALS,
    *,
    capacity: float | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Listener | None = None,
) -> xr.Dataset:
    """Add each candidate link alone, and rank them along the dimension `candidate`.

    `candidates` holds (from_bus, to_bus) or (from_bus, to_bus, MW), or is how many to propose from price
    differences. `capacity` is the MW of those that give none. The other arguments are those of `sweep`.
    """
    return logged(rank_links(load_study(study), candidates, capacity, Execution(out, workers, scheduler, progress)))


def rank_links(
    study: Study, wanted: Iterable[Sequence[Any]] | int, capacity: float | None, execution: Execution
) -> xr.Dataset:
    supplies, warnings = Supplies(), list[str]()
    case = supplies.case(study)
    if study.periods or case.timeline is not None:
        raise InputError("periods: links are placed for one period. Remove [periods], or choose a network.snapshot.")
    farms = assemble(case, study).farms
    if isinstance(wanted, Iterable):
        candidates = named(wanted, capacity)
    elif isinstance(wanted, Integral) and wanted >= 1:
        rating = checked_capacity(capacity, "the proposed links")
        if execution.progress:
            execution.progress("solving for prices")
        candidates, warnings = proposed(study, case, supplies.tables, int(wanted), rating)
    else:
        raise InputError(f"candidates: give pairs of buses, or how many to propose, not {wanted!r}.")
    if not len(farms):
        warnings.append("The study has no wind farm, so links are ranked by cost alone.")
    elif study.formulation_name == "opf":
        warnings.append("The formulation 'opf' considers no outage, so the wind hosted is not N-1 secure.")
    plan = Plan(study, [_axis(study, candidates, bool(len(farms)))], supplies, warnings)
    return _ranked(carry_out(plan, assess, execution, "place"), candidates, float(farms.forecast.sum()))


def assess(supplies: Supplies, point: Point) -> Record:
    """The study as it stands, and the most wind that it could host."""
    record = solve_point(supplies, point)
    if (grid := ScaledWind(point.study, supplies.cases[point.case], supplies.tables)).has_wind:
        try:
            record["hosting"] = hosting_factor(grid)
        except SolverError as error:
            record |= failure(type(error)(f"The cost stands, but the search for the wind hosted failed. {error}"))
    return record


def _axis(study: Study, candidates: list[Candidate], has_wind: bool) -> Axis:
    existing = [link.model_dump() for link in study.hvdc]
    steps = {NO_LINK: Step({}, "the study with no new link")}
    for label, link in zip(labels_of(candidates), candidates, strict=True):
        if label in steps:
            raise InputError(f"Two candidates would both be called {label}. Turn one of them round.")
        steps[label] = Step({"hvdc": [*existing, {"name": _NEW + label, **vars(link)}]}, f"the candidate {label}")
    if has_wind:
        unlimited = {"network.rating_scale": _UNLIMITED, "network.angle_limits": False}
        steps[_NO_LINE_LIMITS] = Step(unlimited, f"the study with {_NO_LINE_LIMITS}")
    return Axis("candidate", labels(steps), list(steps.values()))


def _ranked(points: xr.Dataset, candidates: list[Candidate], forecast: float) -> xr.Dataset:
    """Without a new link first, then from the cheapest to the dearest."""
    if "hosting" not in points:
        points["hosting"] = xr.full_like(points["objective"], np.nan)
    rows, warnings = points.isel(candidate=slice(1 + len(candidates))), points.attrs["warnings"].splitlines()
    ceiling = np.nan
    if _NO_LINE_LIMITS in points["candidate"]:
        unlimited = points.sel(candidate=_NO_LINE_LIMITS)
        ceiling = float(unlimited["hosting"])
        if unlimited["status"].item() in ("failed", "time_limit"):
            warnings.append(f"The wind hosted with {_NO_LINE_LIMITS} is unknown: {unlimited['message'].item()}")
    objective, hosting = rows["objective"].values, rows["hosting"].values
    if (hosting == LARGEST_FACTOR).any():
        warnings.append(f"The search for the wind hosted stops at {LARGEST_FACTOR} times the study's wind.")
    noise = _SAME_OBJECTIVE * np.abs(objective[np.isfinite(objective)]).max(initial=1.0)
    saving = objective[0] - objective
    setpoint = rows["setpoint"].reindex(hvdc=[_NEW + label for label in rows["candidate"].values[1:]])
    columns = {
        "from_bus": labels(["", *(link.from_bus for link in candidates)]),
        "to_bus": labels(["", *(link.to_bus for link in candidates)]),
        "capacity": np.array([0.0, *(link.capacity for link in candidates)]),
        **{name: rows[name].values for name in ("status", "secure", "objective", "cost", "overload")},
        "setpoint": np.append(np.nan, setpoint.values[1:].diagonal()),
        "saving": np.where(np.abs(saving) <= noise, 0.0, saving),
        "saving_rank": _ranks(-objective, noise),
        "hosting": hosting,
        "extra_wind": (hosting - hosting[0]) * forecast,
        "hosting_rank": _ranks(hosting, 0.0),
        "message": rows["message"].values,
        "security": rows["security"].values,
    }
    table = xr.Dataset(
        {name: ("candidate", values) for name, values in columns.items()},
        {"candidate": rows["candidate"].values},
        {"forecast": forecast, "ceiling": ceiling, "warnings": "\n".join(warnings)},
    )
    order = np.lexsort((columns["hosting_rank"][1:], columns["saving_rank"][1:]))
    return table.isel(candidate=np.append(0, 1 + order))


def _ranks(merit: Floats, noise: float) -> Floats:
    """From 1 for the most merit, shared by equals. The first row, with no new link, takes no part."""
    links = merit[1:]
    ranks = 1.0 + (links[None, :] > links[:, None] + noise).sum(axis=1)
    return np.append(np.nan, np.where(np.isnan(links), np.nan, ranks))
