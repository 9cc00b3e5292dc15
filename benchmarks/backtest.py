"""Back-test on RTS-GMLC: build each hour from earlier data alone, and test it on the wind that came.

DATA is a folder with RTS_GMLC.m, DAY_AHEAD_wind.csv, REAL_TIME_wind.csv and DAY_AHEAD_regional_Load.csv from
GridMod/RTS-GMLC (DOE/NREL/ALLIANCE). docs/sweeps.md gives the method and the results.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import xarray as xr

import pscopf
from pscopf.study.loading import parse_setting

FARMS = ("309_WIND_1", "317_WIND_1", "303_WIND_1", "122_WIND_1")
FORMULATIONS = ("scopf", "robust-vertex", "discarding")
RESAMPLES = 10_000
LEAST_DAYS = 7  # for an interval


def study(data: Path, settings: list[str]) -> pscopf.Study:
    tables = {
        # The case commits units for the peak hour, and their minimum outputs exceed a windy night's net load.
        "network": {"case": data / "RTS_GMLC.m", "minimum_output_scale": 0.0},
        "wind": [{"name": farm, "generator": farm, "forecast": 0} for farm in FARMS],
        "security": {"overload_penalty": 1000},
        "uncertainty": {
            "source": "history",
            "forecast_file": data / "DAY_AHEAD_wind.csv",
            "actual_file": data / "REAL_TIME_wind.csv",
        },
    }
    return pscopf.load_study(tables, *map(parse_setting, settings))


def rate(hours: xr.Dataset, name: str) -> str:
    """The share of instants. Its 95% interval resamples whole days, since hours are far from independent."""
    days = xr.Dataset({"broken": hours[name] * hours["instants"], "tested": hours["instants"]})
    broken, tested = days.groupby("period.date").sum().to_dataarray().values
    drawn = np.random.default_rng(0).integers(len(tested), size=(RESAMPLES, len(tested)))
    low, high = np.quantile(broken[drawn].sum(axis=1) / tested[drawn].sum(axis=1), [0.025, 0.975])
    interval = f" ({low:.1%} to {high:.1%})" if len(tested) >= LEAST_DAYS else ""
    return f"{broken.sum() / tested.sum():.1%}{interval}"


def column(hours: xr.Dataset, shared: np.ndarray) -> dict[str, str]:
    """Means and rates are over the `shared` hours, those that every formulation solved."""
    status, solved = hours["status"].values, hours.isel(period=shared)
    secure = solved.isel(period=solved["secure"].values)
    earned = solved["epsilon"].dropna("period")
    broken = float((secure["violation"] * secure["instants"]).sum())
    return {
        "Hours solved": f"{np.sum(status == 'optimal')}",
        "Hours infeasible": f"{np.sum(status == 'infeasible')}",
        "Hours failed": f"{np.isin(status, ['failed', 'time_limit']).sum()}",
        "Mean cost per hour, without the penalty": f"{float(solved['cost'].mean()):,.0f}",
        "Mean overload, MW": f"{float(solved['overload'].mean()):,.0f}",
        "Hours with no overload": f"{secure.sizes['period']}",
        "ε, for the widened limits": f"{float(earned.max()):.1%}" if earned.size else "none",
        "Instants past a widened limit": rate(solved, "violation_widened"),
        "Hours with such an instant": f"{float((solved['violation_widened'] > 0).mean()):.1%}",
        "Instants past a printed limit": rate(solved, "violation"),
        "The same, in hours with no overload": (
            f"{broken / float(secure['instants'].sum()):.1%}" if secure.sizes["period"] else "no such hour"
        ),
        "Hours with dependent samples": f"{int(hours['message'].str.contains('autocorrelated').sum())}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", metavar="DATA", type=Path)
    parser.add_argument("--start", default="2020-07-01")
    parser.add_argument("--end", default="2020-08-01", help="the first time left out")
    parser.add_argument("--set", metavar="KEY=VALUE", action="append", default=[], dest="settings")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", metavar="FOLDER", help="keep the hours here, and resume from it")
    arguments = parser.parse_args()
    started = time.perf_counter()
    results = pscopf.sweep(
        study(arguments.data, arguments.settings),
        {"formulation.name": FORMULATIONS},
        forecasts=arguments.data / "DAY_AHEAD_wind.csv",
        loads=arguments.data / "DAY_AHEAD_regional_Load.csv",
        actuals=arguments.data / "REAL_TIME_wind.csv",
        start=arguments.start,
        end=arguments.end,
        past_only=True,
        out=arguments.out,
        workers=arguments.workers,
    )
    shared = (results["status"] == "optimal").all("formulation.name").values
    if not shared.any():
        raise SystemExit("No hour was solved by every formulation.")
    columns = [column(results.sel({"formulation.name": name}), shared) for name in FORMULATIONS]
    print(f"| | {' | '.join(f'`{name}`' for name in FORMULATIONS)} |\n|---|--:|--:|--:|")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(own[row] for own in columns)} |")
    print(
        f"\n{len(shared):,} hours from {arguments.start}. Means and rates are over the "
        f"{shared.sum():,} that every formulation solved. {time.perf_counter() - started:.0f} s."
    )


if __name__ == "__main__":
    main()
