"""What the AC check found, as plain tables. docs/operators-tools.md describes them."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from pscopf.findings import Code, Finding, messages
from pscopf.words import counted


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
    """A limit in its worst case. A line counts in MVA at its more loaded end, and an interface in MW."""

    limit: str
    outage: str
    flow: float
    rating: float
    dc_flow: float
    cases: int  # in how many it is passed
    time: str | None = None
    phase: str = "corrected"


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


@dataclass(frozen=True)
class FlowError:
    """How far the DC flows are from the AC ones, over every line in every case that converged."""

    mean: float  # MW, against the mean of a line's two ends
    largest: float
    line: str  # where it is largest
    outage: str
    # The most by which a line's MVA passes its DC flow, as a share of its rating; None when no line has one.
    loading_gap: float | None


@dataclass(frozen=True)
class AcCheck:
    cases: tuple[AcCase, ...]  # the intact grid first
    unchecked: int  # the study's outages that got no AC power flow
    overloads: tuple[AcOverload, ...]  # the worst first
    voltages: tuple[AcVoltage, ...]
    error: FlowError | None
    notes: tuple[Finding, ...] = ()
    periods: "tuple[AcCheck, ...]" = ()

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
        return [Finding(code, code.effect, f"The AC check finds {clause}.", clause) for code, clause in clauses]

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
