"""Carries out a plan: solves the points that are not yet finished, and keeps each as it comes."""

import os
import time
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from numbers import Integral

from pscopf import __version__
from pscopf.errors import InputError, listing
from pscopf.progress import Listener, Progress
from pscopf.workflows.workers.folder import Folder
from pscopf.workflows.workers.tasks import Points, Record, Work, attempt

# A failure may be the machine's, so other points are tried again on resuming.
_FINAL = ("optimal", "infeasible")


@dataclass(frozen=True)
class Execution:
    """Where points are solved and kept. None of it changes an answer."""

    out: str | os.PathLike[str] | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Listener | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, Integral) or self.workers < 0):
            raise InputError(f"workers: {self.workers!r} is not a whole number. Give 1 or more, or 0 for none.")
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError("scheduler: give its address, such as tcp://127.0.0.1:8786.")
        if self.scheduler and self.workers is not None:
            raise InputError("A scheduler has its own workers. Give `workers` or `scheduler`, not both.")
        if self.progress is not None and not callable(self.progress):
            raise InputError("progress: give a function that takes a line of text, such as print.")


def collect(
    plan: Points, work: Work, execution: Execution, command: str, unit: str = "points"
) -> tuple[dict[int, Record], list[str]]:
    """Every point's record, and warnings."""
    folder = None if execution.out is None else Folder.for_plan(execution.out, plan, command)
    kept = folder.records() if folder else {}
    records = {number: record for number, record in kept.items() if record["status"] in _FINAL}
    warnings = list(folder.warnings if folder else plan.warnings)
    if releases := {str(record.get("pscopf")) for record in records.values()} - {__version__}:
        warnings.append(f"{execution.out}: some points were solved by pscopf {listing(sorted(releases))}.")
    waiting = [number for number in range(plan.size) if number not in records]
    counts, resumed, answered_at = Counter(record["status"] for record in records.values()), len(records), list[float]()

    def report() -> None:
        notes = [f"{len(records):,} of {plan.size:,} {unit}", *[f"{resumed:,} from before"] * bool(resumed)]
        notes += [f"{count:,} {status}" for status, count in counts.items() if status != "optimal"]
        line = ", ".join(notes) + _time_left(answered_at, plan.size - len(records))
        if execution.progress:
            execution.progress(Progress(line, len(records), plan.size))

    report()
    with closing(_solve(plan, waiting, work, execution)) as finished:
        for number, record in finished:
            if folder:
                folder.keep(number, record)
            records[number] = record
            counts[record["status"]] += 1
            answered_at.append(time.perf_counter())
            report()
    return records, warnings


def _solve(
    plan: Points, numbers: list[int], work: Work, execution: Execution
) -> Generator[tuple[int, Record], None, None]:
    if execution.workers == 0 or not numbers:
        yield from ((number, attempt(work, plan.supplies, plan.point(number))) for number in numbers)
        return
    # Late, since importing Dask's scheduler takes most of a second.
    from dask.system import CPU_COUNT  # heeds a container's quota

    from pscopf.workflows.workers.cluster import local_cluster, remote_cluster, solve_on

    count = min(execution.workers or CPU_COUNT, len(numbers))
    module = (work.func if isinstance(work, partial) else work).__module__
    with remote_cluster(execution.scheduler) if execution.scheduler else local_cluster(count, module) as cluster:
        yield from solve_on(cluster, plan, numbers, work, execution.progress)


def _time_left(answered_at: list[float], unsolved: int) -> str:
    """The pace counts from the first answer, which leaves out the workers' start."""
    paced = len(answered_at) - 1
    left = (answered_at[-1] - answered_at[0]) / paced * unsolved if paced >= 5 else 0
    return f"; about {left / 60:.0f} min left" if left > 90 else f"; about {left:.0f} s left" * (left > 1)
