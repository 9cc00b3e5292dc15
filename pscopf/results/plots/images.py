"""Figures as SVG that looks the same whatever the user's matplotlib settings."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.figure import Figure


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
