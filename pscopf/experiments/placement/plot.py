"""Ranked links as bars: what each saves, and the wind that it lets the grid host."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pscopf.files import replacing
from pscopf.grid.network import Floats
from pscopf.results.layout import printable

_MOST_LINKS, _LONGEST_NAME = 40, 20
_NO_LINK, _COST, _WIND, _INSECURE = "#999999", "#0072b2", "#009e73", "#d55e00"


def placement_figure(links: xr.Dataset) -> Figure:
    shown = links.isel(candidate=slice(1 + _MOST_LINKS))
    count, has_wind = shown.sizes["candidate"], bool(shown["hosting"].notnull().any())
    figure = Figure(figsize=(9 if has_wind else 6, 1.6 + 0.32 * count), layout="constrained")
    cost, *wind = figure.subplots(1, 1 + has_wind, sharey=True, squeeze=False)[0]
    _draw_cost(cost, shown)
    for axes in wind:
        _draw_wind(axes, shown)
    ends = zip(shown["from_bus"].values, shown["to_bus"].values, shown["capacity"].values, strict=True)
    names = [f"{_short(start)} – {_short(end)}, {capacity:g} MW" for start, end, capacity in ends]
    cost.set_yticks(range(count), ["no new link", *names[1:]], parse_math=False, usetex=False)
    cost.set_ylim(count - 0.4, -0.6)
    cut = f": the best {count - 1} of {links.sizes['candidate'] - 1}" if count < links.sizes["candidate"] else ""
    figure.suptitle(f"Each link added alone{cut}")
    return figure


def write_plot(links: xr.Dataset, path: Path) -> None:
    with replacing(path) as scratch:
        placement_figure(links).savefig(scratch, dpi=150)


def _draw_cost(axes: Axes, links: xr.Dataset) -> None:
    name = "objective" if np.isnan(links["objective"].values[0]) else "saving"
    values, secure = links[name].values, links["secure"].values
    texts = [
        status if np.isnan(value) else f"{value:z,.2f}{'' if holds else ', not secure'}"
        for value, status, holds in zip(values, links["status"].values, secure, strict=True)
    ]
    _bars(axes, values, texts, [_COST if holds else _INSECURE for holds in secure])
    penalty = ", with the overload penalty" if (links["overload"] > 0).any() else ""
    axes.set_xlabel(f"{name.capitalize()} per hour{penalty}")


def _draw_wind(axes: Axes, links: xr.Dataset) -> None:
    hosting, settled = links["hosting"].values, links["status"].isin(["optimal", "infeasible"]).values
    # Against the grid as it is, or the differences would vanish in long bars.
    start = np.nan_to_num(hosting[0])
    texts = [
        ("none" if known else "unknown") if np.isnan(factor) else f"{factor:.3f}"
        for factor, known in zip(hosting, settled, strict=True)
    ]
    for at, extra in enumerate(links["extra_wind"].values):
        texts[at] += f" ({extra:+z,.1f} MW)" if at and not np.isnan(extra) else ""
    _bars(axes, hosting - start, texts, [_WIND] * len(hosting), start)
    if not np.isnan(ceiling := links.attrs["ceiling"]):
        left, right = axes.get_xlim()
        axes.set_xlim(left, max(right, ceiling + 0.05 * (ceiling - left)))
        axes.axvline(ceiling, color=_NO_LINK, linestyle="--", linewidth=1, label="with no line limits")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", borderaxespad=0)
    axes.set_xlabel("Wind hosted, as a factor on the study's")


def _bars(axes: Axes, values: Floats, texts: list[str], colours: list[str], start: float = 0.0) -> None:
    lengths = np.nan_to_num(values)
    axes.barh(range(len(values)), lengths, 0.65, start, color=colours)
    axes.axvline(start, color="black", linewidth=0.8)
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    for at, (length, text) in enumerate(zip(lengths, texts, strict=True)):
        end = (start + max(length, 0), at)
        axes.annotate(text, end, (4, 0), textcoords="offset points", va="center", fontsize="small", bbox=backing)
    low, high = start + min(lengths.min(), 0), start + max(lengths.max(), 0)
    span = high - low or 0.1
    axes.set_xlim(low - 0.02 * span, high + 0.5 * span)  # room for the texts
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)


def _short(bus: str) -> str:
    bus = printable(bus).replace("\n", " ")
    return bus if len(bus) <= _LONGEST_NAME else bus[: _LONGEST_NAME - 1] + "…"
