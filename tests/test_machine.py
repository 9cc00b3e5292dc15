import os

import pytest

from pscopf import machine

MB = 10**6


@pytest.fixture
def container(tmp_path, monkeypatch):
    def lay(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    return lay


def test_the_tightest_quota_of_a_group_and_those_above_it_holds(container):
    parent = {"job/cpu.max": "250000 100000", "job/memory.max": 90 * MB, "job/memory.current": 50 * MB}
    own = {"job/step/cpu.max": "max 100000", "job/step/memory.max": "max", "job/step/memory.current": MB}
    container("0::/job/step", {**parent, **own, "job/memory.stat": f"anon 5\ninactive_file {20 * MB}"})
    assert (machine.cores(), machine.free_memory()) == (3, 60 * MB)


def test_version_1_groups_hold_too(container):
    cpu = {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    memory = {"memory/memory.limit_in_bytes": 30 * MB, "memory/memory.usage_in_bytes": 10 * MB}
    container("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a", {**cpu, **memory})
    assert (machine.cores(), machine.free_memory()) == (1, 20 * MB)


@pytest.mark.parametrize(("asked", "cores"), [("", 64), ("4", 4), ("4,2", 4), ("0", 64), ("many", 64), ("99", 64)])
def test_without_a_quota_omp_num_threads_may_lower_the_cores(container, monkeypatch, asked, cores):
    container("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000})
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert machine.cores() == cores
