"""Brings the results of earlier formats up to date. The quantities of later controls are filled in as they open."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pscopf.findings import Code, Finding
from pscopf.grid.elements import Sensitivities
from pscopf.grid.network import Floats, Network, labels
from pscopf.io.assembly.outages import select_outages
from pscopf.model.states import States
from pscopf.results.answer import Answer
from pscopf.results.catalogue import dataset

# The attributes that format 1 lacks.
FORMAT_1_FACTS = {"proved": True, "period": {"time": None, "hours": 1.0, "weight": 1.0}}


# Formats 1 and 2 kept only the words of their warnings. Those words are frozen here.
_WORDS = {
    Code.CONTINGENCY_DROPPED: "left out whole, and not checked|becomes three lines in a star",
    Code.MONITOR_DROPPED: "so it is not monitored|is left out, since (the case has|it has no rating|line \\d)",
    Code.LIST_UNREAD: "not followed",
    Code.LIST_GUESSED: "rows with no name are taken as part",
    Code.RATING_DROPPED: "has no max_loading_percent",
    Code.LIMIT_DROPPED: "the case has (user constraints|interface limits)|: angle limit ",
    Code.ELEMENT_DROPPED: (
        "so (its power|the power that it carries|its series path) is left out|pieces of equipment are left out"
        "|the case has (storage units|switches|units on DC buses|phase shifters in a table)"
    ),
    Code.LINK_LOSSES: "(its losses are left out|is taken as 1), since links are lossless|is a lossless link",
    Code.VALUE_GUESSED: "its step table is not read",
    Code.FLOWS_DIFFER: "flows will differ from|emulates an AC line|yet it is read as one bus|angles are free here",
    Code.READER_REMARK: "(pypowsybl|powerio) reports: |pypowsybl drops a RAW",
    Code.PERIODS_MISSING: "the periods (begin after|stop short of)",
    Code.NO_RATINGS: "no line has a rating",
    Code.SAMPLES_DEPENDENT: "the guarantee needs independent samples",
}


def findings_of(warnings: Iterable[str]) -> tuple[Finding, ...]:
    def code_of(warning: str) -> Code:
        return next((code for code, words in _WORDS.items() if re.search(words, warning)), Code.EARLIER_RELEASE)

    return tuple(code_of(warning).finding(warning) for warning in warnings)


def from_format_1(answer: Answer) -> Answer:
    network = select_outages(answer.network, answer.study.security)
    if answer.status != "optimal":
        return replace(answer, network=network)
    arrays = {
        "wind": network.farms.forecast,
        "dark_load": _dark_load(answer, network),
        "interface_flow": np.zeros(0),
        "interface_worst": np.zeros(0),
        "interface_outage": labels(),
        "part": labels(["generation"]),
        "part_cost": np.array([answer.cost]),
        "binding_phase": labels(np.where(answer.values("binding_outage") == "base", "intact", "corrected")),
    }
    return replace(answer, network=network, data=answer.data.assign(dataset(arrays).variables))


def _dark_load(answer: Answer, network: Network) -> Floats:
    outages = answer.data["outage"].values
    if not answer.data.sizes["shed"]:
        return np.zeros(len(outages))
    states = States(Sensitivities(network), np.ones(len(network.outages), dtype=bool))
    deenergised = dict(zip(states.label, states.deenergised @ network.buses.load, strict=True))
    return np.array([deenergised[label] for label in outages])
