"""The HTML pages: the report of an answer or of a check, and the shorter view that a notebook shows."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Collection
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from pscopf.engine.loop import Screening
from pscopf.errors import PscopfError
from pscopf.model.controls import are_coupled
from pscopf.model.problem import Problem
from pscopf.model.quantities import Part
from pscopf.progress import Clock
from pscopf.results import ac, opening, sheet, tables
from pscopf.results import verdict as wording
from pscopf.results.answer import Answer
from pscopf.results.forwarding import forwardable
from pscopf.results.layout import printable
from pscopf.results.showing import MOST_ROWS, OPEN_ROWS, show
from pscopf.results.timeline import hardest, schedule_cost, unwrapped
from pscopf.study.schema import SolverSettings
from pscopf.uncertainty.sets import Box
from pscopf.words import time_text

_MOST_ROWS = 400
_LONGEST_SETTING = 300  # characters


def report_page(answer: Answer, versions: dict[str, str]) -> str:
    is_secured = answer.status == "optimal" and answer.study.formulation_name != "opf"
    is_secured = is_secured and schedule_cost(answer.solved_periods) is None  # which is the better yardstick
    points = opening.points(shown := unwrapped(answer), unsecured_cost(shown) if is_secured else None)
    return page("report.html", answer, points=points, versions=versions)


def notebook_view(answer: Answer) -> str:
    return _render("notebook.html", unwrapped(forwardable(answer)), MOST_ROWS)


def page(template: str, answer: Answer, kinds: Collection[str] | None = None, **more: Any) -> str:
    from pscopf.results.plots.network import has_coordinates

    times = [time_text(period.time) for period in answer.periods[:1] + answer.periods[1:][-1:]]
    answer = unwrapped(forwardable(answer))
    # The page's content policy lets this one script run, by its hash.
    script = (files("pscopf.results") / "templates" / "tables.js").read_text(encoding="utf-8")
    return _render(
        template,
        answer,
        _MOST_ROWS,
        images=_images(answer, kinds),
        is_map=has_coordinates(answer.network),
        settings=_settings(answer),
        today=date.today(),
        times=times,
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        headings=[],
        **more,
    )


def _render(template: str, answer: Answer, most: int, **more: Any) -> str:
    return _template(template).render(
        answer=answer,
        solved=answer.solved_periods,
        tone=answer.security.replace("not ", "in") if answer.status == "optimal" else "infeasible",
        show=lambda table, periods=answer.solved_periods: show(table, periods, most),
        unsolved=[period for period in answer.each_period if period.status != "optimal"],
        most=most,
        **more,
    )


@cache
def _template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("pscopf.results"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.globals.update(
        ac=ac,
        wording=wording,
        opening=opening,
        tables=tables,
        sheet=sheet,
        Part=Part,
        hardest=hardest,
        open_rows=OPEN_ROWS,
    )
    return environment.get_template(name)


def _images(answer: Answer, wanted: Collection[str] | None) -> dict[str, list[str]]:
    """Each plot, wide and for a phone, as data addresses. As an image, an SVG can run no script."""
    from pscopf.results.plots.kinds import available, plot
    from pscopf.results.plots.period import has_one_price
    from pscopf.results.plots.style import PHONE, WIDTH, house_style, svg

    def address(kind: str, width: float) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(svg(plot(answer, kind, width))).decode()}"

    kinds = [kind for kind in available(answer) if wanted is None or kind in wanted]
    if "prices" in kinds and not answer.periods and has_one_price(answer):
        kinds.remove("prices")  # a sentence says it
    with house_style():
        return {kind: [address(kind, width) for width in (WIDTH, PHONE)] for kind in kinds}


def _settings(answer: Answer) -> list[tuple[str, str]]:
    """The study by dotted key. Farms and links have tables of their own."""
    settings = []
    for table, keys in answer.study.model_dump(mode="json", exclude={"wind", "hvdc"}, exclude_none=True).items():
        for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys, start=1):
            if (text := json.dumps(value, ensure_ascii=False)) not in ("[]", "{}"):
                rest = len(text) - _LONGEST_SETTING
                more = f"… and {rest:,} more characters" if rest > 0 else ""
                settings.append((f"{table}.{key}", text[:_LONGEST_SETTING] + more))
    return settings


_LEAST_PATIENCE = 60.0  # seconds; otherwise as long as the answer itself took
_BUSES_AT_ONCE = 2_000  # small periods share a model, since building one takes longer than solving it


def unsecured_cost(answer: Answer) -> float | None:
    """The cost under `opf`, comparable with `answer.cost`. It needs no input file, and leaves out a user's constraints.

    None when the intact grid cannot keep its limits, or the solve fails.
    """
    formulation = answer.study.formulation.model_copy(update={"name": "opf", "screening": True})
    control = answer.study.control.model_copy(update={"optimise_shares": False, "hvdc_follows_wind": False})
    study = answer.study.model_copy(update={"formulation": formulation, "control": control, "solver": SolverSettings()})
    periods = [each.period for each in answer.each_period]
    together = len(periods) if are_coupled(periods, study) else 1 + _BUSES_AT_ONCE // len(answer.network.buses)
    clock, total = Clock(max(_LEAST_PATIENCE, answer.seconds.get("solve", 0.0))), 0.0
    try:
        for first in range(0, len(periods), together):
            problems = [Problem.of(period, study, outages=False) for period in periods[first : first + together]]
            forecast = [Box.forecast(len(problem.network.farms)) for problem in problems]
            optimum = Screening(problems, clock).optimum(forecast)
            if optimum is None or any(decisions.overload.any() for decisions in optimum.solved.decisions):
                return None
            total += optimum.objective
    except PscopfError:
        return None
    return total
