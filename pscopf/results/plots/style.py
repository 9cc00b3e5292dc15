"""What the plots share: colours, blank figures, users' text made harmless, and SVG."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pscopf.grid.network import Generators
from pscopf.results.layout import printable

# From Okabe and Ito's palette, which colour-blind readers tell apart.
BLUE, SKY, GREEN, ORANGE, RED = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"
INK, GREY, PALE = "#1f2933", "#7b8794", "#e1e6eb"
PURPLE = "#7a1f8f"
WIDTH, PHONE = 9.0, 4.0  # inches


def blank(height: float, width: float = WIDTH) -> Axes:
    return plain_axes(Figure(figsize=(width, height), layout="constrained").add_subplot())


def plain_axes(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelsize=9)
    axes.set_axisbelow(True)
    return axes


def finish(axes: Axes, title: str, columns: int = 4) -> Figure:
    """Add the title, and the legend below, where it hides nothing."""
    figure, names = cast(Figure, axes.figure), axes.get_legend_handles_labels()[1]
    if is_narrow(axes):
        # Over the whole figure, since long tick labels leave the axes little of it.
        figure.suptitle(textwrap.fill(title, 44), x=0.01, ha="left", fontsize=10)
        columns = max(1, min(columns, 54 // (max(map(len, names), default=0) + 6)))
    else:
        axes.set_title(title, loc="left", fontsize=11)
    if names:
        spacing = {"columnspacing": 1.0, "handlelength": 1.5} if is_narrow(axes) else {}
        figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9, **spacing)
    return figure


def flatten_round_off(axes: Axes, values: ArrayLike) -> None:
    """Draw values that are equal to two decimals as flat. Left alone, the axis would magnify their round-off."""
    least = np.nanmin(values)
    if np.nanmax(values) - least < 0.005:
        axes.set_ylim(least - 1, least + 1)


def backing(alpha: float = 1.0, pad: float = 0.5) -> dict[str, Any]:
    """A white box behind a label, which a line may cross."""
    return {"facecolor": "white", "edgecolor": "none", "alpha": alpha, "pad": pad}


def is_narrow(axes: Axes) -> bool:
    return axes.figure.bbox.width <= PHONE * axes.figure.dpi + 1


def short_names(units: Generators) -> list[str]:
    """A bare number says too little, and a legend hides whatever starts with an underscore."""
    names = (name or label for label, name in zip(units.label, units.name, strict=True))
    return [f"generator {name}" if name.isdigit() or name.startswith("_") else name for name in names]


def one_line(text: object, longest: int) -> str:
    """Users' text on one line, cut to fit, and always valid in XML."""
    line = re.sub("[\ufffe\uffff]", "\ufffd", printable(str(text).replace("\n", " ")))
    return line if len(line) <= longest else f"{line[: longest - 1]}…"


def literal(text: object, longest: int = 36) -> str:
    """As `one_line`, and never read as mathtext."""
    return one_line(text, longest).replace("$", r"\$")


@contextmanager
def house_style() -> Iterator[None]:
    """Text stays text, which is small and lets the browser supply any glyph. Settings are restored after."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "pscopf"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
        yield


def svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return image.getvalue()
