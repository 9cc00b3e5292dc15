"""An answer as a folder of CSV tables.

Every table is always written, if only as its header, so that none is left over from an earlier result.
"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.answer.answer import Answer
from pscopf.answer.forwarding import forwardable
from pscopf.report.csv_files import write_csv
from pscopf.report.destinations import Destination, make_folder, require_folder
from pscopf.report.wording import coverage, guarantee, verdict
from pscopf.study.files import input_paths

Table = dict[str, Any]  # header: values


def write_tables(answer: Answer, folder: Destination) -> None:
    require_folder(folder, TABLES, input_paths(answer.study))
    make_folder(folder)
    for name, build in TABLES.items():
        write_csv(pd.DataFrame(build(answer)), Path(folder) / name)


def _found(answer: Answer, missing: Any = np.nan, **variables: str) -> Table:
    """Columns from the answer's data, by header."""
    data = answer.data
    return {header: data[name].values if name in data else missing for header, name in variables.items()}


def _summary(answer: Answer) -> Table:
    certificate = asdict(answer.certificate) if answer.certificate else {}
    rows = [
        ("status", answer.status),
        ("secure", answer.secure),
        ("verdict", verdict(answer)),
        ("guarantee", guarantee(answer)),
        ("formulation", answer.study.formulation_name),
        ("solver", answer.study.solver.name),
        ("objective", answer.objective),
        ("cost", answer.cost),
        *certificate.items(),
        *(("coverage", sentence) for sentence in coverage(answer)),
        *(("cure", cure) for cure in (answer.diagnosis.cures if answer.diagnosis else ())),
        *(("warning", warning) for warning in forwardable(answer).warnings),
    ]
    return {"key": [key for key, _ in rows], "value": [value for _, value in rows]}


def _generators(answer: Answer) -> Table:
    units = answer.network.generators
    return {
        "generator": units.label,
        "name": units.name,
        "bus": answer.network.buses.label[units.bus],
        "minimum_mw": units.minimum,
        "maximum_mw": units.maximum,
        **_found(
            answer,
            dispatch_mw="dispatch",
            reserve_up_mw="reserve_up",
            reserve_up_outage="reserve_up_outage",
            reserve_down_mw="reserve_down",
            reserve_down_outage="reserve_down_outage",
            wind_share="share",
        ),
    }


def _branches(answer: Answer, header: str, group: Any) -> Table:
    bus = answer.network.buses.label
    return {header: group.label, "name": group.name, "from_bus": bus[group.from_bus], "to_bus": bus[group.to_bus]}


def _lines(answer: Answer) -> Table:
    lines = answer.network.lines
    return {
        **_branches(answer, "line", lines),
        "rating_mw": lines.rating,
        **_found(
            answer, flow_mw="flow", worst_flow_mw="worst_flow", loading="loading", loading_outage="loading_outage"
        ),
    }


def _links(answer: Answer) -> Table:
    links = answer.network.links
    limits = {"minimum_mw": links.minimum, "maximum_mw": links.maximum}
    return _branches(answer, "hvdc", links) | limits | _found(answer, setpoint_mw="setpoint")


def _buses(answer: Answer) -> Table:
    buses = answer.network.buses
    prices = _found(answer, price="price", price_energy="price_energy", price_congestion="price_congestion")
    return {"bus": buses.label, "name": buses.name, "demand_mw": answer.network.demand, **prices}


def _farms(answer: Answer) -> Table:
    farms = answer.network.farms
    return {
        "farm": farms.label,
        "bus": answer.network.buses.label[farms.bus],
        "forecast_mw": farms.forecast,
        "capacity_mw": farms.capacity,
        **_found(answer, error_lower_mw="box_lower", error_upper_mw="box_upper"),
    }


def _nonzero(answer: Answer, name: str, rows: str, columns: str, header: str) -> Table:
    data = answer.data
    values = data[name].values if name in data else np.zeros((0, 0))
    row, column = np.nonzero(values)
    return {rows: data[rows].values[row], columns: data[columns].values[column], header: values[row, column]}


def _binding(answer: Answer) -> Table:
    return _found(
        answer,
        [],
        limit="binding_limit",
        outage="binding_outage",
        side="binding_side",
        bound_mw="binding_bound",
        shadow_price="shadow_price",
    )


def _overloads(answer: Answer) -> Table:
    if answer.diagnosis is None:
        return _found(answer, [], limit="limit", outage="overload_outage", overload_mw="overload")
    headers = {"limit": "limit", "outage": "outage", "overload_mw": "megawatts"}
    return {header: [getattr(item, name) for item in answer.diagnosis.unmet] for header, name in headers.items()}


def _outages(answer: Answer) -> Table:
    checked, shed, skipped = (answer.data[name].values.tolist() for name in ("outage", "shed", "skipped"))
    splits = set(shed)
    treatment = ["shed" if label in splits else "checked" for label in checked[1:]]
    return {"outage": checked[1:] + skipped, "treatment": treatment + ["skipped"] * len(skipped)}


def _by_farm(answer: Answer, name: str, suffix: str) -> Table:
    farms = answer.network.farms.label
    values = answer.data[name].values if name in answer.data else np.zeros((0, len(farms)))
    return {f"{farm}_{suffix}": column for farm, column in zip(farms, values.T, strict=True)}


def _samples(answer: Answer) -> Table:
    return {
        "sample": np.arange(answer.data.sizes.get("sample", 0)),
        **_by_farm(answer, "samples", "error_mw"),
        **_found(answer, discarded_at="discarded_at", support="support"),
    }


def _path(answer: Answer) -> Table:
    return {
        **_found(answer, [], step="step", objective="path_objective"),
        **_by_farm(answer, "path_lower", "lower_mw"),
        **_by_farm(answer, "path_upper", "upper_mw"),
    }


TABLES: dict[str, Callable[[Answer], Table]] = {
    "summary.csv": _summary,
    "generators.csv": _generators,
    "lines.csv": _lines,
    "links.csv": _links,
    "buses.csv": _buses,
    "farms.csv": _farms,
    "corrections.csv": lambda answer: _nonzero(answer, "correction", "outage", "hvdc", "correction_mw"),
    "link_gains.csv": lambda answer: _nonzero(answer, "link_gain", "hvdc", "farm", "gain"),
    "binding.csv": _binding,
    "overloads.csv": _overloads,
    "outages.csv": _outages,
    "samples.csv": _samples,
    "path.csv": _path,
}
