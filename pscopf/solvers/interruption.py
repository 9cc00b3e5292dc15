"""Ctrl-C while a solver works. Python sees it only while it runs, so the solver gets a thread of its own."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

# Seconds. Polars, which linopy imports, has the system restart an interrupted wait, so an endless one never wakes.
_GLANCE = 0.1


def run_interruptibly(work: Callable[[], object], stop: Event) -> None:
    """`work` must poll `stop`. It is over before the interruption goes on up."""
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(work)
            while wait([running], _GLANCE).not_done:
                pass
        except BaseException:
            stop.set()
            raise
    running.result()
