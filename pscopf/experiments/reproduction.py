"""Writes the paper's figures, each beside its data."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from pscopf.experiments import paper_plots as paper
from pscopf.experiments.paper import Experiments
from pscopf.files import replacing
from pscopf.results.csv_files import write_csv
from pscopf.results.destinations import make_folder, require_folder
from pscopf.results.plots.images import house_style


def write_figures(experiments: Experiments, folder: Path) -> list[Path]:
    """Returns the files written."""
    figures: list[tuple[Callable[[], pd.DataFrame], Callable[[pd.DataFrame], Figure]]] = [
        (experiments.figure_1, paper.figure_1),
        (experiments.figure_2, paper.figure_2),
        (experiments.figure_3, paper.figure_3),
        (experiments.figure_4, partial(paper.figure_4, epsilon=experiments.epsilon)),
        (experiments.figure_5, partial(paper.figure_5, epsilon=experiments.epsilon)),
    ]
    files = [(folder / f"figure{at + 1}.png", folder / f"figure{at + 1}.csv") for at in range(len(figures))]
    every = [path for pair in files for path in pair]
    require_folder(folder, [path.name for path in every], inputs=())
    make_folder(folder)
    for (compute, draw), (image, data) in zip(figures, files, strict=True):
        table = compute()
        write_csv(table, data)
        with house_style(), replacing(image) as scratch:
            draw(table).savefig(scratch, dpi=110, metadata={"Software": None})
    return every
