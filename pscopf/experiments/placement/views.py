"""Ranked links as text, JSON and CSV."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.experiments.sweeps.views import failures, numbers, plain_rows, statuses
from pscopf.results import layout
from pscopf.results.csv_files import write_csv


def placement_text(links: xr.Dataset) -> str:
    rows = _rows(links)
    columns = {
        "new link": list(rows["candidate"]),
        "MW": ["-", *numbers(rows["capacity"][1:], ",.6g")],
        "status": statuses(rows),
        "objective": numbers(rows["objective"]),
    }
    if (rows["overload"] > 0).any():
        columns["overload MW"] = numbers(rows["overload"])
    columns |= {"saving": numbers(rows["saving"]), "cost rank": numbers(rows["saving_rank"], ".0f")}
    if rows["hosting"].notna().any():
        columns |= {
            "wind factor": numbers(rows["hosting"], ".3f"),
            "extra MW": numbers(rows["extra_wind"], "+z,.1f"),
            "wind rank": numbers(rows["hosting_rank"], ".0f"),
        }
    table = layout.table("Each link added alone", list(columns), list(zip(*columns.values(), strict=True)))
    notes = layout.paragraph(" ".join(_notes(rows, links.attrs["forecast"], links.attrs["ceiling"])))
    return layout.sections(table, notes, failures(rows, [f"candidate {name}" for name in rows["candidate"]]))


def placement_data(links: xr.Dataset) -> dict[str, Any]:
    (totals,) = plain_rows(pd.DataFrame([{name: links.attrs[name] for name in ("forecast", "ceiling")}]))
    return {"candidates": plain_rows(_rows(links)), **totals, "warnings": links.attrs["warnings"].splitlines()}


def write_placement(links: xr.Dataset, folder: Path) -> None:
    from pscopf.experiments.placement.plot import write_plot

    write_csv(_rows(links), folder / "place.csv")
    write_plot(links, folder / "place.png")


def _rows(links: xr.Dataset) -> pd.DataFrame:
    return links.to_dataframe().reset_index()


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
