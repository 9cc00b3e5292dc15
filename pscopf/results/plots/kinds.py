"""Which plots there are, and which of them an answer has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pscopf.errors import InputError, suggestion
from pscopf.results.answer import Answer
from pscopf.results.plots import day
from pscopf.results.plots import period as single
from pscopf.results.plots.network import network_plot
from pscopf.results.plots.style import WIDTH
from pscopf.results.timeline import hardest
from pscopf.words import time_text

Draw = Callable[[Answer, float], Figure]  # given the width in inches


@dataclass(frozen=True)
class _Kind:
    one: Draw | None  # for a single period
    many: Draw | None  # over the periods; without it, the hardest of them is drawn
    needs: str  # a variable, which some period must have
    otherwise: str = "the study is infeasible"
    shows: Callable[[np.ndarray], Any] = np.size  # whether the variable's values are worth a plot


_KINDS = {
    "dispatch": _Kind(single.dispatch_plot, day.dispatch_plot, "dispatch"),
    "network": _Kind(network_plot, None, "bus"),
    "prices": _Kind(single.prices_plot, day.prices_plot, "price"),
    "wind": _Kind(single.wind_plot, None, "samples", "its formulation uses no samples"),
    "path": _Kind(single.path_plot, None, "path_objective", "its formulation is not 'discarding'"),
    "ladder": _Kind(single.ladder_plot, None, "rung_risk", "it tested no ladder, as 'calibrated' does"),
    "redispatch": _Kind(single.moves_plot, day.moves_plot, "redispatch", "no unit moves from a schedule", np.any),
    "caps": _Kind(None, day.caps_plot, "cap", "no farm is capped", lambda cap: (cap >= 0).any()),
    "storage": _Kind(None, day.storage_plot, "level", "it has no store's level"),
    "cost": _Kind(None, day.cost_plot, "part_cost"),
    "loading": _Kind(None, day.loading_plot, "loading"),
}


def available(answer: Answer) -> list[str]:
    return [name for name, kind in _KINDS.items() if _having(answer, kind)]


def plot(answer: Answer, kind: str, width: float = WIDTH) -> Figure:
    if kind not in _KINDS:
        raise InputError(
            f"There is no plot {kind!r}. The kinds are {', '.join(_KINDS)}.{suggestion(str(kind), _KINDS)}"
        )
    entry = _KINDS[kind]
    if not (periods := _having(answer, entry)):
        reason = entry.otherwise if answer.periods or entry.one else "the study has no periods"
        raise InputError(f"This result has no '{kind}' plot, since {reason}. It has: {', '.join(available(answer))}.")
    if entry.one and entry.many and len(answer.periods) == 1:
        return entry.one(answer.periods[0], width)
    if answer.periods and entry.many:
        return entry.many(answer, width)
    assert entry.one is not None
    figure = entry.one(period := hardest(periods), width)
    if len(answer.periods) > 1:
        axes, mark = figure.axes[0], f"\nThe hardest period: {time_text(period.time)}"
        if title := figure.get_suptitle():
            figure.suptitle(title + mark, x=0.01, ha="left", fontsize=10)
        else:
            axes.set_title(axes.get_title("left") + mark, loc="left", fontsize=11)
    return figure


def _having(answer: Answer, kind: _Kind) -> list[Answer]:
    """The periods in which it has something to show."""
    periods = answer.each_period if kind.one else answer.periods
    return [period for period in periods if kind.shows(period.values(kind.needs))]
