"""Sweeps on real processes, all on loopback: local workers, a cluster, and what happens when they die."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import dask
import numpy as np
import psutil
import pytest
from distributed import Client

import pscopf
from pscopf.experiments.sweep import load_sweep
from sweep_support import GAUSSIAN, STUDY, WIND, assert_same_answers, copy_of_data, cost, register  # noqa: F401

GRID = {WIND: list(range(10, 80, 10))}
PATIENCE = 180  # seconds, only so that a fault does not hang the tests
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

# No `if __name__ == "__main__"`, as in a user's first script.
KILLED_SCRIPT = f"""
import os, signal, sys
import psutil

def only_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind") and arguments[1][0] not in ("127.0.0.1", "::1"):
        print("refused", arguments[1], file=sys.stderr, flush=True)
        os._exit(1)

def die_after_three(line):
    if line.startswith("3 of"):
        workers = psutil.Process().children()
        assert all(own.laddr.ip == "127.0.0.1" for worker in workers for own in worker.net_connections())
        print(*(worker.pid for worker in workers), flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(only_loopback)
import pscopf
pscopf.sweep(sys.argv[1], {GRID}, out=sys.argv[2], workers=2, progress=die_after_three)
"""


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def own_workers():
    return [
        child
        for child in psutil.Process().children()
        if not is_gone(child.pid) and "pscopf.workflows.workers.worker" in child.cmdline()
    ]


@contextmanager
def running(*words, **options):
    with subprocess.Popen([sys.executable, *map(str, words)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
@posix_only
def test_a_killed_script_leaves_no_worker_and_resumes(tmp_path):
    script, out = tmp_path / "script.py", tmp_path / "out"
    script.write_text(KILLED_SCRIPT)
    done = subprocess.run([sys.executable, script, STUDY, out], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (-signal.SIGKILL, "")
    workers = [int(pid) for pid in done.stdout.split()]
    assert len(workers) == 2
    wait_for(lambda: all(map(is_gone, workers)))

    kept = load_sweep(out)
    assert (kept["status"] != "pending").sum() == 3
    resumed = pscopf.sweep(STUDY, GRID, out=out, workers=0)
    assert (resumed["seconds"] == kept["seconds"]).sum() == 3
    assert_same_answers(resumed, pscopf.sweep(STUDY, GRID, workers=0))


@pytest.mark.slow
def test_a_killed_worker_loses_no_point(capfd):
    killed = []

    def kill_after_two(line):
        if line.startswith("2 of"):
            killed.extend(own_workers())
            killed[0].kill()

    found = pscopf.sweep(STUDY, GRID, workers=1, progress=kill_after_two)
    assert len(killed) == 1
    assert_same_answers(found, pscopf.sweep(STUDY, GRID, workers=0))
    assert not own_workers()
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_alone(register):  # noqa: F811
    register("deadly", lambda samples: os._exit(1))
    grid = {"formulation.name": ["deadly", "scopf", "opf"]}
    found = pscopf.sweep(pscopf.load_study(STUDY, GAUSSIAN), grid, workers=1)
    assert found["status"].values.tolist() == ["failed", "optimal", "optimal"]
    assert "Workers died" in found["message"].values[0]
    assert found["cost"][1] == pytest.approx(cost(20))


def test_workers_that_cannot_start_are_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-python"))
    with pytest.raises(pscopf.SolverError, match=r"do not start: .*no-python"):
        pscopf.sweep(STUDY, GRID, workers=1)


@pytest.mark.slow
@posix_only
def test_ctrl_c_is_quiet_and_leaves_no_worker(tmp_path):
    words = ["-m", "pscopf", "sweep", STUDY, "--grid", f"{WIND}=0:50:0.05", "--workers", 1, "--out", tmp_path]
    with running(
        *words,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as command:
        wait_for(lambda: command.poll() is not None or any(tmp_path.glob("points/0*.json")))
        (worker,) = psutil.Process(command.pid).children()
        os.killpg(command.pid, signal.SIGINT)
        out, error = command.communicate(timeout=PATIENCE)
    assert (command.returncode, out) == (130, "")
    told = [line for line in error.splitlines() if "1,001 points" not in line and "waiting for" not in line]
    assert len(told) == 2
    assert "the same command resumes" in told[0]
    assert is_gone(worker.pid)
    assert "optimal" in load_sweep(tmp_path)["status"].values


@pytest.mark.slow
def test_a_cluster_needs_none_of_the_files_and_its_loss_is_told(tmp_path):
    data, announced = copy_of_data(tmp_path / "data"), tmp_path / "scheduler.json"
    errors = np.random.default_rng(0).normal(0, 2, 100)
    (data / "errors.csv").write_text("\n".join(["w", *map(str, errors)]))
    settings = {"uncertainty": {"source": "errors", "file": data / "errors.csv"}}
    study = pscopf.load_study(data / "corridor.toml", settings)
    expected = pscopf.sweep(study, GRID, workers=0)

    def remove_files(line):
        for file in data.glob("*.*"):
            file.unlink()

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path}
    with ExitStack() as stack:
        words = ["-m", "distributed.cli.dask_scheduler", "--port", 0, "--scheduler-file", announced]
        scheduler = stack.enter_context(running(*words, *local, **quiet))
        wait_for(lambda: announced.exists() and announced.read_text().endswith("\n}"))
        address = json.loads(announced.read_text())["address"]
        words = ["-m", "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", 1]
        for _ in range(2):
            stack.enter_context(running(*words, "--local-directory", tmp_path, *local, **quiet))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=PATIENCE)
            assert_same_answers(pscopf.sweep(study, GRID, scheduler=address, progress=remove_files), expected)
            left = client.run(lambda dask_worker: (dask_worker.state.executed_count, list(dask_worker.plugins)))
        assert [count > 0 for count, _ in left.values()] == [True, True]
        assert "pscopf" not in str(left)

        with (
            dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
            pytest.raises(pscopf.SolverError, match="was lost"),
        ):
            pscopf.sweep(
                STUDY, GRID, scheduler=address, progress=lambda line: line.startswith("1 of") and scheduler.kill()
            )


@pytest.mark.parametrize("address", ["localhost", ":8786", "tcp://"])
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(pscopf.InputError, match="not a host and a port"):
        pscopf.sweep(STUDY, GRID, scheduler=address)
