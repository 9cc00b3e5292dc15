"""The decisions in an answer, as plain arrays."""

import numpy as np
import pandas as pd

from pscopf.answer.answer import Answer
from pscopf.assembly.outages import select_outages
from pscopf.grid.network import Floats, Network
from pscopf.grid.operation import Operation


def network_of(answer: Answer) -> Network:
    """With the study's outages, which a result in format 1 does not hold."""
    network = answer.network
    return network if len(network.outages) else select_outages(network, answer.study.security)


def operation_of(answer: Answer) -> Operation:
    """Outages that the answer did not check get no corrections. A result in format 1 had none of the newer controls."""
    network, data, dispatch = network_of(answer), answer.data, answer.dispatch.values
    checked = pd.Index(network.outages.label).get_indexer(pd.Index(data["outage"].values))
    if (checked < 0).any():
        raise ValueError(f"The network has no outage '{data['outage'].values[checked.argmin()]}'.")

    def given(name: str, default: Floats) -> Floats:
        return data[name].values if name in data else default

    def corrections(name: str, controls: int) -> Floats:
        moves = np.zeros((len(network.outages), controls))
        moves[checked] = given(name, moves[checked])
        return moves

    cap = given("cap", np.full(len(network.farms), np.nan))
    return Operation(
        dispatch=dispatch,
        setpoint=answer.hvdc.values,
        shift=given("shift", np.degrees(network.lines.shift[network.shifters.line])),
        shedding=given("shedding", np.zeros(len(network.buses))),
        wind=given("wind", network.farms.forecast),
        cap=np.where(np.isnan(cap), np.inf, cap),
        shares=data["share"].values,
        link_gain=data["link_gain"].values,
        correction=corrections("correction", len(network.links)),
        corrective_generation=corrections("corrective_generation", int((network.generators.corrective > 0).sum())),
        corrective_shift=corrections("corrective_shift", len(network.shifters)),
    )


def overloads_of(answer: Answer) -> dict[str, float]:
    """MW by the label of each limit that was widened."""
    return dict(zip(answer.data["limit"].values.tolist(), answer.overloads.values.tolist(), strict=True))
