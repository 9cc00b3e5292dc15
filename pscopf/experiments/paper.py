"""The numbers behind the five figures of Vrakopoulou, Chatzivasileiadis and Andersson (2013), section IV."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pscopf.errors import SolverError
from pscopf.experiments import figures
from pscopf.experiments.comparison import violation_columns
from pscopf.experiments.sweep import sweep
from pscopf.files import replacing
from pscopf.grid.network import Floats
from pscopf.io.tables.cache import Tables
from pscopf.progress import Listener, Progress
from pscopf.results.answer import Answer
from pscopf.results.destinations import make_folder, require_folder, write_csv
from pscopf.results.plots.style import house_style
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.sources import fresh
from pscopf.verification.validation import count_violations
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.running import Execution

CONTROLS = ("preventive", "corrective")
FORMULATIONS = ("opf", "scopf", "robust-vertex")
FIGURES = (1, 2, 3, 4, 5)
T = TypeVar("T")


@dataclass
class Experiments:
    """Each `figure_` method gives one table. The defaults are the paper's, but for the forecasts."""

    discards: Sequence[int] = (10, 20, 40)
    validation_samples: int = 10_000
    # Up to the farms' capacities, which is past the point where the paper finds the problem infeasible.
    forecasts_w7: Sequence[float] = tuple(range(0, 101, 10))
    forecasts_w19: Sequence[float] = tuple(range(0, 61, 10))
    workers: int | None = None
    listener: Listener | None = None
    _answers: dict[tuple[str, str, int, str], Answer] = field(default_factory=dict, init=False)
    _tables: Tables = field(default_factory=Tables, init=False)
    # The parts of the work that are under way, outermost first: each one's name, its position, and their number.
    _parts: list[tuple[str, int, int]] = field(default_factory=list, init=False)
    _done: int = field(default=0, init=False)  # in thousandths

    def each(self, items: Collection[T], name: Callable[[T], str] = str) -> Iterator[T]:
        """The items, as equal parts of the work that is under way."""
        for at, item in enumerate(items):
            self._parts.append((name(item), at, len(items)))
            try:
                self._say("starting")
                yield item
            finally:
                self._parts.pop()

    def figure_1(self) -> pd.DataFrame:
        """Cost with and without corrective control."""
        rows = [
            {"formulation": name, **{control: self._solved(name, control).cost for control in self.each(CONTROLS)}}
            for name in self.each(FORMULATIONS)
        ]
        return _with_saving(pd.DataFrame(rows))

    def figure_2(self) -> pd.DataFrame:
        """The same saving for `robust-vertex`, over both forecasts. An infeasible point has no cost."""
        forecasts = {"wind.w7.forecast": self.forecasts_w7, "wind.w19.forecast": self.forecasts_w19}
        grid = {**forecasts, "control.hvdc": CONTROLS}
        swept = sweep(_study("robust-vertex"), grid, workers=self.workers, progress=self._say)
        if (failed := ~swept["status"].isin(["optimal", "infeasible"]).values).any():
            # Drawn as a gap, a failure would pass for an infeasible point.
            raise SolverError(f"A point of figure 2 was not solved: {swept['message'].values[failed][0]}")
        costs = swept["objective"].to_series().unstack("control.hvdc")[list(CONTROLS)]
        return _with_saving(costs.rename_axis(index=["w7_mw", "w19_mw"], columns=None).reset_index())

    def figure_3(self) -> pd.DataFrame:
        """Wind output: the samples of both methods, and the lower and upper corners of their boxes."""
        robust, discarding = self._solved("robust-vertex"), self._discarding(max(self.discards))
        scenario, data = robust.data, discarding.data
        gone = data["discarded_at"].values > 0
        groups: dict[tuple[str, str], Any] = {
            ("robust-vertex", "sample"): scenario["samples"].values,
            ("robust-vertex", "box"): [scenario["box_lower"].values, scenario["box_upper"].values],
            ("discarding", "sample"): data["samples"].values[~gone],
            ("discarding", "discarded"): data["samples"].values[gone],
            ("discarding", "first box"): _corners(discarding, 0),
            ("discarding", "box"): _corners(discarding, -1),
        }
        forecast = robust.network.farms.forecast
        rows = [(*key, *(forecast + error)) for key, errors in groups.items() for error in errors]
        return pd.DataFrame(rows, columns=["formulation", "role", "w7_mw", "w19_mw"])

    def figure_4(self) -> pd.DataFrame:
        """Cost and violation probability after each step of discarding."""
        rows = []
        for discard in self.each(self.discards, "r = {}".format):
            answer = self._discarding(discard)
            at, steps = answer.data["discarded_at"].values, answer.data.sizes["step"]
            for step in self.each(range(steps), "step {}".format):
                # Only the last box's dispatch is kept. Two corners, as samples, span an earlier box.
                at_step = answer if step == steps - 1 else self._solve(_study("robust-vertex"), _corners(answer, step))
                gone = int(((at > 0) & (at <= step)).sum())
                rows.append({"r": discard, "samples": len(at), "discarded": gone, **self._cost_and_risk(at_step)})
        return pd.DataFrame(rows)

    def figure_5(self) -> pd.DataFrame:
        """Cost above the deterministic dispatch, and violation probability, by method and bound."""
        answers = {("scopf", "none"): self._solved("scopf")}
        for bound in self.each(("paper", "exact"), "{} bound".format):
            answers["robust-vertex", bound] = self._solved("robust-vertex", bound=bound)
            answers |= {
                (f"r = {r}", bound): self._discarding(r, bound) for r in self.each(self.discards, "r = {}".format)
            }
        table = pd.DataFrame(
            {"method": name, "bound": bound, "samples": each.data.sizes.get("sample", 0)} | self._cost_and_risk(each)
            for (name, bound), each in answers.items()
        )
        return table.assign(extra_cost_percent=100 * (table["cost"] / table["cost"][0] - 1))

    @cached_property
    def _fresh_errors(self) -> Floats:
        """One set for every dispatch, so that their differences are not sampling noise."""
        answer = self._solved("robust-vertex")
        assert answer.wind_source is not None
        return fresh(answer.wind_source, answer.network.farms, self.validation_samples)[0]

    def _solved(self, name: str, control: str = "corrective", discard: int = 0, bound: str = "paper") -> Answer:
        if (key := (name, control, discard, bound)) not in self._answers:
            self._answers[key] = self._solve(_study(name, control, discard, bound))
        return self._answers[key]

    def _discarding(self, discard: int, bound: str = "paper") -> Answer:
        return self._solved("discarding", discard=discard, bound=bound)

    def _solve(self, study: Study, samples: Floats | None = None) -> Answer:
        return solve_study(
            study, Inputs(samples, tables=self._tables), Execution(workers=0, progress=self._say), diagnosed=False
        )

    def _cost_and_risk(self, answer: Answer) -> dict[str, float]:
        if answer.cost is None:
            return dict.fromkeys(("cost", "violation", "violation_low", "violation_high"), np.nan)
        return {"cost": answer.cost, **violation_columns(count_violations(answer, self._fresh_errors))}

    def _say(self, message: str) -> None:
        """Passes on a message from the innermost part, with the share of the whole that is done."""
        share = message.done / message.total if isinstance(message, Progress) and message.total else 0.0
        if discarded := re.match(r"discarded (\d+) of ([1-9]\d*)", message):
            share = int(discarded[1]) / int(discarded[2])
        for _, at, count in reversed(self._parts):
            share = (at + share) / count
        # A part that solves twice would send the bar back.
        self._done = max(self._done, round(1000 * share))
        if self.listener:
            self.listener(Progress(", ".join([*(name for name, _, _ in self._parts), message]), self._done, 1000))


def _study(name: str, control: str = "corrective", discard: int = 0, bound: str = "paper") -> Study:
    """The bound "paper" takes the sample sizes (8) and (10), where pscopf's default is tighter."""
    formulation = {"formulation.name": name, "formulation.discard": discard}
    return load_study("ieee30", formulation, {"control.hvdc": control, "uncertainty.bound": bound})


def _corners(answer: Answer, step: int) -> Floats:
    return np.array([answer.data[name].values[step] for name in ("path_lower", "path_upper")])


def _with_saving(costs: pd.DataFrame) -> pd.DataFrame:
    costs = costs.astype(dict.fromkeys(CONTROLS, float))
    return costs.assign(saving_percent=100 * (1 - costs["corrective"] / costs["preventive"]))


def write_figures(experiments: Experiments, folder: Path, numbers: Sequence[int] = FIGURES) -> list[Path]:
    """Writes each of these figures beside its data, and returns the files."""
    epsilon = (load_study("ieee30").uncertainty or Uncertainty()).epsilon
    steps: list[tuple[Callable[[], pd.DataFrame], Callable[[pd.DataFrame], Figure]]] = [
        (experiments.figure_1, figures.figure_1),
        (experiments.figure_2, figures.figure_2),
        (experiments.figure_3, figures.figure_3),
        (experiments.figure_4, partial(figures.figure_4, epsilon=epsilon)),
        (experiments.figure_5, partial(figures.figure_5, epsilon=epsilon)),
    ]
    names = [f"figure{number}.{suffix}" for number in numbers for suffix in ("png", "csv")]
    require_folder(folder, names, inputs=())
    make_folder(folder)
    for number in experiments.each(numbers, "figure {}".format):
        compute, draw = steps[number - 1]
        table = compute()
        write_csv(table, folder / f"figure{number}.csv")
        with house_style(), replacing(folder / f"figure{number}.png") as scratch:
            draw(table).savefig(scratch, dpi=110, metadata={"Software": None})
    return [folder / name for name in names]
