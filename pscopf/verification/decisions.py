"""The decisions in an answer, as plain arrays."""

import numpy as np
import pandas as pd

from pscopf.grid.network import Floats
from pscopf.grid.operation import Operation
from pscopf.results.answer import Answer


def operation_of(answer: Answer) -> Operation:
    """Outages that the answer did not check get no corrections."""
    outages, data, dispatch = answer.network.outages, answer.data, answer.dispatch.values
    checked = pd.Index(outages.label).get_indexer(pd.Index(data["outage"].values))
    if (checked < 0).any():
        raise ValueError(f"The network has no outage '{data['outage'].values[checked.argmin()]}'.")

    def corrections(name: str) -> Floats:
        moves = np.zeros((len(outages), data[name].shape[1]))
        moves[checked] = data[name].values
        return moves

    return Operation(
        dispatch=dispatch,
        **{name: data[name].values for name in ("setpoint", "shift", "shedding", "wind", "link_gain")},
        cap=data["cap"].fillna(np.inf).values,
        shares=data["share"].values,
        **{name: corrections(name) for name in ("correction", "corrective_generation", "corrective_shift")},
    )


def overloads_of(answer: Answer) -> dict[str, float]:
    """MW by the label of each limit that was widened."""
    return dict(zip(answer.data["limit"].values.tolist(), answer.overloads.values.tolist(), strict=True))
