"""A Dask cluster, the user's own or one started here on loopback, and how points are handed to it."""

import os
import pickle
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.utils import silence_logging_cmgr

from pscopf.errors import InputError, SolverError
from pscopf.progress import Listener
from pscopf.workflows.workers import worker
from pscopf.workflows.workers.tasks import Points, Record, Work

_SILENT = 100  # above every logging level
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_FALSE_STARTS = 3
_PER_WORKER = 2  # one being solved, and one at hand
_POLL_SECONDS, _CENSUS_SECONDS, _NOTICE_SECONDS = 0.01, 0.25, 10.0
_SCHEDULER_LOST = "The connection to the Dask scheduler was lost, so the sweep is unfinished. Run it again."
_KILLED = {
    "status": "failed",
    "message": "Workers died while solving this point, also when it ran alone. It may need more memory.",
}


@dataclass(frozen=True)
class Cluster:
    client: Client
    check: Callable[[], None] = lambda: None  # raises once no worker can be expected


@contextmanager
def remote_cluster(address: str) -> Iterator[Cluster]:
    # Given no host, Dask would look for one by opening a socket towards a public address.
    if not address.rpartition("://")[2].rpartition(":")[0] or address.startswith("inproc"):
        raise InputError(f"scheduler: {address} is not a host and a port, such as tcp://127.0.0.1:8786.")
    with silence_logging_cmgr(_SILENT):
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {address} ({error}). Check the address that "
                "`dask scheduler` printed."
            ) from None
        with closing(client):  # `with client` would make it the default of the user's own Dask code
            yield Cluster(client)


@contextmanager
def local_cluster(count: int, preload: str) -> Iterator[Cluster]:
    """Each worker imports the module `preload` before it takes a point."""
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(_SILENT))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pscopf-", ignore_cleanup_errors=True))
        scheduler = LocalCluster(
            n_workers=0,
            host=worker.LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=None,
            silence_logs=False,
            scheduler_kwargs={
                "dashboard": False,
                "dashboard_address": f"{worker.LOOPBACK}:0",  # Dask serves its health page regardless
                "allowed_failures": 0,  # `_dispatch` decides what to try again
                "worker_ttl": "365 days",  # a solver may hold the interpreter, and the heartbeat, for long
            },
        )
        stack.callback(scheduler.close)
        keepers = []
        for at in range(count):
            keepers.append(_Keeper(scheduler.scheduler_address, Path(scratch, str(at)), preload))
            stack.callback(keepers[-1].stop)
        client = stack.enter_context(closing(Client(scheduler.scheduler_address, set_as_default=False)))

        def check() -> None:
            if not any(keeper.is_alive() for keeper in keepers):
                raise SolverError(
                    f"The worker processes do not start: {keepers[0].complaint} With workers = 0, points are "
                    "solved in this process."
                )

        yield Cluster(client, check)


class _Keeper(threading.Thread):
    """Keeps one worker process running.

    Dask's own nanny would import the user's script again in each process, and so repeat its sweep.
    """

    def __init__(self, address: str, scratch: Path, preload: str) -> None:
        super().__init__(daemon=True)
        self._command = [sys.executable, "-P", "-m", worker.__name__, address, str(scratch), preload]
        self._log = scratch.with_suffix(".log")
        self._lock, self._stopped = threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None
        self.complaint = ""
        self.start()

    def run(self) -> None:
        environment = os.environ | dict.fromkeys(_ONE_THREAD, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        false_starts = 0
        while false_starts < _MOST_FALSE_STARTS:
            try:
                with self._lock:
                    if self._stopped:
                        return
                    with self._log.open("wb") as log:
                        # Ctrl-C does not reach it. If this process is killed, its input closes and it ends.
                        self._process = process = subprocess.Popen(
                            self._command, stdin=PIPE, stdout=log, stderr=log, env=environment, start_new_session=True
                        )
                with process:
                    process.wait()
                lines = self._log.read_text(errors="replace").splitlines()
            except OSError as error:
                lines = [str(error)]
            false_starts = 0 if worker.READY in lines else false_starts + 1
            self.complaint = f"{lines[-1].rstrip('.')}." if lines else "they were killed."

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._process:
                self._process.kill()
        self.join()


def solve_on(
    cluster: Cluster, plan: Points, numbers: list[int], work: Work, listener: Listener | None
) -> Iterator[tuple[int, Record]]:
    """Each point with its record. They are handed over a few at a time."""
    try:
        parcel = worker.Parcel(cloudpickle.dumps((work, plan.supplies)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A registered solver or formulation cannot be sent to workers ({error}). Use workers = 0."
        ) from None
    name = f"pscopf-{secrets.token_hex(8)}"
    try:
        cluster.client.register_plugin(parcel, name=name)
        yield from _dispatch(cluster.client, name, plan, numbers, _census(cluster, listener))
    except ImportError as error:
        raise _unfit(error) from None
    except (OSError, CancelledError):
        raise SolverError(_SCHEDULER_LOST) from None
    finally:
        with suppress(Exception):  # the scheduler may be gone
            if cluster.client.status == "running":
                cluster.client.unregister_worker_plugin(name)


def _dispatch(
    client: Client, parcel_name: str, plan: Points, numbers: list[int], census: Iterator[int]
) -> Iterator[tuple[int, Record]]:
    """When a worker dies, each of its points gets a second try, alone, to tell which one killed it."""
    waiting, suspects, running, is_alone = deque(numbers), deque[int](), dict[object, int](), False
    finished = as_completed(loop=client.loop, with_results=True, raise_errors=False)
    while waiting or suspects or running:
        workers = next(census)
        # The last points wait for a free worker, so that none queues behind a slow point.
        most = workers if len(waiting) <= workers else _PER_WORKER * max(workers, 1)
        if not running or (waiting and len(running) < most):
            is_alone, number = not waiting, (waiting or suspects).popleft()
            future = client.submit(worker.solve, parcel_name, pickle.dumps(plan.point(number)), pure=False)
            running[future.key] = number
            finished.add(future)
        elif not finished.has_ready():
            time.sleep(_POLL_SECONDS)
        else:
            future, outcome = next(finished)
            future.release()
            number, record = running.pop(future.key), _record(outcome)
            if record is _KILLED and not is_alone:
                suspects.append(number)
            else:
                yield number, record


def _census(cluster: Cluster, listener: Listener | None) -> Iterator[int]:
    """How many workers there are. The scheduler is asked again only once the count is stale."""
    next_notice = 0.0
    while True:
        cluster.check()
        if cluster.client.status != "running":
            raise SolverError(_SCHEDULER_LOST)
        if workers := len(cluster.client.nthreads()):
            next_notice = 0.0
        elif listener and time.monotonic() >= next_notice:
            listener("waiting for workers")
            next_notice = time.monotonic() + _NOTICE_SECONDS
        stale = time.monotonic() + _CENSUS_SECONDS
        while time.monotonic() < stale:
            yield workers


def _record(outcome: object) -> Record:
    if isinstance(outcome, dict):
        return outcome
    error = outcome[1] if isinstance(outcome, tuple | list) else outcome
    if isinstance(error, KilledWorker):
        return _KILLED
    raise SolverError(_SCHEDULER_LOST) if isinstance(error, CancelledError) else _unfit(error)


def _unfit(error: object) -> SolverError:
    return SolverError(
        f"A worker cannot take the sweep: {error}. Install the same pscopf, and any plug-in, on the "
        "scheduler and on every worker."
    )
