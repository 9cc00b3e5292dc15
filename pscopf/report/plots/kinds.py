"""Which plots there are, and which of them an answer has."""

from collections.abc import Callable

from matplotlib.figure import Figure

from pscopf.answer.answer import Answer
from pscopf.errors import InputError, suggestion
from pscopf.report.plots.market import dispatch_plot, prices_plot
from pscopf.report.plots.network import network_plot
from pscopf.report.plots.wind import path_plot, wind_plot

# By kind: how it is drawn, the variable that it needs, and why that may be missing.
_KINDS: dict[str, tuple[Callable[[Answer], Figure], str, str]] = {
    "dispatch": (dispatch_plot, "dispatch", "the study is infeasible"),
    "network": (network_plot, "bus", ""),
    "prices": (prices_plot, "price", "the study is infeasible"),
    "wind": (wind_plot, "samples", "its formulation uses no wind samples"),
    "path": (path_plot, "path_objective", "its formulation is not 'discarding'"),
}


def available(answer: Answer) -> list[str]:
    return [kind for kind, (_, needed, _) in _KINDS.items() if needed in answer.data]


def plot(answer: Answer, kind: str) -> Figure:
    if kind not in _KINDS:
        raise InputError(
            f"There is no plot {kind!r}. The kinds are {', '.join(_KINDS)}.{suggestion(str(kind), _KINDS)}"
        )
    draw, needed, reason = _KINDS[kind]
    if needed not in answer.data:
        raise InputError(f"This result has no '{kind}' plot, since {reason}. It has: {', '.join(available(answer))}.")
    return draw(answer)
