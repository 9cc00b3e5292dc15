"""The `gencost` table, as polynomial terms and straight segments."""

from dataclasses import replace

import numpy as np

from pscopf.grid.network import Generators, Ints, Segments
from pscopf.io.matpower.columns import COST_MODELS, GENCOST
from pscopf.io.matpower.table import CaseTable


def with_costs(units: Generators, costs: CaseTable) -> tuple[Generators, Segments]:
    """`costs` has one row for each of `units`."""
    model, count = costs["MODEL"], costs["NCOST"]
    costs.refuse(
        ~np.isin(model, list(COST_MODELS.values())),
        "MODEL must be 1 (piecewise linear) or 2 (polynomial). Correct the first column.",
    )
    piecewise = model == COST_MODELS["PW_LINEAR"]
    costs.refuse(
        (count != np.floor(count)) | (count < piecewise),
        "NCOST must be the number of coefficients or points. Correct the fourth column.",
    )
    data = costs.values[:, GENCOST["COST"] - 1 :]
    costs.refuse(
        np.where(piecewise, 2 * count, count) > data.shape[1],
        f"NCOST asks for more than the {data.shape[1]} numbers that follow it. Correct it, or add them.",
    )
    # Coefficients run from the highest order down, so the order of a column differs from row to row.
    order = np.where(piecewise, 0, count)[:, None] - 1 - np.arange(data.shape[1])
    costs.refuse(
        ((order > 2) & (data != 0)).any(axis=1),
        "the cost is cubic or of a higher order. Give a quadratic or piecewise-linear cost.",
    )
    constant, linear, quadratic = (np.where(order == power, data, 0).sum(axis=1) for power in range(3))
    units = replace(units, constant=constant, linear=linear, quadratic=quadratic)
    costs.inspection.convex_costs(costs.kind, units)
    return units, _segments(costs, np.flatnonzero(piecewise))


def _segments(costs: CaseTable, piecewise: Ints) -> Segments:
    if not len(piecewise):
        return Segments.empty()
    count, data = costs["NCOST"].astype(int), costs.values[:, GENCOST["COST"] - 1 :]
    curves = [
        costs.inspection.segments(costs.kind, costs.label[row], *data[row, : 2 * count[row]].reshape(-1, 2).T)
        for row in piecewise
    ]
    slopes, intercepts = zip(*curves, strict=True)
    generator = np.repeat(piecewise, [len(slope) for slope in slopes])
    return Segments(generator, np.concatenate(slopes), np.concatenate(intercepts))
