"""Results as plain dictionaries, for JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pscopf.answer.answer import Answer
from pscopf.report.wording import guarantee

if TYPE_CHECKING:
    from pscopf.verification.validation import Validation

# Present in every answer; null when there is no dispatch.
_SOLVED = ("dispatch", "hvdc", "corrective", "overloads", "policy", "binding", "prices", "reserves", "loading")


def answer_data(answer: Answer) -> dict[str, Any]:
    data = answer.data
    if answer.periods:
        periods = [{"time": str(own.time), **answer_data(own)} for own in answer.periods]
        return {name: getattr(answer, name) for name in ("status", "secure", "objective", "cost")} | {
            "periods": periods
        }
    box = {side: _by_label(data[f"box_{side}"]) for side in ("lower", "upper")} if "box_lower" in data else None
    return {
        "status": answer.status,
        "secure": answer.secure,
        "formulation": answer.study.formulation_name,
        "solver": answer.study.solver.name,
        "objective": answer.objective,
        "cost": answer.cost,
        "guarantee": guarantee(answer) if answer.status == "optimal" else None,
        **(_solved(answer) if answer.status == "optimal" else dict.fromkeys(_SOLVED)),
        "box": box,
        "certificate": answer.certificate and asdict(answer.certificate),
        "path": _path(data) if "path_objective" in data else None,
        "outages": {
            "count": data.sizes["outage"] - 1,
            **{name: data[name].values.tolist() for name in ("shed", "skipped")},
            "excluded": list(answer.study.security.exclude),
        },
        "diagnosis": answer.diagnosis and asdict(answer.diagnosis),
        "warnings": list(answer.warnings),
        "size": answer.size,
        "seconds": answer.seconds,
    }


def validation_data(validation: Validation) -> dict[str, Any]:
    scalars = ("samples", "violations", "probability", "interval", "epsilon", "states", "widened", "warnings")
    tables = {name: getattr(validation, name).reset_index().to_dict("records") for name in ("limits", "outages")}
    return {name: getattr(validation, name) for name in scalars} | tables


def records(table: xr.Dataset) -> list[dict[str, Any]]:
    """One dictionary for each entry of a one-dimensional Dataset."""
    columns = {str(name): map(_number, values.values.tolist()) for name, values in table.data_vars.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _solved(answer: Answer) -> dict[str, Any]:
    data = answer.data
    binding = {"limit": "binding_limit", "outage": "binding_outage", "side": "binding_side", "price": "shadow_price"}
    reserves = {name: f"reserve_{name}" for name in ("up", "up_outage", "down", "down_outage")}
    return {
        "dispatch": _by_label(answer.dispatch),
        "hvdc": _by_label(answer.hvdc),
        "corrective": _without_zeros(answer.corrective),
        "overloads": _by_label(answer.overloads),
        "policy": {"shares": _by_label(data["share"]), "link_gain": _without_zeros(data["link_gain"])},
        "binding": _rows(data, binding),
        "prices": _keyed(data, "bus", {"price": "price", "energy": "price_energy", "congestion": "price_congestion"}),
        "reserves": _keyed(data, "generator", reserves),
        "loading": _keyed(
            data, "line", {"flow": "flow", "worst_flow": "worst_flow", "loading": "loading", "outage": "loading_outage"}
        ),
    }


def _path(data: xr.Dataset) -> list[dict[str, Any]]:
    farms, discarded_at = data["farm"].values.tolist(), data["discarded_at"].values
    return [
        {
            "objective": _number(objective),
            "removed": np.flatnonzero(discarded_at == step).tolist() if step else [],
            **{
                side: dict(zip(farms, data[f"path_{side}"].values[step].tolist(), strict=True))
                for side in ("lower", "upper")
            },
        }
        for step, objective in enumerate(data["path_objective"].values.tolist())
    ]


def _number(value: Any) -> Any:
    """Strict JSON has no NaN, and a negative zero only puzzles."""
    return (value + 0.0 if np.isfinite(value) else None) if isinstance(value, float) else value


def _by_label(values: xr.DataArray) -> dict[str, Any]:
    return dict(zip(map(str, values[values.dims[0]].values), map(_number, values.values.tolist()), strict=True))


def _without_zeros(table: xr.DataArray) -> dict[str, dict[str, float]]:
    (rows, columns), values = (table[dim].values for dim in table.dims), table.values
    nested: dict[str, dict[str, float]] = {}
    for row, column in np.argwhere(values):
        nested.setdefault(rows[row], {})[columns[column]] = float(values[row, column])
    return nested


def _rows(data: xr.Dataset, names: dict[str, str]) -> list[dict[str, Any]]:
    return records(xr.Dataset({key: data[name].variable for key, name in names.items()}))


def _keyed(data: xr.Dataset, dim: str, names: dict[str, str]) -> dict[str, dict[str, Any]]:
    return dict(zip(map(str, data[dim].values), _rows(data, names), strict=True))
