"""Results as plain dictionaries, for JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pscopf.results.answer import Answer
from pscopf.results.wording import guarantee, verdict
from pscopf.results.words import iso_time

if TYPE_CHECKING:
    from pscopf.verification.validation import Validation

# Present in every answer; null when there is no dispatch, or when each period has its own.
_SOLVED = """dispatch hvdc corrective overloads policy binding prices reserves loading shift wind caps shedding
    redispatch wind_redispatch corrective_generation corrective_shift spill moves dark_load interfaces
    storage""".split()  # noqa: SIM905
_LADDER = ("objective", "violations", "risk", "passed", "chosen")


def answer_data(answer: Answer) -> dict[str, Any]:
    data, solved, is_single = answer.data, answer.status == "optimal", not answer.periods
    has_box = is_single and "box_lower" in data
    return {
        **({} if answer.time is None else {"time": iso_time(answer.time), "hours": float(answer.hours)}),
        "status": answer.status,
        "secure": answer.secure,
        "security": answer.security,
        "verdict": verdict(answer),
        "findings": [finding.to_dict() for finding in answer.findings],
        "formulation": answer.study.formulation_name,
        "solver": answer.study.solver.name,
        "objective": answer.objective,
        "cost": answer.cost,
        "cost_parts": cost_parts(answer) if solved else None,
        "proved": answer.proved if solved else None,
        "guarantee": guarantee(answer) if solved else None,
        **(_solved(answer) | _operation(answer) if solved and is_single else dict.fromkeys(_SOLVED)),
        "box": {side: _by_label(data[f"box_{side}"]) for side in ("lower", "upper")} if has_box else None,
        "certificate": answer.certificate and asdict(answer.certificate),
        "path": _path(data) if "path_objective" in data else None,
        "ladder": _rows(data, {name: f"rung_{name}" for name in _LADDER}) if "rung" in data else None,
        "outages": {
            "count": data.sizes["outage"] - 1,
            **{name: data[name].values.tolist() for name in ("shed", "skipped")},
            "excluded": list(answer.study.security.exclude),
            "verified": answer.size.get("verified") if is_single else None,
        },
        "diagnosis": answer.diagnosis and asdict(answer.diagnosis),
        "warnings": list(answer.warnings),
        "size": answer.size,
        "seconds": answer.seconds,
        "periods": [answer_data(period) for period in answer.periods] or None,
    }


def cost_parts(answer: Answer) -> dict[str, float]:
    """What the cost is made of, without the parts that are 0."""
    parts = answer.data["part_cost"]
    return _nonzero((parts * answer.data["weight"]).sum("period") if answer.periods else parts)


def validation_data(validation: Validation) -> dict[str, Any]:
    scalars = ("samples", "violations", "probability", "interval", "epsilon", "states", "widened", "warnings")
    tables = {name: getattr(validation, name).reset_index().to_dict("records") for name in ("limits", "outages")}
    periods = [
        {"time": iso_time(time), **validation_data(own)} for time, own in getattr(validation, "periods", {}).items()
    ]
    return {name: getattr(validation, name) for name in scalars} | tables | {"periods": periods or None}


def records(table: xr.Dataset) -> list[dict[str, Any]]:
    """One dictionary for each entry of a one-dimensional Dataset."""
    return _rows(table, {str(name): str(name) for name in table.data_vars})


def _solved(answer: Answer) -> dict[str, Any]:
    data = answer.data
    binding = {"limit": "binding_limit", "outage": "binding_outage", "side": "binding_side", "price": "shadow_price"}
    loading = {"flow": "flow", "worst_flow": "worst_flow", "loading": "loading", "outage": "loading_outage"}
    if "immediate_loading" in data:
        loading["immediate"] = "immediate_loading"
    reserves = {name: f"reserve_{name}" for name in ("up", "up_outage", "down", "down_outage")}
    return {
        "dispatch": _by_label(answer.dispatch),
        "hvdc": _by_label(answer.hvdc),
        "corrective": _without_zeros(answer.corrective),
        "overloads": _by_label(answer.overloads),
        "policy": {"shares": _by_label(data["share"]), "link_gain": _without_zeros(data["link_gain"])},
        "binding": _rows(data, binding | {"phase": "binding_phase"}),
        "prices": _keyed(data, "bus", {"price": "price", "energy": "price_energy", "congestion": "price_congestion"}),
        "reserves": _keyed(data, "generator", reserves),
        "loading": _keyed(data, "line", loading),
    }


def _operation(answer: Answer) -> dict[str, Any]:
    data, redispatch = answer.data, _nonzero(answer.redispatch)
    reasons = {"megawatts": "redispatch", **{name: f"redispatch_{name}" for name in ("cost", "limit", "outage")}}
    moves = _keyed(data, "generator", reasons)
    return {
        "shift": _by_label(answer.shift),
        "wind": _by_label(answer.wind),
        "caps": {farm: cap for farm, cap in _by_label(answer.caps).items() if cap is not None},
        "redispatch": redispatch,
        **{name: _without_zeros(data[name]) for name in ("corrective_generation", "corrective_shift")},
        **{name: _nonzero(data[name]) for name in ("shedding", "spill", "dark_load", "wind_redispatch")},
        "moves": {unit: {key: None if own == "" else own for key, own in moves[unit].items()} for unit in redispatch},
        "interfaces": _keyed(data, "interface", {name: f"interface_{name}" for name in ("flow", "worst", "outage")}),
        "storage": _keyed(data, "store", {name: name for name in ("charge", "discharge", "level")}),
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


def _nonzero(values: xr.DataArray) -> dict[str, float]:
    return {label: value for label, value in _by_label(values).items() if value}


def _without_zeros(table: xr.DataArray) -> dict[str, dict[str, float]]:
    (rows, columns), values = (table[dim].values for dim in table.dims), table.values
    nested: dict[str, dict[str, float]] = {}
    for row, column in np.argwhere(values):
        nested.setdefault(rows[row], {})[columns[column]] = float(values[row, column])
    return nested


def _rows(data: xr.Dataset, names: dict[str, str]) -> list[dict[str, Any]]:
    columns = [map(_number, data.variables[name].values.tolist()) for name in names.values()]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _keyed(data: xr.Dataset, dim: str, names: dict[str, str]) -> dict[str, dict[str, Any]]:
    return dict(zip(map(str, data[dim].values), _rows(data, names), strict=True))
