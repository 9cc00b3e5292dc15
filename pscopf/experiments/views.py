"""The Datasets of compare, sweep and place as text, JSON, CSV and netCDF."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.experiments.sweep import SET_POINTS
from pscopf.files import netcdf_bytes, replacing, write_bytes, write_text
from pscopf.results.catalogue import plain
from pscopf.results.destinations import write_csv
from pscopf.results.layout import paragraph, sections, table
from pscopf.words import counted, iso_time, percent_up, time_text

FORMAT_VERSION = 1  # of a comparison's JSON and netCDF
_MOST_ROWS = 30
_MOST_FAILURES = 3


def comparison_data(runs: xr.Dataset) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "runs": _plain_rows(runs.to_dataframe())}


def outage_data(periods: xr.Dataset) -> dict[str, Any]:
    rows = _plain_rows(periods.to_dataframe().reset_index())
    return periods.attrs | {"periods": rows, "warnings": periods.attrs["warnings"].splitlines()}


def comparison_summary(runs: xr.Dataset) -> str:
    rows = runs.to_dataframe()
    status = rows["security"].where(rows["status"] == "optimal", rows["status"])
    status += np.where(rows["message"].str.startswith("Secure "), "*", "")
    status += np.where(rows["disagrees"], ", DISAGREES", "")
    columns = {
        "run": [str(number) for number in rows.index],
        **{name: list(rows[name]) for name in ("overlay", "formulation", "solver")},
        "status": list(status),
        "objective": _numbers(rows["objective"], ",.4f"),
        "gap": _numbers(rows["gap"], ".0e"),
        "seconds": _numbers(rows["seconds"], ".2f"),
        "rows": _numbers(rows["rows"], ",.0f"),
        "columns": _numbers(rows["columns"], ",.0f"),
        "samples": _numbers(rows["samples"], ",.0f"),
        "ε": ["-" if np.isnan(epsilon) else percent_up(epsilon) for epsilon in rows["epsilon"]],
        "violation": _numbers(rows["violation"], ".2%"),
    }
    body = _table("Comparison", {name: cells for name, cells in columns.items() if set(cells) - {"", "-"}})
    alarm = "Solvers DISAGREE on the flagged runs: do not rely on those." if rows["disagrees"].any() else ""
    by_message = rows[rows["message"] != ""].groupby("message", sort=False)
    notes = [paragraph(f"Run {', '.join(map(str, alike.index))}: {message}") for message, alike in by_message]
    return sections(body, alarm, "\n".join(notes))


def write_comparison(runs: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(_rows(runs), path)
    elif path.suffix.lower() == ".json":
        write_text(path, json.dumps(comparison_data(runs), allow_nan=False))
    else:
        write_bytes(path, netcdf_bytes({"/": runs.assign_attrs(format_version=FORMAT_VERSION)}))


def sweep_text(results: xr.Dataset) -> str:
    points, dims = _rows(results), [str(dim) for dim in results["status"].dims]
    columns = {dim: [_label(label) for label in points[dim]] for dim in dims}
    columns |= {"status": _statuses(points), "objective": _numbers(points["objective"])}
    if (points["overload"] > 0).any():
        columns |= {"cost": _numbers(points["cost"]), "overload MW": _numbers(points["overload"])}
    if "violation" in points:
        columns["violation"] = _numbers(points["violation"], ".0%")
    places = [", ".join(f"{dim}={columns[dim][at]}" for dim in dims) for at in range(len(points))]
    counts = "; ".join(f"{count:,} {status}" for status, count in Counter(columns["status"]).items())
    headline = f"{counted(len(points), 'point')}: {counts}"
    body = _table("Points", columns, "the first; --out keeps all")
    return sections(headline, body, _realised(results), _failures(points, places))


def sweep_data(results: xr.Dataset) -> dict[str, Any]:
    points, times = _plain_rows(_rows(results)), _period_times(results)
    parts: list[dict[str, Any]] = [{"time": time} for _ in points for time in times] or points
    for name, dim in SET_POINTS.items():
        for part, values in zip(parts, _by_point(results, name), strict=True):
            pairs = zip(results[dim].values, values, strict=True)
            part[name] = {str(label): float(mw) + 0.0 for label, mw in pairs if not np.isnan(mw)}
    for at, point in enumerate(points):
        is_solved = point["status"] == "optimal"
        if times:
            point["periods"] = parts[at * len(times) : (at + 1) * len(times)] if is_solved else None
        if times or not is_solved:
            point |= dict.fromkeys(SET_POINTS)
    return {
        "dimensions": list(results["status"].dims),
        "counts": dict(Counter(point["status"] for point in points)),
        "points": points,
        "warnings": results.attrs["warnings"].splitlines(),
    }


def write_sweep(results: xr.Dataset, folder: Path) -> None:
    wide = [
        pd.DataFrame(_by_point(results, name), columns=[f"{name}:{label}" for label in results[dim].values])
        for name, dim in SET_POINTS.items()
    ]
    rows = _rows(results)
    if times := _period_times(results):
        rows = rows.merge(pd.DataFrame({"period": times}), how="cross")
    write_csv(pd.concat([rows, *wide], axis=1), folder / "sweep.csv")
    # netCDF takes a slash for a group, and a farm's name may hold one.
    stored = results.rename({dim: str(dim).replace("/", "_") for dim in results.dims if "/" in str(dim)})
    write_bytes(folder / "sweep.nc", netcdf_bytes({"/": stored}))


def _period_times(results: xr.Dataset) -> list[Any]:
    """The times of the study's own [periods], which index its set-points. Empty if it has none."""
    has_periods = results["dispatch"].ndim > results["status"].ndim + 1
    return list(map(iso_time, results["period"].values)) if has_periods else []


def _by_point(results: xr.Dataset, name: str) -> np.ndarray:
    """By (point, label), or by (point and period, label)."""
    return results[name].values.reshape(math.prod(results[name].shape[:-1]), results[name].shape[-1])


def _realised(results: xr.Dataset) -> str:
    """How often the actual wind broke a limit, over the periods, for each combination of the grid's values."""
    if "violation" not in results:
        return ""
    shares = results[["violation", "violation_widened"]].weighted(results["instants"].fillna(0)).mean("period")
    totals = shares.assign(
        periods=results["violated"].count("period"),
        violated=results["violated"].sum("period"),
        epsilon=results["epsilon"].fillna(0).max("period"),
    )
    dims = [str(dim) for dim in totals["periods"].dims]
    frame = (totals.to_dataframe(dims) if dims else totals.expand_dims("all").to_dataframe()).reset_index()
    columns = {dim: [_label(label) for label in frame[dim]] for dim in dims} | {
        "periods tested": _numbers(frame["periods"], ",.0f"),
        "violated": _numbers(frame["violated"], ",.0f"),
        "share of instants": _numbers(frame["violation"], ".1%"),
    }
    if (results["overload"] > 0).any():
        columns["past widened limits"] = _numbers(frame["violation_widened"], ".1%")
    columns["largest ε"] = _numbers(frame["epsilon"].replace(0, np.nan), ".1%")
    return _table("Limits broken by the wind that came", columns, "the first")


def placement_text(links: xr.Dataset) -> str:
    rows = _rows(links)
    columns = {
        "new link": list(rows["candidate"]),
        "MW": ["-", *_numbers(rows["capacity"][1:], ",.6g")],
        "status": _statuses(rows),
        "objective": _numbers(rows["objective"]),
    }
    if (rows["overload"] > 0).any():
        columns["overload MW"] = _numbers(rows["overload"])
    columns |= {"saving": _numbers(rows["saving"]), "cost rank": _numbers(rows["saving_rank"], ".0f")}
    if rows["hosting"].notna().any():
        columns |= {
            "wind factor": _numbers(rows["hosting"], ".3f"),
            "extra MW": _numbers(rows["extra_wind"], "+z,.1f"),
            "wind rank": _numbers(rows["hosting_rank"], ".0f"),
        }
    notes = paragraph(" ".join(_notes(rows, links.attrs["forecast"], links.attrs["ceiling"])))
    places = [f"candidate {name}" for name in rows["candidate"]]
    return sections(_table("Each link added alone", columns), notes, _failures(rows, places))


def placement_data(links: xr.Dataset) -> dict[str, Any]:
    totals = {name: _plain(links.attrs[name]) for name in ("forecast", "ceiling")}
    return {"candidates": _plain_rows(_rows(links)), **totals, "warnings": links.attrs["warnings"].splitlines()}


def write_placement(links: xr.Dataset, folder: Path) -> None:
    from pscopf.experiments.figures import placement_figure

    write_csv(_rows(links), folder / "place.csv")
    with replacing(folder / "place.png") as scratch:
        placement_figure(links).savefig(scratch, dpi=150)


def _notes(rows: pd.DataFrame, forecast: float, ceiling: float) -> list[str]:
    hosting = rows["hosting"]
    if np.isnan(rows["objective"][0]):
        notes = ["Without a new link there is no dispatch, and so no saving: links are ranked by their objective."]
    else:
        penalty = " and includes the overload penalty" if (rows["overload"] > 0).any() else ""
        notes = [f"The saving is per hour{penalty}."]
    if hosting.notna().any():
        notes.append(
            "The wind factor is the largest on the farms' forecasts, capacities and errors that needs no "
            f"overload; 1 is the study's {forecast:,.6g} MW of forecast."
        )
        if (hosting.isna() & rows["status"].isin(["optimal", "infeasible"])).any():
            notes.append("Where it is missing, no amount of wind is secure.")
    elif forecast and rows["status"].isin(["optimal", "infeasible"]).all():
        notes.append("No amount of wind is hosted without overload, with or without any one of these links.")
    if not np.isnan(ceiling):
        notes.append(f"With no line limits, demand and the generators would allow {ceiling:.3f}.")
    return notes


def _rows(results: xr.Dataset) -> pd.DataFrame:
    """A row for each run, point or link, without the set-points that have a dimension of their own."""
    dims = results["status"].dims
    return results.drop_dims(set(results.dims) - set(dims)).to_dataframe(dims).reset_index()


def _table(title: str, columns: dict[str, list[str]], order: str = "") -> str:
    """With `order`, which says what rows are shown, a long table is cut short."""
    rows = list(zip(*columns.values(), strict=True))
    return table(title, list(columns), rows[:_MOST_ROWS] if order else rows, len(rows), order)


def _plain_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(key): _plain(value) for key, value in row.items()} for row in frame.to_dict("records")]


def _plain(value: Any) -> Any:
    """For strict JSON."""
    return value.isoformat() if isinstance(value, pd.Timestamp) else plain(value)


def _numbers(values: pd.Series, form: str = "z,.2f") -> list[str]:
    return ["-" if np.isnan(value) else format(value, form) for value in values]


def _statuses(points: pd.DataFrame) -> list[str]:
    return [
        f"optimal, {security.upper()}" if status == "optimal" and security != "secure" else status
        for status, security in zip(points["status"], points["security"], strict=True)
    ]


def _failures(points: pd.DataFrame, places: list[str]) -> str:
    failed = np.flatnonzero(points["status"].isin(["failed", "time_limit"]))
    lines = [paragraph(f"At {places[at]}: {points['message'].iloc[at]}") for at in failed[:_MOST_FAILURES]]
    if len(failed) > _MOST_FAILURES:
        lines.append(f"{len(failed) - _MOST_FAILURES:,} more failed. --json and --out give each one's message.")
    return "\n".join(lines)


def _label(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return time_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


# By command: how its Dataset is written to a folder, as JSON, and as text.
VIEWS = {"sweep": (write_sweep, sweep_data, sweep_text), "place": (write_placement, placement_data, placement_text)}
