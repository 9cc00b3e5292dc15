"""An answer as a folder of CSV tables.

Every table is always written, if only as its header, or else removed, so that none is left over from an earlier result.
"""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pscopf.model.quantities import Arrays, Table, read
from pscopf.results.answer import Answer
from pscopf.results.destinations import Destination, make_folder, require_folder, write_csv
from pscopf.results.forwarding import forwardable
from pscopf.results.tables import ONE_PERIOD
from pscopf.results.timeline import totals
from pscopf.results.verdict import coverage, deenergised_load, guarantee, verdict
from pscopf.study.schema import input_paths
from pscopf.verification.ac import findings
from pscopf.words import iso_time

_TOTALS = ["status", "secure", "hours", "weight", "objective", "cost", "demand_mw", "moved_up_mw", "moved_down_mw"]
_TOTALS += ["spill_mw", "shedding_mw", "overload_mw", "stored_mwh", "loading", "epsilon", "security"]


def _declared(table: Table, answer: Answer) -> Arrays:
    """A quantity that the answer lacks is NaN beside the network's own columns."""
    columns = {column.csv: read(column.source, answer) for column in table.columns if column.csv}
    count = len(next(iter(columns.values())))
    rows = np.flatnonzero(~np.isnan(read(table.size, answer))) if table.sparse else np.arange(count)
    return {header: values[rows] if len(values) else np.full(len(rows), np.nan) for header, values in columns.items()}


def _outages(answer: Answer) -> Arrays:
    checked, shed, skipped = (answer.values(name).tolist() for name in ("outage", "shed", "skipped"))
    splits = set(shed)
    treatment = ["shed" if label in splits else "checked" for label in checked[1:]]
    lost_load = answer.values("dark_load")[1:].tolist() or [np.nan] * len(treatment)
    return {
        "outage": checked[1:] + skipped,
        "treatment": treatment + ["skipped"] * len(skipped),
        "dark_load_mw": lost_load + [np.nan] * len(skipped),
    }


def _by_farm(answer: Answer, name: str, suffix: str) -> Arrays:
    farms = answer.network.farms.label
    values = answer.values(name) if name in answer.data else np.zeros((0, len(farms)))
    return {f"{farm}_{suffix}": column for farm, column in zip(farms, values.T, strict=True)}


def _samples(answer: Answer) -> Arrays:
    marks = {name: answer.values(name) if name in answer.data else np.nan for name in ("discarded_at", "support")}
    return {"sample": np.arange(len(answer.values("samples"))), **_by_farm(answer, "samples", "error_mw"), **marks}


def _path(answer: Answer) -> Arrays:
    faces = _by_farm(answer, "path_lower", "lower_mw") | _by_farm(answer, "path_upper", "upper_mw")
    return {"step": answer.values("step"), "objective": answer.values("path_objective"), **faces}


_BY_PERIOD: dict[str, Callable[[Answer], Arrays | pd.DataFrame]] = {
    "totals.csv": lambda period: totals(period)[_TOTALS],
    **{f"{table.file}.csv": partial(_declared, table) for table in ONE_PERIOD if table.file},
    "outages.csv": _outages,
    "samples.csv": _samples,
    "path.csv": _path,
}
AC_TABLES = {f"ac_{name}.csv": name for name in findings.TABLES}
TABLES = ("summary.csv", "findings.csv", *_BY_PERIOD, *AC_TABLES)


def write_tables(answer: Answer, folder: Destination) -> None:
    require_folder(folder, TABLES, input_paths(answer.study))
    make_folder(folder)
    write_csv(pd.DataFrame(_summary(answer), columns=["key", "value"]), Path(folder) / "summary.csv")
    write_csv(findings_table(answer), Path(folder) / "findings.csv")
    for name, build in _BY_PERIOD.items():
        frames = [pd.DataFrame(build(period)) for period in answer.each_period]
        if answer.periods:
            for frame, period in zip(frames, answer.periods, strict=True):
                frame.insert(0, "period", iso_time(period.time))
        write_csv(pd.concat([frame for frame in frames if len(frame)] or frames[:1]), Path(folder) / name)
    write_ac_tables(answer, folder)


def write_ac_tables(answer: Answer, folder: Destination) -> None:
    for file, name in AC_TABLES.items():
        if answer.ac and (answer.ac.rounds or name != "wind"):
            columns = [field.name for field in fields(findings.TABLES[name])]
            write_csv(pd.DataFrame(map(vars, getattr(answer.ac, name)), columns=columns), Path(folder) / file)
        else:  # An earlier dispatch's would pass for this one's.
            (Path(folder) / file).unlink(missing_ok=True)


def findings_table(answer: Answer) -> pd.DataFrame:
    rows = [finding.to_dict() for finding in forwardable(answer).findings]
    return pd.DataFrame(rows, columns=["code", "effect", "message"])


def _summary(answer: Answer) -> list[tuple[str, object]]:
    certificate = asdict(answer.certificate) if answer.certificate else {}
    return [
        ("status", answer.status),
        ("secure", answer.secure),
        ("security", answer.security),
        ("verdict", verdict(answer)),
        ("guarantee", guarantee(answer)),
        ("formulation", answer.study.formulation_name),
        ("solver", answer.study.solver.name),
        ("objective", answer.objective),
        ("cost", answer.cost),
        *([("gap", answer.gap)] if answer.gap is not None else []),
        *certificate.items(),
        ("dark_load", deenergised_load(answer)),
        *(("coverage", sentence) for sentence in coverage(answer)),
        *(("cure", cure) for cure in (answer.diagnosis.cures if answer.diagnosis else ())),
        *(("warning", warning) for warning in forwardable(answer).warnings),
    ]
