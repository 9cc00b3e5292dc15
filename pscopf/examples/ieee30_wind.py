"""Makes ieee30-wind.csv, a SYNTHETIC record of two wind farms. No real farm or weather is behind it.

    python -m pscopf.examples.ieee30_wind > ieee30-wind.csv

Wind speed at each farm is Weibull distributed and follows a first-order autoregression, with correlated
shocks. A smooth power curve, as a whole farm has, turns it into output.
"""

import math
import sys

import numpy as np

CAPACITY = {"w7": 100.0, "w19": 60.0}  # MW
SEED = 30
START = np.datetime64("2021-01-01T00:00")
STEP_MINUTES = 5
ROWS = 19 * 288  # 19 days

WEIBULL_SHAPE, WEIBULL_SCALE = 2.0, 10.0  # a mean speed of 8.9 m/s
MEMORY_HOURS = 60.0  # the speed's autocorrelation falls to 1/e in this time
CORRELATION = 0.6
CUT_IN, RATED = 3.0, 15.0  # m/s


def table() -> str:
    # NumPy keeps the legacy generator's stream fixed across versions, which the newer one does not promise.
    shocks = np.random.RandomState(SEED).standard_normal((ROWS, 2))
    shocks[:, 1] = CORRELATION * shocks[:, 0] + math.sqrt(1 - CORRELATION**2) * shocks[:, 1]
    memory = math.exp(-STEP_MINUTES / 60 / MEMORY_HOURS)
    weather = shocks[0]
    lines = ["time," + ",".join(CAPACITY)]
    for row, shock in enumerate(shocks):
        if row:
            weather = memory * weather + math.sqrt(1 - memory**2) * shock
        time = str(START + np.timedelta64(row * STEP_MINUTES, "m")).replace("T", " ")
        output = (capacity * _share(score) for capacity, score in zip(CAPACITY.values(), weather, strict=True))
        lines.append(time + "".join(f",{value:.1f}" for value in output))
    return "\n".join(lines) + "\n"


def _share(score: float) -> float:
    """Output as a share of capacity, when the wind is `score` standard deviations above its median."""
    exceeded = math.erfc(score / math.sqrt(2)) / 2
    speed = WEIBULL_SCALE * (-math.log(exceeded)) ** (1 / WEIBULL_SHAPE)
    ramp = min(max((speed - CUT_IN) / (RATED - CUT_IN), 0), 1)
    return ramp**2 * (3 - 2 * ramp)


if __name__ == "__main__":
    sys.stdout.write(table())
