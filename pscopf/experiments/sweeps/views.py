"""A sweep's Dataset as text, JSON, CSV and netCDF."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.files import netcdf_bytes, write_bytes
from pscopf.results import layout
from pscopf.results.csv_files import write_csv
from pscopf.results.words import counted, iso_time

_LABELLED = {"dispatch": "generator", "setpoint": "hvdc"}
_MOST_ROWS, _MOST_FAILURES = 30, 3


def sweep_text(results: xr.Dataset) -> str:
    points, dims = _points(results), [str(dim) for dim in results["status"].dims]
    columns = {dim: [_label(label) for label in points[dim]] for dim in dims}
    columns |= {"status": statuses(points), "objective": numbers(points["objective"])}
    if (points["overload"] > 0).any():
        columns |= {"cost": numbers(points["cost"]), "overload MW": numbers(points["overload"])}
    if "violation" in points:
        columns["violation"] = numbers(points["violation"], ".0%")
    rows = list(zip(*columns.values(), strict=True))
    table = layout.table("Points", list(columns), rows[:_MOST_ROWS], len(rows), "the first; --out keeps all")
    places = [", ".join(f"{dim}={columns[dim][at]}" for dim in dims) for at in range(len(points))]
    counts = "; ".join(f"{count:,} {status}" for status, count in Counter(columns["status"]).items())
    headline = f"{counted(len(points), 'point')}: {counts}"
    return layout.sections(headline, table, _realised(results), failures(points, places))


def sweep_data(results: xr.Dataset) -> dict[str, Any]:
    points, times = plain_rows(_points(results)), _own_periods(results)
    parts: list[dict[str, Any]] = [{"time": time} for _ in points for time in times] or points
    for name, dim in _LABELLED.items():
        for part, values in zip(parts, _by_point(results, name), strict=True):
            pairs = zip(results[dim].values, values, strict=True)
            part[name] = {str(label): float(mw) + 0.0 for label, mw in pairs if not np.isnan(mw)}
    for at, point in enumerate(points):
        is_solved = point["status"] == "optimal"
        if times:
            point["periods"] = parts[at * len(times) : (at + 1) * len(times)] if is_solved else None
        if times or not is_solved:
            point |= dict.fromkeys(_LABELLED)
    return {
        "dimensions": list(results["status"].dims),
        "counts": dict(Counter(point["status"] for point in points)),
        "points": points,
        "warnings": results.attrs["warnings"].splitlines(),
    }


def write_sweep(results: xr.Dataset, folder: Path) -> None:
    wide = [
        pd.DataFrame(_by_point(results, name), columns=[f"{name}:{label}" for label in results[dim].values])
        for name, dim in _LABELLED.items()
    ]
    rows = _points(results)
    if times := _own_periods(results):
        rows = rows.merge(pd.DataFrame({"period": times}), how="cross")
    write_csv(pd.concat([rows, *wide], axis=1), folder / "sweep.csv")
    # netCDF takes a slash for a group, and a farm's name may hold one.
    stored = results.rename({dim: str(dim).replace("/", "_") for dim in results.dims if "/" in str(dim)})
    write_bytes(folder / "sweep.nc", netcdf_bytes({"/": stored}))


def plain_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for strict JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return None if np.isnan(value) else value + 0.0
        return value.isoformat() if isinstance(value, pd.Timestamp) else value

    return [{str(key): plain(value) for key, value in row.items()} for row in frame.to_dict("records")]


def numbers(values: pd.Series, form: str = "z,.2f") -> list[str]:
    return ["-" if np.isnan(value) else format(value, form) for value in values]


def statuses(points: pd.DataFrame) -> list[str]:
    return [
        f"optimal, {security.upper()}" if status == "optimal" and security != "secure" else status
        for status, security in zip(points["status"], points["security"], strict=True)
    ]


def failures(points: pd.DataFrame, places: list[str]) -> str:
    failed = np.flatnonzero(points["status"].isin(["failed", "time_limit"]))
    lines = [layout.paragraph(f"At {places[at]}: {points['message'].iloc[at]}") for at in failed[:_MOST_FAILURES]]
    if len(failed) > _MOST_FAILURES:
        lines.append(f"{len(failed) - _MOST_FAILURES:,} more failed. --json and --out give each one's message.")
    return "\n".join(lines)


def _points(results: xr.Dataset) -> pd.DataFrame:
    dims = results["status"].dims
    return results.drop_dims(set(results.dims) - set(dims)).to_dataframe(dims).reset_index()


def _own_periods(results: xr.Dataset) -> list[Any]:
    """The times of a study that has periods of its own, by which its set-points go."""
    return (
        [] if results["dispatch"].ndim == results["status"].ndim + 1 else list(map(iso_time, results["period"].values))
    )


def _by_point(results: xr.Dataset, name: str) -> np.ndarray:
    """By (point, label), or by (point and period, label)."""
    return results[name].values.reshape(math.prod(results[name].shape[:-1]), results[name].shape[-1])


def _label(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(":00")
    return (
        f"{value:.12g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def _realised(results: xr.Dataset) -> str:
    """Over the periods, for each combination of the grid's values."""
    if "violation" not in results:
        return ""
    tested = results["instants"].sum("period")
    totals = xr.Dataset(
        {
            "periods": results["violated"].count("period"),
            "violated": results["violated"].sum("period"),
            "epsilon": results["epsilon"].fillna(0).max("period"),
            **{
                name: (results[name] * results["instants"]).sum("period") / tested.where(tested > 0)
                for name in ("violation", "violation_widened")
            },
        }
    )
    dims = [str(dim) for dim in tested.dims]
    frame = (totals.to_dataframe(dims) if dims else totals.expand_dims("all").to_dataframe()).reset_index()
    columns = {dim: [_label(label) for label in frame[dim]] for dim in dims} | {
        "periods tested": numbers(frame["periods"], ",.0f"),
        "violated": numbers(frame["violated"], ",.0f"),
        "share of instants": numbers(frame["violation"], ".1%"),
    }
    if (results["overload"] > 0).any():
        columns["past widened limits"] = numbers(frame["violation_widened"], ".1%")
    columns["largest ε"] = numbers(frame["epsilon"].replace(0, np.nan), ".1%")
    rows = list(zip(*columns.values(), strict=True))
    return layout.table("Limits broken by the wind that came", list(columns), rows[:_MOST_ROWS], len(rows), "the first")
