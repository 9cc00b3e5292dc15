"""An answer as HTML: the report, and the shorter view that a notebook shows."""

import base64
import json
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pscopf.answer.answer import Answer
from pscopf.answer.forwarding import forwardable
from pscopf.report import wording
from pscopf.report.layout import printable
from pscopf.report.page_tables import Tables

MOST_ROWS = 200  # the template folds all but the first few away
_MOST_NOTEBOOK_ROWS = 8
_LONGEST_SETTING = 300  # characters


def report_page(answer: Answer, versions: dict[str, str]) -> str:
    answer = forwardable(answer)
    return _render(
        "report.html", answer, MOST_ROWS, images=_images(answer), settings=_settings(answer), versions=versions
    )


def notebook_view(answer: Answer) -> str:
    return _render("notebook.html", forwardable(answer), _MOST_NOTEBOOK_ROWS)


def _render(template: str, answer: Answer, rows: int, **more: Any) -> str:
    tone = "secure" if answer.secure else "insecure" if answer.status == "optimal" else "infeasible"
    return (
        _environment()
        .get_template(template)
        .render(answer=answer, wording=wording, tables=Tables(answer, rows), tone=tone, **more)
    )


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("pscopf.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )


def _images(answer: Answer) -> dict[str, str]:
    """Plots as data addresses. As an image, an SVG cannot run a script or clash with another's ids."""
    from pscopf.report.plots.images import house_style, svg
    from pscopf.report.plots.kinds import available, plot
    from pscopf.report.plots.market import has_one_price

    kinds = available(answer)
    if "prices" in kinds and has_one_price(answer):
        kinds.remove("prices")  # a sentence says it
    with house_style():
        images = {kind: base64.b64encode(svg(plot(answer, kind))).decode() for kind in kinds}
    return {kind: f"data:image/svg+xml;base64,{image}" for kind, image in images.items()}


def _settings(answer: Answer) -> list[tuple[str, str]]:
    """The study by dotted key. Farms and links have tables of their own."""
    found = []
    for table, keys in answer.study.model_dump(mode="json", exclude={"wind", "hvdc"}, exclude_none=True).items():
        for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys, start=1):
            if (text := json.dumps(value, ensure_ascii=False)) not in ("[]", "{}"):
                rest = len(text) - _LONGEST_SETTING
                more = f"… and {rest:,} more characters" if rest > 0 else ""
                found.append((f"{table}.{key}", text[:_LONGEST_SETTING] + more))
    return found
