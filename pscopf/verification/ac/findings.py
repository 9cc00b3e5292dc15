"""What the AC check found, as plain tables. docs/ac.md describes them."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

from pscopf.findings import Code, Finding, messages
from pscopf.words import counted

# Fewer MW would cure it; its reactive flow alone passes the rating; or a solve found no dispatch that cures it.
Cause = Literal["active", "reactive", "no dispatch"]
WIND_LEEWAY = 5e-3  # of a rating
_LEAST_RATING = 1e-2


@dataclass(frozen=True)
class AcCase:
    """One power flow. The figures are None when it did not converge, or when nothing is there to measure."""

    outage: str
    converged: bool
    losses: float | None = None  # MW, in the branches
    loading: float | None = None  # the highest share of a rating
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    time: str | None = None  # of the period
    phase: str = "corrected"  # or "intact", or "immediate": after the outage and before its corrections


@dataclass(frozen=True)
class AcOverload:
    """A limit in its worst case. A line counts in MVA at its more loaded end, and an interface or a unit in MW."""

    limit: str
    outage: str
    flow: float
    rating: float
    dc_flow: float
    cases: int  # in how many it is passed
    time: str | None = None
    phase: str = "corrected"
    reactive: float = 0.0  # MVAr
    cause: Cause = "active"
    remedy: str = ""

    @property
    def subject(self) -> str:
        return self.limit

    @property
    def severity(self) -> float:
        return abs(self.flow - self.rating) / max(abs(self.rating), _LEAST_RATING)


@dataclass(frozen=True)
class AcVoltage:
    """A bus in its worst case, in per unit."""

    bus: str
    outage: str
    voltage: float
    limit: float
    cases: int
    time: str | None = None
    phase: str = "corrected"
    remedy: str = ""

    @property
    def subject(self) -> str:
        return f"bus:{self.bus}"

    @property
    def severity(self) -> float:
        return abs(self.voltage - self.limit)


@dataclass(frozen=True)
class AcWind:
    """A binding limit in AC, at the wind that its margin covers. The figures are None where that has no solution."""

    limit: str
    outage: str
    excess: float | None  # MVA or MW past its bound, and negative inside it
    share: float | None  # of its rating, or of a unit's size
    time: str | None = None
    phase: str = "corrected"


def keep_worst(table: dict[str, Any], fault: AcOverload | AcVoltage) -> None:
    if (known := table.get(fault.subject)) is not None:
        fault = replace(fault if fault.severity > known.severity + 1e-9 else known, cases=known.cases + fault.cases)
    table[fault.subject] = fault


def worst_first(faults: Iterable[Any]) -> list[Any]:
    """Each limit or bus once."""
    table: dict[str, Any] = {}
    for fault in faults:
        keep_worst(table, fault)
    return sorted(table.values(), key=lambda fault: -fault.severity)


@dataclass(frozen=True)
class FlowError:
    """How far the DC flows are from the AC ones, over every line in every case that converged."""

    mean: float  # MW, against the mean of a line's two ends
    largest: float
    line: str  # where it is largest
    outage: str
    # The most by which a line's MVA passes its DC flow, as a share of its rating; None when no line has one.
    loading_gap: float | None
    flows: int  # that were compared

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self | None:
        if not (flows := sum(part.flows for part in parts)):
            return None
        gap = max((part.loading_gap for part in parts if part.loading_gap is not None), default=None)
        mean = sum(part.mean * part.flows for part in parts) / flows
        return replace(max(parts, key=lambda part: part.largest), mean=mean, loading_gap=gap, flows=flows)


TABLES: dict[str, Any] = {"cases": AcCase, "overloads": AcOverload, "voltages": AcVoltage, "wind": AcWind}


@dataclass(frozen=True)
class AcCheck:
    cases: tuple[AcCase, ...]  # the intact grid first
    unchecked: int  # the study's outages that got no AC power flow
    overloads: tuple[AcOverload, ...]  # the worst first
    voltages: tuple[AcVoltage, ...]
    error: FlowError | None
    notes: tuple[Finding, ...] = ()
    periods: "tuple[AcCheck, ...]" = ()
    # These two are of a solve that held its plan in AC.
    wind: tuple[AcWind, ...] = ()
    rounds: int = 0

    @classmethod
    def merged(cls, periods: Sequence[Self]) -> Self:
        every = {name: [item for period in periods for item in getattr(period, name)] for name in (*TABLES, "notes")}
        return cls(
            tuple(every["cases"]),
            sum(period.unchecked for period in periods),
            tuple(worst_first(every["overloads"])),
            tuple(worst_first(every["voltages"])),
            FlowError.merged([period.error for period in periods if period.error]),
            tuple(dict.fromkeys(every["notes"])),
            tuple(periods),
            tuple(every["wind"]),
            max(period.rounds for period in periods),
        )

    def stored(self) -> dict[str, Any]:
        """One period's. Its notes are among the answer's."""
        return asdict(replace(self, notes=()))

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        tables = {name: tuple(kind(**item) for item in stored[name]) for name, kind in TABLES.items()}
        error = stored["error"] and FlowError(**stored["error"])
        return cls(unchecked=stored["unchecked"], error=error, rounds=stored["rounds"], **tables)

    @property
    def worst_wind(self) -> AcWind | None:
        return max(self.wind, key=lambda row: float("inf") if row.share is None else row.share, default=None)

    @property
    def warnings(self) -> tuple[str, ...]:
        return messages(self.notes)

    @property
    def faults(self) -> list[Finding]:
        counts = (
            (Code.AC_OVERLOAD, len(self.overloads), "limit", "broken"),
            (Code.AC_VOLTAGE, len(self.voltages), "voltage", "out of range"),
            (Code.AC_UNSOLVED, len(self.unsolved), "case", "with no solution"),
        )
        clauses = [(code, f"{counted(count, noun)} {state}") for code, count, noun, state in counts if count]
        where = " in AC" * bool(self.rounds)  # a check's headline says so itself
        return [Finding(code, code.effect, f"The AC check finds {clause}.", clause + where) for code, clause in clauses]

    @property
    def unsolved(self) -> tuple[AcCase, ...]:
        return tuple(case for case in self.cases if not case.converged)

    @property
    def checked(self) -> int:
        """The outages that were run, whether or not they converged."""
        return sum(case.phase == "corrected" for case in self.cases)

    @property
    def passed(self) -> bool:
        """Whether every case that was run converged and kept its limits."""
        return not (self.overloads or self.voltages or self.unsolved)

    @property
    def secure(self) -> bool:
        """Whether it passed in every one of the study's outages, of which there are some."""
        return self.passed and self.checked > 0 and not self.unchecked

    def to_dict(self) -> dict[str, Any]:
        columns = asdict(replace(self, notes=(), periods=())) | {"warnings": self.warnings}
        del columns["notes"], columns["periods"]
        tables = {name: list(value) if isinstance(value, tuple) else value for name, value in columns.items()}
        return {"secure": self.secure, "passed": self.passed, "checked": self.checked, **tables}
