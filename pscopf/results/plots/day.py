"""A study's periods, one after another. Those that are infeasible or not secure are shaded in every plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from pscopf.results.answer import Answer
from pscopf.results.plots import style
from pscopf.results.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PALE, PURPLE, RED, SKY
from pscopf.results.timeline import totals
from pscopf.words import time_text

_UNIT_COLOURS = ("#08457e", BLUE, "#3d9bd1", "#7fc3ec", "#b3dcf5")
_STORE_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY)
_PART_COLOURS = {"generation": BLUE, "redispatch": ORANGE, "curtailment": GREEN, "storage": SKY, "shedding": RED}
_REST = "#c3ccd5"
_MOST_VECTOR_PERIODS = 400  # more are drawn as pixels, which keeps a report small
_MOST_MARKED_PERIODS = 50


class _Chart:
    """A chart of steps, one for each period."""

    def __init__(self, answer: Answer, width: float, height: float = 3.0) -> None:
        self.axes = style.blank(height, width)
        self.totals, self._periods = totals(answer), answer.periods
        times = pd.Index([period.time for period in answer.periods])
        self._is_dated = isinstance(times, pd.DatetimeIndex)
        start = dates.date2num(times.to_numpy()) if self._is_dated else times.to_numpy(float) - 0.5
        self.edges = np.append(start, start[-1] + (answer.periods[-1].hours / 24 if self._is_dated else 1))
        self.is_dense = len(start) > _MOST_VECTOR_PERIODS
        self._tops = {1: np.zeros(len(start)), -1: np.zeros(len(start))}

    def line(self, height: Any, label: str, colour: str, **more: Any) -> None:
        width = 1.6 if len(self.edges) <= _MOST_MARKED_PERIODS else 0.9
        look = {"color": colour, "linewidth": width, "rasterized": self.is_dense, "zorder": 2, **more}
        self.axes.stairs(np.asarray(height), self.edges, baseline=None, label=label, **look)

    def band(self, low: Any, high: Any, label: str, colour: str, **more: Any) -> None:
        look = {"color": colour, "linewidth": 0, "rasterized": self.is_dense, **more}
        self.axes.stairs(np.asarray(high), self.edges, baseline=np.asarray(low), fill=True, label=label, **look)

    def stack(self, height: Any, label: str, colour: str) -> None:
        """What is positive goes on top of the earlier layers, and what is negative below them."""
        for sign, top in self._tops.items():
            if (part := sign * np.nan_to_num(sign * np.asarray(height, dtype=float)).clip(min=0)).round(6).any():
                self.band(top.copy(), top + part, label, colour)
                top += part
                label = ""

    def done(self, title: str, unit: str) -> Figure:
        axes, standing = self.axes, self.totals["standing"]
        for marked, label, colour in (
            (standing == "infeasible", "infeasible", "#c62828"),
            (~standing.isin(["secure", "unproven", "infeasible", "no outage checked"]), "not secure", ORANGE),
        ):
            runs = np.flatnonzero(np.diff(np.pad(marked.to_numpy(int), 1))).reshape(-1, 2)
            if len(runs):
                spans = [(start, end - start) for start, end in self.edges[runs]]
                look: dict[str, Any] = {"color": colour, "alpha": 0.16, "linewidth": 0, "zorder": 0, "label": label}
                axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **look)
        _time_axis(axes) if self._is_dated else axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.set(xlim=self.edges[[0, -1]], ylabel=unit)
        axes.set_xlabel(f"from {time_text(self._periods[0].time)}" if self._is_dated else "period", fontsize=9)
        if unit:
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:z,.10g}"))
        axes.use_sticky_edges = axes.dataLim.y0 >= 0  # only an axis that starts at 0 goes without a margin
        axes.grid(axis="y", color=PALE)
        return style.finish(axes, title, columns=5)


def _time_axis(axes: Axes) -> None:
    ticks = dates.AutoDateLocator("UTC", *((2, 5) if style.is_narrow(axes) else (4, 10)))
    shapes = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    zeros = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, "UTC", shapes, None, zeros, show_offset=False))


def dispatch_plot(answer: Answer, width: float) -> Figure:
    chart, output = _Chart(answer, width, 4.2), pd.DataFrame(answer.data["dispatch"].to_pandas())
    is_store = output.columns.isin(answer.values("store"))
    units = output.loc[:, ~is_store]
    named = units.abs().sum().nlargest(len(_UNIT_COLOURS)).index
    every = (period.network.generators for period in answer.periods)
    names = {label: name for fleet in every for label, name in zip(fleet.label, style.short_names(fleet), strict=True)}
    for label, colour in zip(named, _UNIT_COLOURS, strict=False):
        chart.stack(units[label], style.literal(names[label], 20), colour)
    rest = units.drop(columns=named)
    chart.stack(rest.sum(axis=1), f"{rest.shape[1]:,} other unit{'s' * (rest.shape[1] > 1)}", _REST)
    chart.stack(chart.totals["wind_mw"], "farms", GREEN)
    chart.stack(output.loc[:, is_store].sum(axis=1), "stores", PURPLE)
    chart.stack(chart.totals["shedding_mw"], "load shed", RED)
    chart.line(chart.totals["demand_mw"], "demand", INK)
    return chart.done("Dispatch", "MW")


def moves_plot(answer: Answer, width: float) -> Figure:
    chart = _Chart(answer, width)
    chart.stack(chart.totals["moved_up_mw"], "units up", ORANGE)
    chart.stack(chart.totals["shedding_mw"], "load shed", RED)
    chart.stack(-chart.totals["moved_down_mw"], "units down", SKY)
    chart.stack(chart.totals["wind_mw"] - chart.totals["forecast_mw"], "curtailment", GREEN)
    chart.axes.axhline(0, color=INK, linewidth=0.8)
    return chart.done("Moves from the schedule", "MW")


def caps_plot(answer: Answer, width: float) -> Figure:
    chart = _Chart(answer, width, 3.2)
    chart.stack(chart.totals["wind_mw"], "scheduled", "#b5ead7")
    chart.line(chart.totals["forecast_mw"], "forecast", GREEN)
    chart.line(chart.totals["ceiling_mw"], "most allowed", INK)
    chart.line(chart.totals["spill_mw"], "expected spill", RED)
    return chart.done("Output and caps, over all farms", "MW")


def storage_plot(answer: Answer, width: float) -> Figure:
    """Levels are those at the end of each period. Stores are stacked, the fullest first."""
    chart, level = _Chart(answer, width), pd.DataFrame(answer.data["level"].to_pandas())
    named = level.sum().nlargest(len(_STORE_COLOURS)).index
    rest = level.drop(columns=named)
    layers = {f"store {style.literal(label, 20)}": level[label] for label in named}
    layers |= {f"{rest.shape[1]:,} more": rest.sum(axis=1)} if rest.shape[1] else {}
    top = np.zeros(len(level))
    for (name, layer), colour in zip(layers.items(), (*_STORE_COLOURS, _REST), strict=False):
        chart.band(top, top := top + layer.fillna(0).to_numpy(), name, colour, alpha=0.8)
    capacity = np.array([period.network.stores.energy.sum() for period in answer.periods])
    if np.isfinite(capacity).all():
        chart.line(capacity, "capacity", GREY, linestyle="--")
    return chart.done("Energy stored at the end of each period", "MWh")


def cost_plot(answer: Answer, width: float) -> Figure:
    chart = _Chart(answer, width)
    for part, cost in pd.DataFrame(answer.data["part_cost"].to_pandas()).items():
        chart.stack(cost, str(part), _PART_COLOURS.get(str(part), _REST))
    chart.line(chart.totals["cost"], "total", INK)
    return chart.done("Cost", "cost per hour")


def loading_plot(answer: Answer, width: float) -> Figure:
    chart = _Chart(answer, width)
    chart.line(chart.totals["intact_loading"], "intact, at the forecast", BLUE)
    chart.line(chart.totals["loading"], "worst state", RED)
    chart.axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
    chart.axes.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    chart.axes.set_ylim(0, 1.08 * np.fmax.reduce(chart.totals["loading"].to_numpy(), initial=1.0))
    return chart.done("Loading of the most loaded line", "")


def prices_plot(answer: Answer, width: float) -> Figure:
    chart, price = _Chart(answer, width), pd.DataFrame(answer.data["price"].to_pandas())
    chart.band(price.min(axis=1), price.max(axis=1), "cheapest to dearest bus", SKY, alpha=0.45)
    chart.line(price.median(axis=1), "median bus", BLUE)
    style.flatten_round_off(chart.axes, price)
    return chart.done("Price of one more MWh of demand", "price per MWh")
