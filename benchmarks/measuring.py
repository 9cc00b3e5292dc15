"""Runs one tool in a process of its own, and measures it. Needs Linux or macOS."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Run:
    answer: dict[str, Any]  # the JSON on the last line of its output
    errors: str
    wall: float  # seconds for the whole process
    megabytes: float  # peak resident memory of the largest process

    @property
    def objective(self) -> float:
        return self.answer["objective"]

    @property
    def seconds(self) -> float:
        return sum(seconds for part, seconds in self.answer["seconds"].items() if part != "read")


def run_python(words: list[str], python: str = sys.executable) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen([python, "-P", *words], stdout=output, stderr=errors)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        last = (output.read().splitlines() or [""])[-1]
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Run(json.loads(last) if last.startswith("{") else {}, errors.read().strip()[-600:], wall, megabytes)


def run_pscopf(words: list[str], python: str = sys.executable, command: str = "solve") -> Run:
    return run_python(["-m", "pscopf", command, *words, "--json"], python)
