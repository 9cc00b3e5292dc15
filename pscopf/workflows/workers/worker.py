"""What runs in a worker. Light to import, since a scheduler imports it too. As a program, a local worker."""

import asyncio
import gc
import os
import pickle
import shutil
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any

import dask
from distributed import Worker, WorkerPlugin, get_worker

import pscopf
from pscopf.errors import SolverError

LOOPBACK = "127.0.0.1"
READY = "pscopf worker ready"

# Back-ends set process-wide state, so a worker with several threads still solves one point at a time.
_solving = threading.Lock()


class Parcel(WorkerPlugin):
    """A sweep's work and supplies. As a plugin it reaches every worker, those that join later too."""

    def __init__(self, pickled: bytes) -> None:
        self.release, self.pickled = pscopf.__version__, pickled
        self.contents: Any = None


def solve(parcel_name: str, point: bytes) -> dict[str, Any]:
    from pscopf.workflows.workers.tasks import attempt

    parcel: Any = get_worker().plugins[parcel_name]
    if parcel.release != pscopf.__version__:
        raise SolverError(f"it has pscopf {pscopf.__version__}, not {parcel.release}")
    with _solving:
        parcel.contents = parcel.contents or pickle.loads(parcel.pickled)
        work, supplies = parcel.contents
        supplies.register_parts()
        return attempt(work, supplies, pickle.loads(point))


def _end_with_parent(scratch: Path) -> None:
    os.read(0, 1)
    shutil.rmtree(scratch.parent, ignore_errors=True)
    os._exit(0)


async def _serve(address: str, scratch: Path) -> None:
    async with Worker(
        address,
        host=LOOPBACK,
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=str(scratch),
    ) as worker:
        print(f"\n{READY}", flush=True)
        await worker.finished()


def _main(address: str, scratch: Path, preload: str) -> None:
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    # Import before joining, so that no point waits here while another worker is free.
    gc.disable()
    import_module(preload)
    gc.freeze()
    gc.enable()
    dask.config.set({"distributed.worker.profile.enabled": False, "distributed.worker.http.routes": []})
    asyncio.run(_serve(address, scratch))


if __name__ == "__main__":
    _main(sys.argv[1], Path(sys.argv[2]), sys.argv[3])
