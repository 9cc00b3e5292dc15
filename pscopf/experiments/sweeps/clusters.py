"""A Dask cluster to solve on: the user's own, or processes started here on loopback."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from pscopf.errors import InputError, SolverError
from pscopf.experiments.sweeps.worker import LOOPBACK, READY

_SILENT = 100  # above every logging level
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MOST_FALSE_STARTS = 3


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
        with closed(client):
            yield Cluster(client)


@contextmanager
def local_cluster(count: int) -> Iterator[Cluster]:
    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(_SILENT))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pscopf-", ignore_cleanup_errors=True))
        scheduler = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=None,
            silence_logs=False,
            scheduler_kwargs={
                "dashboard": False,
                "dashboard_address": f"{LOOPBACK}:0",  # Dask serves its health page regardless
                "allowed_failures": 0,  # `dispatching` decides what to try again
                "worker_ttl": "365 days",  # a solver may hold the interpreter, and the heartbeat, for long
            },
        )
        stack.callback(scheduler.close)
        keepers = []
        for at in range(count):
            keepers.append(_Keeper(scheduler.scheduler_address, Path(scratch, str(at))))
            stack.callback(keepers[-1].stop)
        client = stack.enter_context(closed(Client(scheduler.scheduler_address, set_as_default=False)))

        def check() -> None:
            if not any(keeper.is_alive() for keeper in keepers):
                raise SolverError(
                    f"The worker processes do not start: {keepers[0].complaint} With workers = 0, points are "
                    "solved in this process."
                )

        yield Cluster(client, check)


@contextmanager
def closed(client: Client) -> Iterator[Client]:
    """Unlike `with client`, this does not make it the default of the user's own Dask code."""
    try:
        yield client
    finally:
        client.close()


class _Keeper(threading.Thread):
    """Keeps one worker process running.

    Dask's own nanny would import the user's script again in each process, and so repeat its sweep.
    """

    def __init__(self, address: str, scratch: Path) -> None:
        super().__init__(daemon=True)
        self._command = [sys.executable, "-P", "-m", "pscopf.experiments.sweeps.worker", address, str(scratch)]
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
                            self._command,
                            stdin=subprocess.PIPE,
                            stdout=log,
                            stderr=log,
                            env=environment,
                            start_new_session=True,
                        )
                with process:
                    process.wait()
                lines = self._log.read_text(errors="replace").splitlines()
            except OSError as error:
                lines = [str(error)]
            false_starts = 0 if READY in lines else false_starts + 1
            self.complaint = f"{lines[-1].rstrip('.')}." if lines else "they were killed."

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._process:
                self._process.kill()
        self.join()
