"""The wind margins are the DC model's. This runs each binding row in AC at the wind that its margin covers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pscopf.grid.network import Floats
from pscopf.model.rows import PHASES, SIDES, Rows
from pscopf.results.answer import Answer
from pscopf.verification.ac.findings import AcWind
from pscopf.verification.ac.loading import Loading
from pscopf.words import time_text
from pscopf.workflows.ac.derating import Derater


def at_covered_wind(answer: Answer, derater: Derater) -> Iterator[AcWind]:
    """Rows whose derating was given up count too, since nothing else holds them."""
    intact, model, problem = derater.intact, derater.flows.model, derater.intact.problem
    if intact.margins.deviations.is_forecast or model.solve(0) is None:
        return
    states, elements, farms, time = problem.states, problem.elements, problem.network.farms, answer.time
    known = {"limit": elements.label, "outage": states.label, "side": SIDES, "phase": PHASES}
    binding = pd.DataFrame({key: pd.Index(known[key]).get_indexer(answer.values(f"binding_{key}")) for key in known})
    given_up = derater.given_up.assign(outage=np.searchsorted(states.checked, derater.given_up["outage"]))
    table = pd.concat([binding, given_up]).drop_duplicates().astype(np.intp)
    table = table[(table["limit"] < elements.links.stop) | (table["limit"] >= elements.interfaces.start)]
    table = table[~np.isin(states.checked[table["outage"]], derater.flows.unsolved)]  # which the verdict has already
    rows = Rows.of(states, *table.to_numpy().T)
    points = replace(farms, forecast=answer.values("wind")).clipped(_points(rows, derater))
    cases, case_of = np.unique(np.column_stack([rows.outage, rows.phase, points.round(6)]), axis=0, return_inverse=True)
    for case, (outage, phase, *point) in enumerate(cases):
        outage, phase = states.checked[int(outage)], int(phase)
        state = model.solve(outage, phase, np.array(point))
        loading = state and Loading.of(model, state, outage, phase)
        for limit, side in zip(rows.limit[case_of == case], rows.side[case_of == case], strict=True):
            excess = float(loading.excess[side if limit >= elements.lines.stop else 0, limit]) if loading else None
            size = np.abs(np.nan_to_num(model.verifier.bounds[phase, :, limit], posinf=0)).max() or 1.0
            if excess is None or np.isfinite(excess):
                names = elements.label[limit], problem.network.outages.label[outage]
                when = None if time is None else time_text(time), PHASES[phase]
                yield AcWind(*names, excess, excess and float(excess / size), *when)


def _points(rows: Rows, derater: Derater) -> Floats:
    """By (row, farm). A margin that is no set's gets the likeliest errors that earn it, were they Gaussian."""
    intact = derater.intact
    wind, slopes, errors = intact.margins.deviations, rows.slopes(intact.margins.slopes), intact.problem.errors
    if not len(rows):
        return slopes
    if wind.is_set:
        return wind.points(wind.worst(slopes))
    direction = slopes @ (errors.T @ errors)
    rise, margin = (direction * slopes).sum(axis=1), rows.margin(intact.problem.states, wind, intact.margins.slopes)
    return direction * np.divide(margin, rise, np.zeros(len(rows)), where=rise > 0)[:, None]
