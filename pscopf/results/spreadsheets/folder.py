"""An answer as a folder of CSV tables.

Every table is always written, if only as its header, so that none is left over from an earlier result.
"""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pandas as pd

from pscopf.results.answer import Answer
from pscopf.results.csv_files import write_csv
from pscopf.results.destinations import Destination, make_folder, require_folder
from pscopf.results.forwarding import forwardable
from pscopf.results.period_totals import period_totals
from pscopf.results.spreadsheets import components, findings
from pscopf.results.spreadsheets.components import Table
from pscopf.results.wording import coverage, darkness, guarantee, verdict
from pscopf.results.words import iso_time
from pscopf.study.schema import input_paths


def _after_outages(name: str, columns: str, header: str) -> Callable[[Answer], Table]:
    return partial(findings.nonzero, name=name, rows="outage", columns=columns, header=header)


_BY_PERIOD: dict[str, Callable[[Answer], Table | pd.DataFrame]] = {
    "totals.csv": period_totals,
    "costs.csv": findings.costs,
    "generators.csv": components.generators,
    "moves.csv": findings.moves,
    "lines.csv": components.lines,
    "links.csv": components.links,
    "buses.csv": components.buses,
    "farms.csv": components.farms,
    "shifters.csv": components.shifters,
    "stores.csv": components.stores,
    "interfaces.csv": components.interfaces,
    "corrections.csv": _after_outages("correction", "hvdc", "correction_mw"),
    "generator_corrections.csv": _after_outages("corrective_generation", "corrective_unit", "correction_mw"),
    "shifter_corrections.csv": _after_outages("corrective_shift", "shifter", "correction_degrees"),
    "link_gains.csv": partial(findings.nonzero, name="link_gain", rows="hvdc", columns="farm", header="gain"),
    "binding.csv": findings.binding,
    "overloads.csv": findings.overloads,
    "outages.csv": findings.outages,
    "samples.csv": findings.samples,
    "path.csv": findings.path,
    "ladder.csv": findings.ladder,
}
TABLES = ("summary.csv", "findings.csv", *_BY_PERIOD)


def write_tables(answer: Answer, folder: Destination) -> None:
    require_folder(folder, TABLES, input_paths(answer.study))
    make_folder(folder)
    write_csv(pd.DataFrame(_summary(answer)), Path(folder) / "summary.csv")
    write_csv(findings_table(answer), Path(folder) / "findings.csv")
    for name, build in _BY_PERIOD.items():
        frames = [pd.DataFrame(build(period)) for period in answer.periods or [answer]]
        if answer.periods:
            for frame, period in zip(frames, answer.periods, strict=True):
                frame.insert(0, "period", iso_time(period.time))
        write_csv(pd.concat([frame for frame in frames if len(frame)] or frames[:1]), Path(folder) / name)


def findings_table(answer: Answer) -> pd.DataFrame:
    rows = [finding.to_dict() for finding in forwardable(answer).findings]
    return pd.DataFrame(rows, columns=["code", "effect", "message"])


def _summary(answer: Answer) -> Table:
    certificate = asdict(answer.certificate) if answer.certificate else {}
    rows = [
        ("status", answer.status),
        ("secure", answer.secure),
        ("security", answer.security),
        ("verdict", verdict(answer)),
        ("guarantee", guarantee(answer)),
        ("formulation", answer.study.formulation_name),
        ("solver", answer.study.solver.name),
        ("objective", answer.objective),
        ("cost", answer.cost),
        *certificate.items(),
        ("dark_load", darkness(answer)),
        *(("coverage", sentence) for sentence in coverage(answer)),
        *(("cure", cure) for cure in (answer.diagnosis.cures if answer.diagnosis else ())),
        *(("warning", warning) for warning in forwardable(answer).warnings),
    ]
    return {"key": [key for key, _ in rows], "value": [value for _, value in rows]}
