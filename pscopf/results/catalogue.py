"""Every quantity of a result, declared once. Each control brings its own, and the rest are here."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from pscopf.grid.network import Network
from pscopf.model.controls import CONTROLS
from pscopf.model.quantities import Arrays, Plan, Quantity
from pscopf.study.schema import Study

_GRID = (
    Quantity("flow", "line", "MW", "In the intact grid, at the forecast.", "loading/*/flow"),
    Quantity("worst_flow", "line", "MW", "The worst in any state, after corrections.", "loading/*/worst_flow"),
    Quantity("loading", "line", "1", "`worst_flow` as a fraction of the rating.", "loading/*/loading", absent=np.nan),
    Quantity("loading_outage", "line", "", "The outage that causes it.", "loading/*/outage", absent=""),
    Quantity(
        "immediate_loading",
        "line",
        "1",
        "The worst fraction of the emergency rating, before corrections.",
        "loading/*/immediate",
        absent=np.nan,
    ),
    Quantity("interface_flow", "interface", "MW", "In the intact grid, at the forecast.", "interfaces/*/flow"),
    Quantity("interface_worst", "interface", "MW", "The worst in any state, after corrections.", "interfaces/*/worst"),
    Quantity("interface_outage", "interface", "", "The outage that causes it.", "interfaces/*/outage", absent=""),
    Quantity("dark_load", "outage", "MW", "The load that the outage de-energises.", sparse=True),
    Quantity("overload", "limit", "MW", "How far the limit is widened.", "overloads"),
    Quantity("overload_outage", "limit", "", "The outage that causes it.", "", absent=""),
)
_PRICES = (
    Quantity("price", "bus", "cost/MWh", "The locational marginal price (LMP).", "prices/*/price", absent=np.nan),
    Quantity("price_energy", "bus", "cost/MWh", "The area's demand-weighted mean.", "prices/*/energy", absent=np.nan),
    Quantity("price_congestion", "bus", "cost/MWh", "The price less that mean.", "prices/*/congestion", absent=np.nan),
    Quantity("binding_limit", "binding", "", "A limit that binds; the dearest is first.", "binding/#/limit"),
    Quantity("binding_outage", "binding", "", "After which outage.", "binding/#/outage"),
    Quantity("binding_side", "binding", "", "`upper` or `lower`.", "binding/#/side"),
    Quantity("binding_phase", "binding", "", "`intact`, `corrected` or `immediate`.", "binding/#/phase"),
    Quantity("binding_bound", "binding", "MW", "The value at which it binds.", ""),
    Quantity("shadow_price", "binding", "cost/MWh", "The saving from one more MW.", "binding/#/price"),
    Quantity("part_cost", "part", "cost/h", "What the cost consists of.", ""),
)
_UNCERTAINTY = (
    Quantity("samples", "sample farm", "MW", "The forecast errors that built the result.", ""),
    Quantity("box_lower", "farm", "MW", "The lowest error covered, where the set is a box.", "box/lower"),
    Quantity("box_upper", "farm", "MW", "The highest error covered.", "box/upper"),
    Quantity("support", "sample", "", "Whether it decides `full-scenario`.", ""),
    Quantity("discarded_at", "sample", "", "The step at which `discarding` left it out, or 0.", ""),
    Quantity("path_objective", "step", "cost/h", "The objective after each step of `discarding`.", "path/#/objective"),
    Quantity("path_lower", "step farm", "MW", "The box's lower faces then.", "path/#/lower"),
    Quantity("path_upper", "step farm", "MW", "Its upper faces.", "path/#/upper"),
    Quantity("rung_objective", "rung", "cost/h", "The objective of each candidate tested.", "ladder/#/objective"),
    Quantity("rung_violations", "rung", "", "The test samples that broke a limit.", "ladder/#/violations"),
    Quantity("rung_risk", "rung", "1", "The fraction of test samples that did.", "ladder/#/risk"),
    Quantity("rung_passed", "rung", "", "Whether it passed.", "ladder/#/passed"),
    Quantity("rung_chosen", "rung", "", "Whether it is the answer.", "ladder/#/chosen"),
)
# Only the whole of several periods has these in its `data`.
_BY_PERIOD = (
    Quantity("status", "period", "", "`optimal` or `infeasible`.", ""),
    Quantity("secure", "period", "", "Whether its verdict is secure.", ""),
    Quantity("objective", "period", "cost/h", "The cost, plus the overload penalty.", ""),
    Quantity("cost", "period", "cost/h", "All that is paid.", ""),
    Quantity("hours", "period", "", "How long it lasts.", ""),
    Quantity("weight", "period", "", "Of its cost in the total.", ""),
)
CONTROLLED = tuple(quantity for control in CONTROLS for quantity in control.quantities)
QUANTITIES = {each.name: each for each in (*CONTROLLED, *_GRID, *_PRICES, *_UNCERTAINTY, *_BY_PERIOD)}


def dataset(arrays: Arrays) -> xr.Dataset:
    """Whatever is no quantity is a dimension's labels."""
    return xr.Dataset(
        {name: (QUANTITIES[name].dims.split() if name in QUANTITIES else name, arrays[name]) for name in arrays}
    )


def component_labels(network: Network, study: Study) -> Arrays:
    by_control = (control.coordinates(network, study) for control in CONTROLS)
    return {dim: items for each in by_control for dim, items in each.items()} | network.coordinates


def completed(arrays: Arrays) -> Arrays:
    """With every control's quantities, also where the control does nothing, or is newer than a stored result."""
    for quantity in CONTROLLED:
        if quantity.name not in arrays:
            shape = [len(arrays[dim]) for dim in quantity.dims.split()]
            absent = np.full(shape, quantity.absent, object if quantity.absent == "" else None)
            arrays = arrays | {quantity.name: absent}
    return arrays


def as_json(plan: Plan | None, keys: Collection[str] | None = None) -> dict[str, Any]:
    """Each quantity in its places, under all the keys or some. A key is None where the plan has nothing for it."""
    tree: dict[str, Any] = {}
    for quantity in QUANTITIES.values():
        for key, *path in (place.split("/") for place in quantity.json_places):
            if keys is None or key in keys:
                tree.setdefault(key, None)
                if plan and quantity.name in plan.data:
                    tree[key] = _placed(tree[key], path, quantity, plan)
    return tree


def plain(value: Any) -> Any:
    """Strict JSON has no NaN, and a negative zero only puzzles."""
    return (value + 0.0 if np.isfinite(value) else None) if isinstance(value, float) else value


def _placed(branch: Any, path: list[str], quantity: Quantity, plan: Plan) -> Any:
    """The branch of the JSON with one more quantity in it. The first in a list or a table decides its items."""
    values, dims = plan.values(quantity.name), quantity.dims.split()
    match path:
        case []:
            return _by_label(values, [plan.values(dim) for dim in dims], quantity)
        case ["#", field]:
            others = [plan.values(dim) for dim in dims[1:]]
            pairs = zip(branch or [{}] * len(values), values, strict=True)
            return [item | {field: _by_label(value, others, quantity)} for item, value in pairs]
        case ["*", field]:
            column = _by_label(values, [plan.values(dims[0])], quantity)
            items = {label: {} for label in column} if branch is None else branch
            for label, item in items.items():
                item[field] = column[label] if column[label] != "" else None
            return items
    return (branch or {}) | {path[0]: _placed(None, path[1:], quantity, plan)}


def _by_label(values: Any, labels: list[np.ndarray], quantity: Quantity) -> Any:
    if not labels:
        return plain(values.item() if isinstance(values, np.generic) else values)
    kept = np.arange(len(values))
    if quantity.sparse:
        is_there = np.isfinite(values) & (values != quantity.absent)
        kept = np.flatnonzero(is_there.any(axis=tuple(range(1, values.ndim))))
    names, values = map(str, labels[0][kept].tolist()), values[kept]
    if values.ndim > 1 or values.dtype == object:
        return dict(zip(names, (_by_label(value, labels[1:], quantity) for value in values), strict=True))
    if values.dtype.kind == "f":  # as `plain`, all at once
        values = np.where(np.isfinite(values), values + 0.0, np.array(None))
    return dict(zip(names, values.tolist(), strict=True))
