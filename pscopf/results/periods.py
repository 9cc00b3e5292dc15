"""The answers of a study's periods as one."""

from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.findings import Finding, distinct
from pscopf.results.answer import Answer
from pscopf.results.catalogue import QUANTITIES
from pscopf.uncertainty.certificates import Certificate
from pscopf.verification.ac.findings import AcCheck

# Lists that differ from period to period, and stay with each period's own answer.
_LISTS = {"binding", "sample", "step", "rung"}


def combine(answers: Sequence[Answer], notes: Sequence[Finding], seconds: dict[str, float]) -> Answer:
    """Costs are summed by the periods' weights. The whole is infeasible if any period is.

    Its certificate is the weakest of the periods', and holds for each of them alone. `notes` are on the study
    as a whole, and those that bear on the verdict do so in every period. A study without periods is its only one.
    """
    if (first := answers[0]).time is None:
        return replace(first, notes=(*notes, *first.notes), seconds=seconds)
    if shared := [note for note in notes if note.effect != "note"]:
        answers = [replace(answer, notes=tuple(dict.fromkeys([*shared, *answer.notes]))) for answer in answers]
    solved = all(answer.status == "optimal" for answer in answers)
    sizes = dict.fromkeys(name for answer in answers for name in answer.size)
    return Answer(
        study=first.study,
        network=first.network,
        status="optimal" if solved else "infeasible",
        data=_stacked(answers),
        objective=sum(answer.weight * (answer.objective or 0.0) for answer in answers) if solved else None,
        cost=sum(answer.weight * (answer.cost or 0.0) for answer in answers) if solved else None,
        certificate=weakest_certificate(answers),
        diagnosis=next((answer.diagnosis for answer in answers if answer.diagnosis), None),
        notes=tuple(dict.fromkeys([*notes, *distinct([answer.notes for answer in answers])])),
        seconds=seconds,
        size={name: sum(answer.size.get(name, 0) for answer in answers) for name in sizes},
        proved=all(answer.proved for answer in answers),
        gap=max((answer.gap for answer in answers if answer.gap is not None), default=None),
        ac=_merged_ac(answers),
        variables=first.variables,
        duals=first.duals,
        periods=tuple(answers),
    )


def _merged_ac(answers: Sequence[Answer]) -> AcCheck | None:
    if not (checks := [answer.ac for answer in answers if answer.ac]):
        return None
    whole, left = AcCheck.merged(checks), (len(answer.network.outages) for answer in answers if not answer.ac)
    return replace(whole, unchecked=whole.unchecked + sum(left))


def weakest_certificate(answers: Sequence[Answer]) -> Certificate | None:
    """None unless each has one."""
    certificates = [answer.certificate for answer in answers if answer.certificate]
    return max(certificates, key=lambda each: each.epsilon) if len(certificates) == len(answers) else None


def _stacked(answers: Sequence[Answer]) -> xr.Dataset:
    """Infeasible periods hold NaN. xarray's own outer join would sort the labels as text, and is far slower."""
    parts: list[dict[Any, xr.Variable]] = [
        {name: variable for name, variable in answer.data.variables.items() if _LISTS.isdisjoint(variable.dims)}
        for answer in answers
    ]
    examples = {name: variable for part in parts for name, variable in part.items()}
    dims = {name for name, variable in examples.items() if variable.dims == (name,)}
    index = {dim: _merged([part[dim].values for part in parts if dim in part]) for dim in dims}
    places = [{dim: index[dim].get_indexer(part[dim].values) for dim in dims & set(part)} for part in parts]
    arrays: dict[Any, Any] = {
        "status": ("period", np.array([answer.status for answer in answers], dtype=object)),
        "secure": ("period", [answer.secure for answer in answers]),
        **{
            name: ("period", np.array([getattr(answer, name) for answer in answers], dtype=float))
            for name in ("objective", "cost", "hours", "weight")
        },
    }
    for name, example in examples.items():
        if name in dims:
            arrays[name] = (name, index[name].to_numpy())
            continue
        is_text, shape = example.dtype.kind in "OUT", (len(parts), *(len(index[dim]) for dim in example.dims))
        values = np.full(shape, "", dtype=object) if is_text else np.full(shape, np.nan)
        for in_period, part, place in zip(values, parts, places, strict=True):
            if name in part:
                in_period[...] = QUANTITIES[name].absent
                in_period[np.ix_(*(place[dim] for dim in example.dims))] = part[name].values
        arrays[name] = (("period", *example.dims), values)
    return xr.Dataset(arrays, {"period": np.array([answer.time for answer in answers])})


def _merged(lists: Sequence[np.ndarray]) -> pd.Index:
    """Every label, in an order that agrees with each list. Where none decides, 2 comes before 10."""
    distinct = dict.fromkeys(tuple(items.tolist()) for items in lists)
    if len(distinct) == 1:
        return pd.Index(lists[0], dtype=lists[0].dtype)
    graph = TopologicalSorter[Any]({label: () for items in distinct for label in items})
    for before, after in {pair for items in distinct for pair in pairwise(items)}:
        graph.add(after, before)
    try:
        graph.prepare()
    except CycleError:
        return pd.Index(list(dict.fromkeys(chain(*distinct))), dtype=lists[0].dtype)
    order, ready = list[Any](), list[Any]()
    while graph.is_active():
        first, *ready = sorted([*ready, *graph.get_ready()], key=lambda label: (len(str(label)), str(label)))
        order.append(first)
        graph.done(first)
    return pd.Index(order, dtype=lists[0].dtype)
