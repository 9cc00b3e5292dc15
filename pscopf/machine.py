"""How many cores and how much memory this process may use, within a container's or a batch job's quota."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cores() -> int:
    """The least of the cores that we may run on, the CPU quota and OMP_NUM_THREADS."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        limits.append(int(asked))
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        quota = _numbers(group / "cpu.max") or version_1
        if len(quota) == 2 and min(quota) > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def free_memory() -> int:
    """The bytes that can still be allocated without swapping or being killed."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for group in _groups("memory"):
        for limit_file, usage_file, cache_key in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            if limit := _numbers(group / limit_file):
                # The usage counts cached files, which the kernel gives back.
                words = _text(group / "memory.stat").split()
                cache = int(words[words.index(cache_key) + 1]) if cache_key in words else 0
                limits.append(limit[0] - max(sum(_numbers(group / usage_file)) - cache, 0))
    return max(min(limits), 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our Linux control group and of those above it, in version 1 or 2. Any may hold a quota."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (_GROUPS / (controller if controllers else "") / each for each in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """Empty where the file is absent or says that there is no limit."""
    words = _text(path).split()
    return [int(word) for word in words] if all(word.isdecimal() for word in words) else []


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
