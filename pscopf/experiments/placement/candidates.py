"""The links to try: those that the user names, or pairs of buses whose prices differ most."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, product, zip_longest
from numbers import Real
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.experiments.placement.hosting import PENALTY, STEPS, ScaledWind, hosting_factor
from pscopf.grid.case import Case
from pscopf.io.tables.cache import Tables
from pscopf.results.answer import Answer
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

_MOST_USES = 2  # of one bus, or every proposal would start at the cheapest
_LEAST_DIFFERENCE = 1e-4  # per MWh; less is the solver's noise
_TOO_MUCH = 1.02  # times the wind hosted


@dataclass(frozen=True)
class Candidate:
    from_bus: str
    to_bus: str
    capacity: float


def named(links: Iterable[Sequence[Any]], capacity: float | None) -> list[Candidate]:
    candidates: dict[tuple[frozenset[str], float], Candidate] = {}
    for link in links:
        if isinstance(link, str) or not isinstance(link, Iterable) or len(link := tuple(link)) not in (2, 3):
            raise InputError(f"candidates: {link!r} is neither (from_bus, to_bus) nor (from_bus, to_bus, MW).")
        ends = (str(link[0]), str(link[1]))
        rating = checked_capacity(link[2] if len(link) == 3 else capacity, f"the link {'-'.join(ends)}")
        if (key := (frozenset(ends), rating)) in candidates:
            raise InputError(f"The link {'-'.join(ends)} of {rating:g} MW is given twice. It carries power both ways.")
        candidates[key] = Candidate(*ends, rating)
    if not candidates:
        raise InputError("candidates: the list is empty. Give pairs of buses, or how many to propose.")
    return list(candidates.values())


def checked_capacity(capacity: Any, of: str) -> float:
    if capacity is None:
        raise InputError(f"capacity: none is given for {of}. Give it in MW, as in --capacity 50.")
    if isinstance(capacity, bool) or not isinstance(capacity, Real) or not 0 < float(capacity) < math.inf:
        raise InputError(f"capacity: {capacity!r}, for {of}, is not a number of MW above 0.")
    return float(capacity)


def proposed(
    study: Study, case: Case, tables: Tables, count: int, capacity: float
) -> tuple[list[Candidate], list[str]]:
    """In turn from the study's prices, and from its prices with a little more wind than it can host."""
    grid, warnings = ScaledWind(study, case, tables), []
    answers = [solve_study(study, Inputs(case=case, tables=tables), diagnosed=False)]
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


def labels_of(candidates: list[Candidate]) -> list[str]:
    pairs = [f"{link.from_bus}-{link.to_bus}" for link in candidates]
    return [
        pair if pairs.count(pair) == 1 else f"{pair} ({link.capacity:.15g} MW)"
        for pair, link in zip(pairs, candidates, strict=True)
    ]
