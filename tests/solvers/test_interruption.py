"""A real Ctrl-C reaches a solver that is at work."""

import os
import signal
import sys
from threading import Event

import pytest

from pscopf.solvers.interruption import run_interruptibly


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
def test_ctrl_c_stops_the_work_even_where_waits_are_restarted():
    stop, was_stopped = Event(), []

    def work():
        stop.wait(0.2)
        os.kill(os.getpid(), signal.SIGINT)
        was_stopped.append(stop.wait(10))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.siginterrupt(signal.SIGINT, False)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_interruptibly(work, stop)
    finally:
        signal.signal(signal.SIGINT, before)
    assert was_stopped == [True]
