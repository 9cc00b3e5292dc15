"""Findings for results of formats 1 and 2, which kept only the words of their warnings. Those words are frozen here."""

import re
from collections.abc import Iterable

from pscopf.findings import Code, Finding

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
