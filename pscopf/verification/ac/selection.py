"""Which outages get an AC power flow: those that bind, and those that load some line most."""

import copy

import numpy as np

from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.verification.limits import CORRECTED, IMMEDIATE
from pscopf.verification.verifier import Verifier

_LEVELS = (0.8, 0.5, 0.0)  # shares of a rating; the search goes lower only while it has too few outages
_RISE = 1e-3  # of the rating; an outage that adds less does not load that line


class _Forecast:
    is_forecast = True

    def margin(self, slopes: Floats) -> Floats:
        return np.zeros(slopes.shape[:-1])


def choose_outages(answer: Answer, verifier: Verifier, count: int | None) -> list[int]:
    """The intact grid, then every binding outage and `count` of the most loaded. None takes all."""
    every = verifier.judged().tolist()
    if count is None or count >= len(every) - 1:
        return every
    if count == 0:
        return [0]
    position = {label: at for at, label in enumerate(verifier.network.outages.label)}
    binding = answer.data["binding_outage"].values.tolist() if "binding_outage" in answer.data else []
    for level in _LEVELS:
        if len(loaded := _most_loaded(verifier, level)) >= count:
            break
    loaded = list(dict.fromkeys([*loaded, *every[1:]]))[:count]
    return sorted({0, *loaded, *(position[label] for label in binding if label in position)})


def _most_loaded(verifier: Verifier, level: float) -> list[int]:
    """First each line's worst outage, so that one heavy line does not fill the list; then the others, by loading."""
    lines, probe = verifier.limits.lines, copy.copy(verifier)
    rating, intact = verifier.bounds[:, 0, lines], np.abs(verifier.state(0).values[lines, 0])
    rating = np.where(rating > 0, rating, np.inf)
    probe.bounds = np.full_like(verifier.bounds, np.inf)
    for stage in (CORRECTED, IMMEDIATE):
        least = np.nan_to_num(rating[stage], posinf=0) * level
        probe.bounds[stage, :, lines] = np.maximum(intact + _RISE * rating[stage], least)
    by_line, cause, by_outage = (
        np.zeros(len(intact)),
        np.zeros(len(intact), int),
        np.zeros(len(verifier.network.outages)),
    )
    for pairs, _ in probe.breaches(_Forecast()):
        pairs = pairs.take(pairs.limit < lines.stop)
        loading = np.nan_to_num(np.abs(pairs.values[:, 0]) / rating[pairs.stage, pairs.limit], nan=np.inf)
        np.maximum.at(by_line, pairs.limit, loading)
        np.maximum.at(by_outage, pairs.outage, loading)
        worst = loading == by_line[pairs.limit]
        cause[pairs.limit[worst]] = pairs.outage[worst]
    first = cause[np.argsort(-by_line, kind="stable")][: np.count_nonzero(by_line)]
    others = np.argsort(-by_outage, kind="stable")[: np.count_nonzero(by_outage)]
    return [outage for outage in dict.fromkeys([*first.tolist(), *others.tolist()]) if outage]
