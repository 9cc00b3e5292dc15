"""A listener's lines as a bar. It fills for lines that say how much is done, and pulses until one does."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.table import Column

from pscopf.progress import Listener, Progress
from pscopf.results.layout import printable


@contextmanager
def progress_bar() -> Iterator[Listener]:
    columns = (
        progress.TimeElapsedColumn(),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    # Redirecting standard output would send results to the bar's own stream.
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, expand=True, redirect_stdout=False)
    task = bar.add_task("starting", total=None)

    def show(line: str) -> None:
        text = printable(line.replace("\n", " "))
        if isinstance(line, Progress) and line.total:
            # Never quite complete, which would stop the clock while later stages run.
            bar.update(task, description=text, completed=min(line.done, 0.999999 * line.total), total=line.total)
        else:
            bar.update(task, description=text)

    with bar:
        yield show
