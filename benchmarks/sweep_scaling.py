"""How much faster a sweep runs on two workers than on one. The target is 1.7, on two quiet cores.

Each run is the whole command, from the interpreter's start to its end, on ieee30. Runs alternate, and the
fastest of each kind counts. The exit status is 1 when the ratio misses the target.
"""

import argparse
import json
import subprocess
import sys
import time

TARGET = 1.7


def run(points: int, workers: int) -> tuple[float, list[dict]]:
    """The seconds taken, and the points without their own timings."""
    command = [sys.executable, "-m", "pscopf", "sweep", "ieee30", "--json", "--workers", str(workers)]
    started = time.perf_counter()
    done = subprocess.run([*command, "--grid", f"uncertainty.seed=1:{points}:1"], stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - started
    return seconds, [point | {"seconds": None} for point in json.loads(done.stdout)["points"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=400)
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    fastest, answers = {1: float("inf"), 2: float("inf")}, []
    for workers in [1, 2] * arguments.repeats:
        seconds, points = run(arguments.points, workers)
        print(f"{arguments.points} points, --workers {workers}: {seconds:.1f} s", flush=True)
        fastest[workers] = min(fastest[workers], seconds)
        answers.append(points)
    if any(points != answers[0] for points in answers):
        raise SystemExit("The answers differ between runs.")
    ratio = fastest[1] / fastest[2]
    print(f"Two workers are {ratio:.2f} times as fast as one (target {TARGET}), with identical answers.")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
