"""Back-tests on real records: build from earlier data alone, and judge on the wind that came.

    python benchmarks/backtest.py rts FOLDER [RUN ...]     GridMod/RTS-GMLC (DOE/NREL/ALLIANCE), 5 to 18 July 2020
    python benchmarks/backtest.py smard FOLDER [RUN ...]   Bundesnetzagentur | SMARD.de, German wind in 2023

The folders hold the files that `rts` and `smard` name. docs/performance.md gives the method and the results.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pscopf
from pscopf.study.loading import parse_setting
from pscopf.verification.verifier import Verifier

RUNS = {
    "market schedule": None,
    "scopf": {"formulation.name": "scopf"},
    "robust-vertex": {},
    "optimised shares": {"control.optimise_shares": True},
    "discarding": {"formulation.name": "discarding"},
    "calibrated": {"formulation.name": "calibrated"},
}
RTS_FARMS = ("309_WIND_1", "317_WIND_1", "303_WIND_1", "122_WIND_1")


def rts(data: Path) -> tuple[dict, pd.DataFrame]:
    """The published day-ahead market result, which ignored the network, and the five-minute wind."""
    forecasts, actuals = data / "DAY_AHEAD_wind.csv", data / "REAL_TIME_wind.csv"
    loads, schedule = data / "DAY_AHEAD_regional_Load.csv", data / "PLEXOS_DA_solution_generation.csv"
    study = {
        "network": {"case": data / "RTS_GMLC.m"},
        "periods": {"loads": loads, "forecasts": forecasts, "start": "2020-07-05", "end": "2020-07-19"},
        "schedule": {"file": schedule, "commitment": "schedule", "up_price": 2, "down_price": 2},
        "generator": [
            {"match": ["*PV*", "*HYDRO*"], "maximum": "schedule", "participation": 0},
            {"match": ["*_CT_*"], "on": True, "minimum": 0},
        ],
        "wind": [{"name": farm, "generator": farm} for farm in RTS_FARMS],
        "control": {"curtailment_price": 10, "shedding_price": 5000},
        "uncertainty": {"source": "history", "forecast_file": forecasts, "actual_file": actuals, "end": "2020-07-05"},
    }
    came = pd.read_csv(actuals)
    times = pd.to_datetime(came[["Year", "Month", "Day"]]) + pd.to_timedelta(5 * (came["Period"] - 1), "min")
    return study, came.set_index(times)[list(RTS_FARMS)]


def smard(data: Path) -> tuple[dict, pd.DataFrame]:
    """Offshore and onshore wind, scaled down to the two farms of the 30-bus example, from October on."""
    forecasts, actuals = data / "day_ahead.csv", data / "actual.csv"
    farms = {"offshore": (7, 100, 8_500), "onshore": (19, 60, 60_000)}
    study = pscopf.load_study("ieee30").model_dump(include={"hvdc"}) | {
        "network": {"case": "matpower:case30"},
        "periods": {"forecasts": forecasts, "start": "2023-10-01T00:00Z", "end": "2023-12-31T00:00Z"},
        "wind": [
            {"name": name, "bus": bus, "capacity": own, "recorded_capacity": real}
            for name, (bus, own, real) in farms.items()
        ],
        "control": {"curtailment_price": 10, "shedding_price": 5000},
        "uncertainty": {
            "source": "history",
            "forecast_file": forecasts,
            "actual_file": actuals,
            "end": "2023-10-01T00:00Z",
        },
    }
    came = pd.read_csv(actuals, index_col="time", parse_dates=True).tz_convert(None)
    return study, came * pd.Series({name: own / real for name, (_, own, real) in farms.items()})


def covered(hour: pscopf.Result, came: pd.DataFrame) -> dict[str, float]:
    """One hour against the printed limits, at each instant of the wind that came."""
    farms, data = hour.network.farms, hour.data
    by_series = came.loc[hour.time : hour.time + np.timedelta64(59, "m"), list(farms.by_series.label)].to_numpy()
    output = farms.forecast + farms.following(by_series - farms.by_series.forecast)
    printed = replace(hour, data=data.isel(limit=slice(0, 0)))
    return {
        "secure": hour.secure,
        "cost": np.nan if hour.cost is None else hour.cost,
        "moved": float(abs(data.get("redispatch", np.zeros(1))).sum()),
        "spilled": np.nan_to_num(output - data["cap"].values).clip(min=0).mean(axis=0).sum(),
        "wind": output.mean(axis=0).sum(),
        "shed": float(data["shedding"].sum()),
        "broken": Verifier.of(printed).broken(output - farms.forecast).mean(),
        "overloaded": any(limit.startswith("line:") for limit in data["limit"].values),
        "certified": bool(hour.certificate and hour.certificate.epsilon <= hour.study.uncertainty.epsilon),
        "seconds": hour.seconds.get("solve", np.nan),
    }


def hours(study: pscopf.Study, change: dict | None, every: int, workers: int | None) -> list:
    def run(own: pscopf.Study) -> list:
        if change is None:
            return [period.answer for period in pscopf.check(own, samples=0).periods]
        return list(pscopf.solve(pscopf.load_study(own, change), workers=workers).periods)

    if every == 1:
        return run(study)
    starts = pd.date_range(study.periods.start, study.periods.end, freq=f"{every}h", inclusive="left")
    spans = ({"periods.start": str(start), "periods.end": str(start + pd.Timedelta("1h"))} for start in starts)
    return [hour for span in spans for hour in run(pscopf.load_study(study, span))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("record", choices=["rts", "smard"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"some of {', '.join(RUNS)}; default: all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take one hour in N")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    tables, came = {"rts": rts, "smard": smard}[arguments.record](arguments.folder)
    study = pscopf.load_study(tables, *map(parse_setting, arguments.set))
    print("| Run | Secure hours | Cost | Moved, MWh | Spilled | Shed, MWh | Past a limit | Certified | s an hour |")
    for name in arguments.runs or RUNS:
        every = hours(study, RUNS[name], arguments.every, arguments.workers)
        table = pd.DataFrame(covered(hour, came) for hour in every if hour.status == "optimal")
        total, lines = table.sum(min_count=1), f"; a line fails in {table['overloaded'].sum()}" * (RUNS[name] is None)
        print(
            f"| {name} | {total['secure']:.0f} of {len(every)}{lines} | {total['cost']:,.0f} | {total['moved']:,.0f} "
            f"| {total['spilled'] / total['wind']:.1%} | {total['shed']:,.0f} | {table['broken'].mean():.1%} "
            f"| {total['certified']:.0f} | {table['seconds'].mean():.2f} |"
            + (f" {len(every) - len(table)} infeasible hours are left out" if len(table) < len(every) else ""),
            flush=True,
        )


if __name__ == "__main__":
    main()
