"""Brings an answer from format 1 up to date. Its study could use none of the controls that came later."""

from dataclasses import replace

import numpy as np

from pscopf.formulations.outcome import Arrays
from pscopf.grid.case import Period
from pscopf.grid.network import Floats, Network, labels
from pscopf.io.assembly.outages import select_outages
from pscopf.model.problem import Problem
from pscopf.results.answer import Answer

# The attributes that it lacks.
FORMAT_1_FACTS = {"proved": True, "period": {"time": None, "hours": 1.0, "weight": 1.0}}


def from_format_1(answer: Answer) -> Answer:
    network = select_outages(answer.network, answer.study.security)
    arrays: Arrays = {dim: (dim, labels()) for dim in ("shifter", "corrective_unit", "store", "interface")}
    if answer.status == "optimal":
        arrays |= _defaults(answer, network)
    return replace(answer, network=network, data=answer.data.assign(arrays))


def _defaults(answer: Answer, network: Network) -> Arrays:
    data, units, farms = answer.data, len(network.generators), network.farms
    nothing = np.zeros((data.sizes["outage"], 0))
    return {
        "shift": ("shifter", np.zeros(0)),
        "shedding": ("bus", np.zeros(len(network.buses))),
        "wind": ("farm", farms.forecast),
        "cap": ("farm", np.full(len(farms), np.nan)),
        "spill": ("farm", np.zeros(len(farms))),
        "corrective_generation": (("outage", "corrective_unit"), nothing),
        "corrective_shift": (("outage", "shifter"), nothing),
        "dark_load": ("outage", _dark_load(answer, network)),
        **{name: ("interface", np.zeros(0)) for name in ("interface_flow", "interface_worst")},
        "interface_outage": ("interface", labels()),
        **{name: ("store", np.zeros(0)) for name in ("charge", "discharge", "level")},
        "part": ("part", labels(["generation"])),
        "part_cost": ("part", np.array([answer.cost])),
        "binding_phase": ("binding", labels(np.where(data["binding_outage"].values == "base", "intact", "corrected"))),
        **{name: ("generator", np.zeros(units)) for name in ("redispatch", "redispatch_cost")},
        **{name: ("generator", labels([""] * units)) for name in ("redispatch_limit", "redispatch_outage")},
    }


def _dark_load(answer: Answer, network: Network) -> Floats:
    outages = answer.data["outage"].values
    if not answer.data.sizes["shed"]:
        return np.zeros(len(outages))
    states = Problem.of(Period(network), answer.study, None, outages=True).states
    dark = dict(zip(states.label, states.dark @ network.buses.load, strict=True))
    return np.array([dark[label] for label in outages])
