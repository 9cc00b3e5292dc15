"""Results on a grid small enough to work out by hand, each solved once."""

from functools import cache
from pathlib import Path

import pscopf

FOLDER = Path(__file__).parents[1] / "data" / "triangle"
HOUR, DAY = FOLDER / "hour.toml", FOLDER / "day.toml"
WIND = {"uncertainty": {"source": "gaussian", "std": 0.05, "epsilon": 0.2, "beta": 0.01}}
SHEDDING = {"control.shedding_price": 1000}
MORNING = {"periods.end": "2030-01-07 11:00"}
BATTERY = {"storage": [{"name": "battery", "bus": 3, "power": 10, "energy": 10, "initial": 4}]}

OVERLAYS = {
    "hour": [],
    "shedding": [SHEDDING, {"network.load_scale": 3}],
    "controls": [
        WIND,
        {
            "control.curtailment_price": 0.1,
            "security.emergency_rating": 1.5,
            "security.unmonitored": ["4"],
            "generator": [{"match": ["2"], "corrective": 6}],
            "phase_shifter": [{"line": "1", "minimum": -5, "maximum": 5, "corrective": 1}],
            "interface": [{"name": "to the city", "lines": ["2", "3"], "limit": 90}],
            "contingency": [{"name": "spur", "elements": ["bus:4"]}],
        },
    ],
    "calibrated": [WIND, {"formulation.name": "calibrated", "uncertainty.samples": 400}],
    "morning": [DAY, MORNING, WIND],
    "infeasible day": [DAY, WIND],
    "shedding day": [DAY, SHEDDING],
    "battery day": [DAY, SHEDDING, BATTERY, WIND, {"control.curtailment_price": 0.1}],
    "infeasible battery day": [DAY, BATTERY],
    "overloaded day": [DAY, {"security.overload_penalty": 500}],
}


def study(name):
    return pscopf.load_study(HOUR, *OVERLAYS[name])


@cache
def solved(name):
    return pscopf.solve(study(name))
