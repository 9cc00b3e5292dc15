"""Results as plain dictionaries, for JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from pscopf.results.answer import Answer
from pscopf.results.catalogue import as_json
from pscopf.results.timeline import cost_parts
from pscopf.results.verdict import guarantee, verdict
from pscopf.words import iso_time

if TYPE_CHECKING:
    from pscopf.verification.validation import Validation


def answer_data(answer: Answer) -> dict[str, Any]:
    data, solved, is_single = answer.data, answer.status == "optimal", not answer.periods
    quantities = as_json(answer if is_single else None)
    for step, item in enumerate(quantities["path"] or ()):
        item["removed"] = np.flatnonzero(answer.values("discarded_at") == step).tolist() if step else []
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
        "gap": answer.gap,
        "guarantee": guarantee(answer) if solved else None,
        **quantities,
        "certificate": answer.certificate and asdict(answer.certificate),
        "ac": answer.ac and answer.ac.to_dict(),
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


def validation_data(validation: Validation) -> dict[str, Any]:
    scalars = (
        "samples",
        "violations",
        "probability",
        "interval",
        "epsilon",
        "states",
        "widened",
        "warnings",
        "by_paths",
    )
    tables = {name: getattr(validation, name).reset_index().to_dict("records") for name in ("limits", "outages")}
    periods = [{"time": iso_time(time), **validation_data(period)} for time, period in validation.periods.items()]
    return {name: getattr(validation, name) for name in scalars} | tables | {"periods": periods or None}
