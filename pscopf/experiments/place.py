"""`pscopf.place`: a sweep over candidate links, ranked by the cost they save and the wind they let in."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, product, zip_longest
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pscopf.errors import InputError, SolverError
from pscopf.experiments.comparison import AGREEMENT
from pscopf.experiments.hosting import LARGEST_FACTOR, PENALTY, STEPS, ScaledWind, hosting_factor
from pscopf.experiments.plan import Axis, Plan, Point, Step
from pscopf.experiments.sweep import logged, solve_point, to_dataset
from pscopf.grid.network import Floats, labels
from pscopf.io.assembly.assembly import assemble
from pscopf.progress import Listener
from pscopf.results.answer import Answer
from pscopf.study.loading import Source, load_study
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.running import Execution, collect
from pscopf.workflows.workers.tasks import Record, Supplies, failure

PROPOSALS = 5
NO_LINK = "none"
_NO_LINE_LIMITS = "no line limits"
_NEW = "new "  # before a candidate's label, in the name of its link
_UNLIMITED = 1e6  # a factor on ratings
_MOST_USES = 2  # of one bus, or every proposal would start at the cheapest
_LEAST_DIFFERENCE = 1e-4  # per MWh; less is the solver's noise
_TOO_MUCH = 1.02  # times the wind hosted


class Candidate(NamedTuple):
    from_bus: str
    to_bus: str
    capacity: float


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
        candidates = _named(wanted, capacity)
    elif isinstance(wanted, Integral) and wanted >= 1:
        rating = _checked_capacity(capacity, "the proposed links")
        if execution.progress:
            execution.progress("solving for prices")
        candidates, warnings = _proposed(study, supplies, int(wanted), rating)
    else:
        raise InputError(f"candidates: give pairs of buses, or how many to propose, not {wanted!r}.")
    if not len(farms):
        warnings.append("The study has no wind farm, so links are ranked by cost alone.")
    elif study.formulation_name == "opf":
        warnings.append("The formulation 'opf' considers no outage, so the wind hosted is not N-1 secure.")
    plan = Plan(study, [_axis(study, candidates, bool(len(farms)))], supplies, warnings)
    points = to_dataset(plan.coordinates, *collect(plan, assess, execution, "place"))
    return _ranked(points, candidates, float(farms.forecast.sum()))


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
    pairs = [f"{link.from_bus}-{link.to_bus}" for link in candidates]
    for pair, link in zip(pairs, candidates, strict=True):
        label = pair if pairs.count(pair) == 1 else f"{pair} ({link.capacity:.15g} MW)"
        if label in steps:
            raise InputError(f"Two candidates would both be called {label}. Turn one of them round.")
        steps[label] = Step({"hvdc": [*existing, {"name": _NEW + label, **link._asdict()}]}, f"the candidate {label}")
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
    noise = AGREEMENT * np.abs(objective[np.isfinite(objective)]).max(initial=1.0)
    saving = objective[0] - objective
    setpoint = rows["setpoint"].reindex(hvdc=[_NEW + label for label in rows["candidate"].values[1:]])
    from_bus, to_bus, capacity = zip(("", "", 0.0), *candidates, strict=True)
    columns = {
        "from_bus": labels(from_bus),
        "to_bus": labels(to_bus),
        "capacity": np.array(capacity),
        **{name: rows[name].values for name in ("status", "secure", "objective", "cost", "overload")},
        "setpoint": np.append(np.nan, setpoint.values[1:].diagonal()),
        "saving": np.where(np.abs(saving) <= noise, 0.0, saving),
        "saving_rank": _ranks(-objective, noise),
        "hosting": hosting,
        "extra_wind": (hosting - hosting[0]) * forecast,
        "hosting_rank": _ranks(hosting, 0.0),
        **{name: rows[name].values for name in ("message", "security")},
    }
    table = xr.Dataset({name: ("candidate", values) for name, values in columns.items()}, rows["candidate"].coords)
    table.attrs = {"forecast": forecast, "ceiling": ceiling, "warnings": "\n".join(warnings)}
    order = np.lexsort((columns["hosting_rank"][1:], columns["saving_rank"][1:]))
    return table.isel(candidate=np.append(0, 1 + order))


def _ranks(merit: Floats, noise: float) -> Floats:
    """From 1 for the most merit, shared by equals. The first row, with no new link, takes no part."""
    links = merit[1:]
    ranks = 1.0 + (links[None, :] > links[:, None] + noise).sum(axis=1)
    return np.append(np.nan, np.where(np.isnan(links), np.nan, ranks))


def _named(links: Iterable[Sequence[Any]], capacity: float | None) -> list[Candidate]:
    candidates: dict[tuple[frozenset[str], float], Candidate] = {}
    for link in links:
        if isinstance(link, str) or not isinstance(link, Iterable) or len(link := tuple(link)) not in (2, 3):
            raise InputError(f"candidates: {link!r} is neither (from_bus, to_bus) nor (from_bus, to_bus, MW).")
        ends = (str(link[0]), str(link[1]))
        rating = _checked_capacity(link[2] if len(link) == 3 else capacity, f"the link {'-'.join(ends)}")
        if (key := (frozenset(ends), rating)) in candidates:
            raise InputError(f"The link {'-'.join(ends)} of {rating:g} MW is given twice. It carries power both ways.")
        candidates[key] = Candidate(*ends, rating)
    if not candidates:
        raise InputError("candidates: the list is empty. Give pairs of buses, or how many to propose.")
    return list(candidates.values())


def _checked_capacity(capacity: Any, of: str) -> float:
    if capacity is None:
        raise InputError(f"capacity: none is given for {of}. Give it in MW, as in --capacity 50.")
    if isinstance(capacity, bool) or not isinstance(capacity, Real) or not 0 < float(capacity) < math.inf:
        raise InputError(f"capacity: {capacity!r}, for {of}, is not a number of MW above 0.")
    return float(capacity)


def _proposed(study: Study, supplies: Supplies, count: int, capacity: float) -> tuple[list[Candidate], list[str]]:
    """Links between buses whose prices differ most: in the study, and with a little more wind than it can host."""
    grid, warnings = ScaledWind(study, supplies.case(study), supplies.tables), []
    answers = [solve_study(study, Inputs(case=supplies.case(study), tables=supplies.tables), diagnosed=False)]
    if answers[0].status != "optimal":
        answers = [grid.widened(STEPS)]
        warnings.append(f"The study is infeasible, so its prices are those with overloads at {PENALTY:g} per MW.")
    if grid.has_wind and count > 1 and (hosted := hosting_factor(grid)):
        answers.append(grid.widened(math.ceil(STEPS * hosted * _TOO_MUCH)))
    rankings = [_by_price_difference(answer, count) for answer in answers if answer.status == "optimal"]
    if not rankings:
        raise InputError("The study is infeasible even with overloads, so it has no prices. Name the links to try.")
    chosen: dict[frozenset[str], Candidate] = {}
    for ends in filter(None, chain.from_iterable(zip_longest(*rankings))):
        chosen.setdefault(frozenset(ends), Candidate(ends[0], ends[1], capacity))
    if not chosen:
        raise InputError("Every bus has the same price, so there is no link to propose. Name the links to try.")
    if len(chosen) < count:
        warnings.append(f"Prices differ at too few buses for {count} proposals, so there are {len(chosen)}.")
    return list(chosen.values())[:count], warnings


def _by_price_difference(answer: Answer, count: int) -> list[tuple[str, str]]:
    """From a cheap bus to a dear one, largest difference first."""
    # Rounded, so that equal prices keep the order of the buses on any machine.
    buses, price = answer.network.buses.label, np.round(answer.prices.values / _LEAST_DIFFERENCE)
    cheap, dear = (np.argsort(sign * price, kind="stable")[: 2 * count].tolist() for sign in (1, -1))
    uses, pairs = Counter[int](), list[tuple[str, str]]()
    for low, high in sorted(product(cheap, dear), key=lambda ends: price[ends[0]] - price[ends[1]]):
        if price[high] - price[low] > 1 and max(uses[low], uses[high]) < _MOST_USES:
            uses.update((low, high))
            pairs.append((str(buses[low]), str(buses[high])))
    return pairs[:count]
