"""What the plots share: colours, blank figures, and users' text made harmless."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pscopf.report.layout import printable

# From Okabe and Ito's palette, which colour-blind readers tell apart.
BLUE, SKY, GREEN, ORANGE, RED = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"
INK, GREY, PALE = "#1f2933", "#7b8794", "#e1e6eb"
WIDTH = 9.0  # inches


def blank(height: float, width: float = WIDTH) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, plain_axes(figure.add_subplot())


def plain_axes(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelsize=9)
    axes.set_axisbelow(True)
    return axes


def finish(axes: Axes, title: str, columns: int = 4) -> None:
    """Add the title, and the legend below, where it hides nothing."""
    axes.set_title(title, loc="left", fontsize=11)
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def literal(text: object, longest: int = 36) -> str:
    """Users' text on one line, cut to fit, never read as mathtext and always valid in XML."""
    line = "".join(
        "\ufffd" if letter in "\ufffe\uffff" else letter for letter in printable(str(text).replace("\n", " "))
    )
    return (line if len(line) <= longest else f"{line[: longest - 1]}…").replace("$", r"\$")
