"""What a verdict is made of. The headline, the warnings and the reports are all views of a list of findings.

docs/findings.md is made from `Code`. A code's text is public: studies name it in `security.accept`.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Literal, Self, TypeAlias

Security: TypeAlias = Literal["secure", "not secure", "unproven"]
# The first two deny "secure". A caveat qualifies the headline, and a note only informs.
Effect: TypeAlias = Literal["not secure", "unproven", "accepted", "caveat", "note"]
# What a run must do for a finding to matter: check a schedule as given, span periods, or run AC power flows.
Scope: TypeAlias = Literal["schedule", "periods", "ac"]


class Code(StrEnum):
    """Each member gives its text, its effect, what it means in the words of a headline, and any scope."""

    effect: Effect
    cause: str
    scope: Scope | None

    def __new__(cls, text: str, effect: Effect = "note", cause: str = "", scope: Scope | None = None) -> Self:
        code = str.__new__(cls, text)
        code._value_, code.effect, code.cause, code.scope = text, effect, cause, scope
        return code

    LOAD_LOSS = "load-loss", "not secure", "an outage cuts off more load than security.load_loss_limit"
    INFEASIBLE = "infeasible", "not secure", "no dispatch keeps every limit"
    LOAD_SHED = "load-shed", "not secure", "load is shed before any outage"
    OVERLOAD = "overload", "not secure", "a line, unit, link or interface passes its limit"
    RAMP = "ramp", "not secure", "a unit moves further between two periods than its ramp limit"
    MINIMUM_TIME = "minimum-time", "not secure", "a unit starts or stops before its minimum time has passed"
    STORE_LEVEL = "store-level", "not secure", "a store runs empty or over"
    NO_OUTAGE = "no-outage", "not secure", "no outage was considered"
    AC_OVERLOAD = "ac-overload", "not secure", "a rating is passed in the AC check"
    AC_VOLTAGE = "ac-voltage", "not secure", "a voltage is out of range in the AC check"
    AC_UNSOLVED = "ac-unsolved", "not secure", "an AC power flow has no solution"

    CONTINGENCY_DROPPED = "contingency-dropped", "unproven", "a listed contingency was not checked"
    MONITOR_DROPPED = "monitor-dropped", "unproven", "a monitoring rule was not followed"
    LIST_UNREAD = "list-unread", "unproven", "part of a list was not read"
    LIST_GUESSED = "list-guessed", "unproven", "a list can be read in two ways"
    RATING_DROPPED = "rating-dropped", "unproven", "a branch's rating was not used"
    LIMIT_DROPPED = "limit-dropped", "unproven", "a limit in the grid file is not modelled"
    ELEMENT_DROPPED = "element-dropped", "unproven", "equipment that carries power was left out"
    LINK_LOSSES = "link-losses", "unproven", "a link's losses were left out"
    VALUE_GUESSED = "value-guessed", "unproven", "a value in the grid file was guessed"
    FLOWS_DIFFER = "flows-differ", "unproven", "flows may differ from those of the grid's own tool"
    STATION_SPLIT = "station-split", "unproven", "an outage takes part of a station, which is one bus here"
    READER_REMARK = "reader-remark", "unproven", "the library that read the grid reported a problem"
    COLUMN_UNUSED = "column-unused", "unproven", "a table has power that belongs to nothing in the study"
    PERIODS_MISSING = "periods-missing", "unproven", "the tables do not cover all the periods asked for"
    STORE_CYCLE = "store-cycle", "unproven", "a store's starting level is unknown"
    SCHEDULE_DROPPED = "schedule-dropped", "unproven", "part of the schedule was left out", "schedule"
    PERIOD_LIMIT_DROPPED = "period-limit-dropped", "unproven", "a ramp or energy limit was left out", "periods"
    AC_DATA_DROPPED = "ac-data-dropped", "unproven", "the AC check left out or guessed some of the grid", "ac"
    AC_UNCHECKED = "ac-unchecked", "unproven", "a plan that is to hold in AC is not checked in AC"

    FORECAST_ONLY = "forecast-only", "caveat", "forecast errors are not covered"
    OUTAGES_SKIPPED = "outages-skipped", "caveat", "the study skips outages that split the grid"
    OUTAGES_EXCLUDED = "outages-excluded", "caveat", "the study excludes outages"
    LINES_UNMONITORED = "lines-unmonitored", "caveat", "the study does not monitor some lines"
    NO_RATINGS = "no-ratings", "caveat", "no line has a rating"
    FARMS_CAPPED = "farms-capped", "caveat", "farms must keep to their caps"
    ROWS_ALONE = "rows-alone", "caveat", "its margins give no joint guarantee"
    AC_WIND = "ac-wind", "caveat", "at the errors that a binding limit covers, an AC power flow passes it"
    SAMPLES_DEPENDENT = "samples-dependent", "caveat", "the samples are not independent, so no guarantee holds"

    GRID = "grid", "note", "how the grid file was read"
    SECOND_OPINION = "second-opinion", "note", "the grid's own tool finds the same flows"
    LIMIT_SET = "limit-set", "note", "the file selects none of a branch's limit sets, so the tightest holds"
    COST = "cost", "note", "what bears on the cost alone"
    LIST = "list", "note", "how a list was read"
    TABLE = "table", "note", "how a table of power was read"
    LOSSES = "losses", "note", "losses count as demand, or the schedule's excess looks like them"
    IMBALANCE = "imbalance", "note", "the schedule does not balance"
    AGC = "agc", "note", "AGC rests on one unit or on none, or may take a unit past its reserve"
    STARTS = "starts", "note", "starting units that are off would shed less load"
    WIND = "wind", "note", "how samples of the forecast errors were drawn"
    SAMPLES_CLIPPED = "samples-clipped", "note", "many samples were cut to what the farms can produce"
    FEW_SAMPLES = "few-samples", "note", "the samples earn a weaker guarantee than was asked for"
    ANGLE_LIMITS = "angle-limits", "note", "angle limits that the study does not enforce are broken"
    SOLUTION = "solution", "note", "how the answer was found"
    AC = "ac", "note", "how the AC check was run"
    COPY = "copy", "note", "how a written copy of the grid differs from the study"
    EARLIER_RELEASE = "earlier-release", "note", "a warning in a result that an earlier release stored"

    def finding(self, message: str) -> "Finding":
        """One with a scope is only a note until `in_scope` says that it matters."""
        return Finding(self, "note" if self.scope else self.effect, message)

    def findings(self, messages: Iterable[str]) -> "list[Finding]":
        return [self.finding(message) for message in messages]


@dataclass(frozen=True)
class Finding:
    """One thing that a solve or a check found: a stable `code`, its `effect` on the verdict, and a `message`."""

    code: Code
    effect: Effect
    message: str
    clause: str = field(default="", repr=False)  # its words in a headline, where they differ from the code's own

    @property
    def detail(self) -> str:
        """What the message says after its first sentence, which the headline has."""
        return self.message[len(self.clause) + 2 :]

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code.value, "effect": self.effect, "message": self.message}

    @classmethod
    def from_dict(cls, stored: dict[str, str]) -> Self:
        return cls(Code(stored["code"]), stored["effect"], stored["message"])  # type: ignore[arg-type]


def security_of(findings: Iterable[Finding]) -> Security:
    effects = {finding.effect for finding in findings}
    return "not secure" if "not secure" in effects else "unproven" if "unproven" in effects else "secure"


def with_effect(findings: Iterable[Finding], effect: Effect) -> list[Finding]:
    return [finding for finding in findings if finding.effect == effect]


def messages(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(finding.message for finding in findings)


def in_scope(findings: Iterable[Finding], scope: Scope) -> tuple[Finding, ...]:
    """The same findings in a run that does what `scope` names."""
    return tuple(replace(each, effect=each.code.effect) if each.code.scope == scope else each for each in findings)


def accepting(findings: Iterable[Finding], codes: Collection[str]) -> tuple[Finding, ...]:
    """A study can accept anything but a broken limit."""
    return tuple(
        replace(each, effect="accepted") if each.code in codes and each.effect != "not secure" else each
        for each in findings
    )


_FIGURES = re.compile(r"(?<=For )'[^']*'|(?<![\w'])-?\d[\d,.]*(?:e[-+]\d+)?(?=[ :;)%T-]|$)")


def distinct(by_period: Sequence[Sequence[Finding]]) -> list[Finding]:
    """A finding that later periods repeat with other figures is given once, with their number."""
    alike: dict[tuple[object, ...], list[Finding]] = {}
    for findings in by_period:
        shapes = [(each.code, each.effect, _FIGURES.sub("0", each.message)) for each in findings]
        for at, (shape, finding) in enumerate(zip(shapes, findings, strict=True)):
            alike.setdefault((shape, shapes[:at].count(shape)), []).append(finding)
    likewise = "{} (Likewise, with other figures, in {:,} periods in all.)"
    return [
        first if len({first, *rest}) == 1 else replace(first, message=likewise.format(first.message, 1 + len(rest)))
        for first, *rest in alike.values()
    ]
