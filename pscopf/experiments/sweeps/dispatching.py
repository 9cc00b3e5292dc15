"""Hands points to a cluster a few at a time, and tells a point that kills workers from its neighbours."""

import pickle
import secrets
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress

import cloudpickle
from distributed import KilledWorker, as_completed

from pscopf.errors import InputError, SolverError
from pscopf.experiments.sweeps import worker
from pscopf.experiments.sweeps.clusters import Cluster
from pscopf.experiments.sweeps.plan import Points
from pscopf.experiments.sweeps.points import Record, Work
from pscopf.progress import Listener

_PER_WORKER = 2  # one being solved, and one at hand
_POLL_SECONDS, _CENSUS_SECONDS, _NOTICE_SECONDS = 0.01, 0.25, 10.0
_KILLED = {
    "status": "failed",
    "message": "Workers died while solving this point, also when it ran alone. It may need more memory.",
}


def solve_on(
    cluster: Cluster, plan: Points, numbers: list[int], work: Work, listener: Listener | None
) -> Iterator[tuple[int, Record]]:
    try:
        parcel = worker.Parcel(cloudpickle.dumps((work, plan.supplies)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A registered solver or formulation cannot be sent to workers ({error}). Use workers = 0."
        ) from None
    dispatcher = _Dispatcher(cluster, plan, listener)
    try:
        _deliver(cluster, parcel, dispatcher.name)
        # A worker's death takes down every point that it held, so each gets a second try, alone.
        suspects = []
        for number, record in dispatcher.solve(numbers):
            if record is None:
                suspects.append(number)
            else:
                yield number, record
        for suspect in suspects:
            yield from ((number, record or _KILLED) for number, record in dispatcher.solve([suspect]))
    except (OSError, CancelledError):
        raise _scheduler_lost() from None
    finally:
        with suppress(Exception):  # the scheduler may be gone
            if cluster.client.status == "running":
                cluster.client.unregister_worker_plugin(dispatcher.name)


def _deliver(cluster: Cluster, parcel: worker.Parcel, name: str) -> None:
    try:
        cluster.client.register_plugin(parcel, name=name)
    except ImportError as error:
        raise _unfit(error) from None


class _Dispatcher:
    def __init__(self, cluster: Cluster, plan: Points, listener: Listener | None) -> None:
        self._cluster, self._client, self._plan, self._listener = cluster, cluster.client, plan, listener
        self.name = f"pscopf-{secrets.token_hex(8)}"
        self._workers, self._counted, self._next_notice = 0, -float("inf"), 0.0

    def solve(self, numbers: list[int]) -> Iterator[tuple[int, Record | None]]:
        """Each point with its record, or with None when its worker died."""
        waiting, running = deque(numbers), dict[object, int]()
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        while waiting or running:
            room = _PER_WORKER * max(self._count_workers(), 1) - len(running)
            # The last points wait for a free worker, rather than behind a slow point.
            if len(waiting) <= self._workers:
                room = max(self._workers, 1) - len(running)
            if waiting and room > 0:
                number = waiting.popleft()
                future = self._client.submit(
                    worker.solve, self.name, pickle.dumps(self._plan.point(number)), pure=False
                )
                running[future.key] = number
                finished.add(future)
            elif not finished.has_ready():
                time.sleep(_POLL_SECONDS)
            else:
                future, outcome = next(finished)
                future.release()
                yield running.pop(future.key), _record(outcome)

    def _count_workers(self) -> int:
        if time.monotonic() - self._counted > _CENSUS_SECONDS:
            self._cluster.check()
            if self._client.status != "running":
                raise _scheduler_lost()
            self._workers = len(self._client.nthreads())
            if self._workers:
                self._next_notice = 0.0
            elif self._listener and time.monotonic() >= self._next_notice:
                self._listener("waiting for workers")
                self._next_notice = time.monotonic() + _NOTICE_SECONDS
            self._counted = time.monotonic()
        return self._workers


def _record(outcome: object) -> Record | None:
    if isinstance(outcome, dict):
        return outcome
    error = outcome[1] if isinstance(outcome, tuple | list) else outcome
    if isinstance(error, KilledWorker):
        return None
    raise _scheduler_lost() if isinstance(error, CancelledError) else _unfit(error)


def _unfit(error: object) -> SolverError:
    return SolverError(
        f"A worker cannot take the sweep: {error}. Install the same pscopf, and any plug-in, on the "
        "scheduler and on every worker."
    )


def _scheduler_lost() -> SolverError:
    return SolverError("The connection to the Dask scheduler was lost, so the sweep is unfinished. Run it again.")
