"""One period's tables that list what the solve found: moves, corrections, limits, outages and samples."""

import numpy as np

from pscopf.results.answer import Answer
from pscopf.results.spreadsheets.components import Table, found


def moves(answer: Answer) -> Table:
    units = answer.network.generators
    moved = np.flatnonzero(answer.redispatch.values) if answer.status == "optimal" else np.zeros(0, np.intp)
    reasons = {name: f"redispatch_{name}" for name in ("cost", "limit", "outage")}
    columns = {"generator": units.label, "name": units.name, "schedule_mw": units.schedule}
    columns |= found(answer, np.zeros(0), move_mw="redispatch", **reasons)
    return {header: values[moved] for header, values in columns.items()}


def costs(answer: Answer) -> Table:
    return found(answer, [], part="part", cost="part_cost")


def ladder(answer: Answer) -> Table:
    names = ("objective", "violations", "risk", "passed", "chosen")
    return found(answer, [], rung="rung", **{name: f"rung_{name}" for name in names})


def nonzero(answer: Answer, name: str, rows: str, columns: str, header: str) -> Table:
    data = answer.data
    values = data[name].values if name in data else np.zeros((0, 0))
    row, column = np.nonzero(values)
    return {rows: data[rows].values[row], columns: data[columns].values[column], header: values[row, column]}


def binding(answer: Answer) -> Table:
    return found(
        answer,
        [],
        limit="binding_limit",
        outage="binding_outage",
        side="binding_side",
        bound_mw="binding_bound",
        shadow_price="shadow_price",
        phase="binding_phase",
    )


def overloads(answer: Answer) -> Table:
    if answer.diagnosis is None:
        return found(answer, [], limit="limit", outage="overload_outage", overload_mw="overload")
    headers = {"limit": "limit", "outage": "outage", "overload_mw": "megawatts"}
    return {header: [getattr(item, name) for item in answer.diagnosis.unmet] for header, name in headers.items()}


def outages(answer: Answer) -> Table:
    checked, shed, skipped = (answer.data[name].values.tolist() for name in ("outage", "shed", "skipped"))
    splits = set(shed)
    treatment = ["shed" if label in splits else "checked" for label in checked[1:]]
    dark = answer.data["dark_load"].values[1:].tolist() if "dark_load" in answer.data else [np.nan] * len(treatment)
    return {
        "outage": checked[1:] + skipped,
        "treatment": treatment + ["skipped"] * len(skipped),
        "dark_load_mw": dark + [np.nan] * len(skipped),
    }


def _by_farm(answer: Answer, name: str, suffix: str) -> Table:
    farms = answer.network.farms.label
    values = answer.data[name].values if name in answer.data else np.zeros((0, len(farms)))
    return {f"{farm}_{suffix}": column for farm, column in zip(farms, values.T, strict=True)}


def samples(answer: Answer) -> Table:
    return {
        "sample": np.arange(answer.data.sizes.get("sample", 0)),
        **_by_farm(answer, "samples", "error_mw"),
        **found(answer, discarded_at="discarded_at", support="support"),
    }


def path(answer: Answer) -> Table:
    return {
        **found(answer, [], step="step", objective="path_objective"),
        **_by_farm(answer, "path_lower", "lower_mw"),
        **_by_farm(answer, "path_upper", "upper_mw"),
    }
