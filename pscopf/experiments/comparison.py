"""Formulations, solvers and overlays side by side, on shared samples."""

import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError, PscopfError, TimeLimitError
from pscopf.findings import Code, with_effect
from pscopf.io.tables.cache import Tables
from pscopf.progress import Listener, Progress
from pscopf.results.answer import Answer
from pscopf.results.assessment import solved_periods
from pscopf.results.verdict import caveats, verdict
from pscopf.study.loading import Source, load_study, read_toml
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.uncertainty.sources import UserSamples
from pscopf.verification.periods import validate_each
from pscopf.verification.validation import Validation, validate_answer
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study

Combination = tuple[str, list[Source]]  # a label, and the overlays that make the run

# Objectives further apart than this, relatively, are flagged.
AGREEMENT = 2e-6
_NUMBERS = (
    "objective",
    "cost",
    "gap",
    "seconds",
    "rows",
    "columns",
    "samples",
    "epsilon",
    "violation",
    "violation_low",
    "violation_high",
)


def compare_studies(
    study: Study,
    combinations: list[Combination],
    samples: UserSamples | None = None,
    validation_samples: int = 10_000,
    listener: Listener | None = None,
) -> xr.Dataset:
    """One run for each combination. A run that fails is a row with its message.

    Runs share their samples because, for one seed, a smaller draw is the start of a larger one.
    """
    inputs, runs, answers = Inputs(samples, tables=Tables()), [], {}
    refusals: list[InputError] = []
    for number, (label, layers) in enumerate(combinations):
        row: dict[str, Any] = dict.fromkeys(_NUMBERS, np.nan) | {
            "overlay": label,
            "secure": False,
            "security": "",
            "message": "",
        }
        row |= {"formulation": "", "solver": "", "problem": f"unread {number}"}
        try:
            variant = load_study(study, *layers)
            row |= {
                "formulation": variant.formulation_name,
                "solver": variant.solver.name,
                "problem": _problem(variant),
            }
            if listener:
                line = f"run {number + 1} of {len(combinations)}: {variant.formulation_name} on {variant.solver.name}"
                listener(Progress(line, number, len(combinations)))
            answers[number] = answer = solve_study(variant, inputs)
            row |= _measures(answer)
        except PscopfError as error:
            row |= {"status": "time_limit" if isinstance(error, TimeLimitError) else "failed", "message": str(error)}
            refusals += [error] if isinstance(error, InputError) else []
        runs.append(row)
    if len(refusals) == len(runs):
        raise refusals[0]
    if validation_samples:
        _add_violations(runs, answers, validation_samples, listener)
    table = _with_gaps(pd.DataFrame(runs))
    order = ["overlay", "formulation", "solver", "status", "secure", *_NUMBERS, "disagrees", "message", "security"]
    return xr.Dataset({name: ("run", table[name].to_numpy()) for name in order}, {"run": np.arange(1, len(runs) + 1)})


def combinations(formulations: Iterable[str], solvers: Iterable[str], overlays: Iterable[Source]) -> list[Combination]:
    """Overlay files that set nothing but the solver form an axis of their own, so that they cross with the rest."""
    problems: list[Combination] = []
    backends: list[list[Source]] = [[{"solver.name": name}] for name in solvers]
    for overlay in overlays:
        try:
            keys = overlay if isinstance(overlay, Mapping) else read_toml(Path(overlay))
        except InputError:
            keys = {}  # its row will say what is wrong
        if {key.partition(".")[0] for key in keys} == {"solver"}:
            backends.append([overlay])
        elif isinstance(overlay, Mapping):
            problems.append((", ".join(f"{key}={value}" for key, value in overlay.items()), [overlay]))
        else:
            problems.append((Path(os.fspath(overlay)).stem, [overlay]))
    named: list[list[Source]] = [[{"formulation.name": name}] for name in formulations]
    crossed = itertools.product(problems or [("", [])], named or [[]], backends or [[]])
    return [(label, [*layers, *formulation, *backend]) for (label, layers), formulation, backend in crossed]


def _problem(study: Study) -> str:
    """The same text for studies that must have the same objective."""
    return study.formulation_name + study.model_dump_json(
        exclude={"solver": True, "formulation": {"screening", "name"}}
    )


def _measures(answer: Answer) -> dict[str, Any]:
    row: dict[str, Any] = {"status": answer.status, "secure": answer.secure, "seconds": answer.seconds["solve"]}
    row["security"] = answer.security
    if answer.diagnosis:
        return row | {"message": f"{verdict(answer)}. " * bool(answer.periods) + answer.diagnosis.message}
    if answer.secure:
        notes = [f"Secure {', '.join(own)}."] if (own := caveats(answer)) else []
    else:
        is_plain = {fault.code for fault in with_effect(answer.findings, "not secure")} in (
            {Code.OVERLOAD},
            {Code.NO_OUTAGE},
        )
        notes = [] if is_plain else [f"{verdict(answer)}."]
    row |= {"objective": answer.objective, "cost": answer.cost, "message": " ".join([*notes, *answer.warnings])}
    row |= {"rows": answer.size["rows"], "columns": answer.size["columns"]}
    if answer.certificate:
        row |= {"samples": answer.certificate.samples, "epsilon": answer.certificate.epsilon}
    return row


def _add_violations(
    runs: list[dict[str, Any]], answers: dict[int, Answer], count: int, listener: Listener | None
) -> None:
    """Runs on one source are tested on the same samples: those that none of them has used.

    A run that holds out a test part may use up a whole record, so it keeps its own reserve and leaves the others'.
    """
    sources: dict[str, tuple[int, xr.Dataset]] = {}
    testable = {
        number: answer
        for number, answer in answers.items()
        if answer.status == "optimal" and all(own.wind_source is not None for own in solved_periods(answer))
    }

    def source_of(period: Answer) -> str:
        if isinstance(period.certificate, TestCertificate):
            return str(id(period))
        settings = period.study.model_dump_json(
            include={"wind": True, "uncertainty": True},
            exclude={"uncertainty": {"samples", "epsilon", "beta", "bound"}},
        )
        return f"{settings} {period.time} {period.network.farms.forecast.tolist()}"

    def test(period: Answer, say: Listener | None) -> Validation:
        return validate_answer(period, count, None, say, sources[source_of(period)][1])

    for period in (own for answer in testable.values() for own in solved_periods(answer)):
        used, key = period.data.sizes.get("sample", 0), source_of(period)
        if period.wind_source is not None and used >= sources.get(key, (0,))[0]:
            sources[key] = (used, period.wind_source)
    for number, answer in testable.items():
        try:
            found = validate_each(answer, test, listener)
            runs[number] |= {
                "violation": found.probability,
                "violation_low": found.interval[0],
                "violation_high": found.interval[1],
            }
        except InputError as error:
            runs[number]["message"] = f"{runs[number]['message']} Not validated: {error}".strip()


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """The gap is to the lowest objective that any solver found for the same problem."""
    by_problem = table.groupby("problem")
    lowest = by_problem["objective"].transform("min")
    gap = ((table["objective"] - lowest) / np.maximum(lowest.abs(), 1.0)).where(
        by_problem["objective"].transform("count") > 1
    )
    split = by_problem["status"].transform(lambda status: {"optimal", "infeasible"} <= set(status)).astype(bool)
    apart = gap.groupby(table["problem"]).transform("max") > AGREEMENT
    return table.assign(gap=gap, disagrees=(split | apart) & table["status"].isin(["optimal", "infeasible"]))
