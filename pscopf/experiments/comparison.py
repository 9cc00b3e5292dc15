"""Formulations, solvers and overlays side by side, on shared samples."""

import itertools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError, PscopfError
from pscopf.experiments.sweep import measures
from pscopf.files import replacing
from pscopf.findings import Code, with_effect
from pscopf.io.tables.cache import Tables
from pscopf.progress import Listener, Progress
from pscopf.results.answer import Answer
from pscopf.results.destinations import require_files
from pscopf.results.verdict import caveats, verdict
from pscopf.study.loading import Source, load_study, read_toml
from pscopf.study.schema import Study, input_paths
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.uncertainty.sources import UserSamples
from pscopf.verification.validation import Validation
from pscopf.workflows.setup import Inputs
from pscopf.workflows.solving import solve_study
from pscopf.workflows.validating import validate_answer, validate_each
from pscopf.workflows.workers.tasks import failure

File = str | os.PathLike[str]
Combination = tuple[str, list[Source]]  # a label, and the overlays that make the run

# Objectives further apart than this, relatively, are flagged.
AGREEMENT = 2e-6
# The Dataset's variables in order, each with its value for a run that gives none.
_BLANK_RUN: dict[str, Any] = {
    **dict.fromkeys(("overlay", "formulation", "solver", "status"), ""),
    "secure": False,
    **dict.fromkeys(("objective", "cost", "gap", "seconds", "rows", "columns", "samples", "epsilon"), np.nan),
    **dict.fromkeys(("violation", "violation_low", "violation_high"), np.nan),
    "disagrees": False,
    "message": "",
    "security": "",
}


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
    inputs, runs, testable = Inputs(samples, tables=Tables()), [], []
    refusals: list[InputError] = []
    for number, (label, layers) in enumerate(combinations):
        row = _BLANK_RUN | {"overlay": label, "problem": f"unread {number}"}
        try:
            variant = load_study(study, *layers)
            row |= {"formulation": variant.formulation_name, "solver": variant.solver.name}
            row["problem"] = _problem(variant)
            if listener:
                line = f"run {number + 1} of {len(combinations)}: {variant.formulation_name} on {variant.solver.name}"
                listener(Progress(line, number, len(combinations)))
            answer = solve_study(variant, inputs)
            row |= measures(answer) | _remarks(answer)
            if answer.status == "optimal" and all(period.wind_source is not None for period in answer.solved_periods):
                testable.append((row, answer))
        except PscopfError as error:
            row |= failure(error)
            refusals += [error] if isinstance(error, InputError) else []
        runs.append(row)
    if len(refusals) == len(runs):
        raise refusals[0]
    if validation_samples:
        _add_violations(testable, validation_samples, listener)
    table = _with_gaps(pd.DataFrame(runs))
    variables = {name: ("run", table[name].to_numpy()) for name in _BLANK_RUN}
    return xr.Dataset(variables, {"run": np.arange(1, len(runs) + 1)})


def require_plot(path: File | None, study: Study, validation_samples: int) -> None:
    if path is None:
        return
    require_files([path], input_paths(study))
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: the name must end in .png, .svg or .pdf, which chooses the format.")
    if not validation_samples:
        raise InputError(f"{path}: the plot shows the risk on fresh samples. Ask for some.")


def plot_comparison(runs: xr.Dataset, study: Study, path: File | None) -> None:
    if path is None:
        return
    from pscopf.experiments.figures import comparison_figure
    from pscopf.results.plots.style import house_style

    if runs["violation"].isnull().all():
        raise InputError(f"{path}: no run has a measured risk to draw. That takes a dispatch, wind and unused samples.")
    with house_style(), replacing(path) as scratch:
        figure = comparison_figure(runs, (study.uncertainty or Uncertainty()).epsilon)
        figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=130)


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
            problems.append((Path(overlay).stem, [overlay]))
    named: list[list[Source]] = [[{"formulation.name": name}] for name in formulations]
    crossed = itertools.product(problems or [("", [])], named or [[]], backends or [[]])
    return [(label, [*layers, *formulation, *backend]) for (label, layers), formulation, backend in crossed]


def _problem(study: Study) -> str:
    """The same text for studies that must have the same objective."""
    settings = study.model_dump_json(exclude={"solver": True, "formulation": {"screening", "name"}})
    return study.formulation_name + settings


def _remarks(answer: Answer) -> dict[str, Any]:
    """A run's message, which says what its status does not, and the size of its model."""
    if answer.diagnosis:
        return {"message": f"{verdict(answer)}. " * bool(answer.periods) + answer.diagnosis.message}
    if answer.secure:
        notes = [f"Secure {', '.join(clauses)}."] if (clauses := caveats(answer)) else []
    else:
        causes = {finding.code for finding in with_effect(answer.findings, "not secure")}
        notes = [] if causes in ({Code.OVERLOAD}, {Code.NO_OUTAGE}) else [f"{verdict(answer)}."]
    return {"message": " ".join([*notes, *answer.warnings]), **{key: answer.size[key] for key in ("rows", "columns")}}


def _add_violations(runs: list[tuple[dict[str, Any], Answer]], count: int, listener: Listener | None) -> None:
    """Runs on one source are tested on the same samples: those that none of them has used.

    A run that holds out a test part may use up a whole record, so it is validated on its own unused rows.
    """
    sources: dict[str, tuple[int, xr.Dataset]] = {}

    def source_of(period: Answer) -> str:
        if isinstance(period.certificate, TestCertificate):
            return str(id(period))
        counts = {"uncertainty": {"samples", "epsilon", "beta", "bound"}}
        settings = period.study.model_dump_json(
            include={"wind", "solar", "uncertain_load", "uncertainty"}, exclude=counts
        )
        return f"{settings} {period.time} {period.network.farms.forecast.tolist()}"

    def test(period: Answer, say: Listener | None) -> Validation:
        return validate_answer(period, count, None, say, sources[source_of(period)][1])

    for period in (period for _, answer in runs for period in answer.solved_periods):
        used, key = period.data.sizes.get("sample", 0), source_of(period)
        if period.wind_source is not None and used >= sources.get(key, (0,))[0]:
            sources[key] = (used, period.wind_source)
    for row, answer in runs:
        try:
            row |= violation_columns(validate_each(answer, test, listener, are_paths=True))
        except InputError as error:
            row["message"] = f"{row['message']} Not validated: {error}".strip()


def violation_columns(validation: Validation) -> dict[str, float]:
    low, high = validation.interval
    return {"violation": validation.probability, "violation_low": low, "violation_high": high}


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """The gap is to the lowest objective that any solver found for the same problem."""
    by_problem = table.groupby("problem")
    lowest = by_problem["objective"].transform("min")
    has_rival = by_problem["objective"].transform("count") > 1
    gap = ((table["objective"] - lowest) / np.maximum(lowest.abs(), 1.0)).where(has_rival)
    split = by_problem["status"].transform(lambda status: {"optimal", "infeasible"} <= set(status)).astype(bool)
    apart = gap.groupby(table["problem"]).transform("max") > AGREEMENT
    return table.assign(gap=gap, disagrees=(split | apart) & table["status"].isin(["optimal", "infeasible"]))
