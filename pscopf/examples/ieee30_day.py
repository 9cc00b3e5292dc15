"""Makes the SYNTHETIC tables of the example `ieee30-day`: python -m pscopf.examples.ieee30_day FOLDER

Load has a morning and an evening peak, and the wind dies down over the day. The schedule is the economic dispatch of
each hour, with no regard for lines, outages or ramps.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

PEAK_LOAD = {"1": 84.5, "2": 56.2, "3": 48.5}  # MW by region: the case's own
CAPACITY = {"w7": 100.0, "w19": 60.0}
# The case's units: cost = QUADRATIC * P**2 + LINEAR * P.
QUADRATIC = np.array([0.02, 0.0175, 0.0625, 0.00834, 0.025, 0.025])
LINEAR = np.array([2, 1.75, 1, 3.25, 3, 3])
MAXIMUM = np.array([80, 80, 50, 55, 30, 40])


def tables() -> dict[str, str]:
    hour = np.arange(24)
    shape = 0.62 + 0.26 * np.exp(-(((hour - 9.5) / 3.5) ** 2)) + 0.4 * np.exp(-(((hour - 18.5) / 3) ** 2))
    loads = np.outer(shape, list(PEAK_LOAD.values())).round(1)
    windy = [0.4 + 0.3 * np.cos((hour - 3 - lag) * np.pi / 15) for lag in (0, 2)]
    wind = (np.transpose(windy) * list(CAPACITY.values())).round(1)
    price = np.linspace(0, 10, 10_001)[:, None]
    offered = np.clip((price - LINEAR) / (2 * QUADRATIC), 0, MAXIMUM)
    schedule = offered[np.searchsorted(offered.sum(axis=1), loads.sum(axis=1) - wind.sum(axis=1))].round(1)
    time = pd.Index([f"2026-03-02 {at:02}:00" for at in hour], name="time")
    named = {"loads": (loads, PEAK_LOAD), "wind": (wind, CAPACITY), "schedule": (schedule, range(1, 7))}
    return {
        f"ieee30-day-{name}.csv": pd.DataFrame(values, time, list(columns)).to_csv(lineterminator="\n")
        for name, (values, columns) in named.items()
    }


if __name__ == "__main__":
    for file, text in tables().items():
        Path(sys.argv[1], file).write_text(text, encoding="utf-8")
