"""Everything that a solve found, with all that it was found from, and the findings that follow from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self, cast

import numpy as np
import xarray as xr

from pscopf.errors import PscopfError, listing
from pscopf.findings import Code, Finding, Security, accepting, messages, security_of
from pscopf.grid.case import Period
from pscopf.model.quantities import Plan
from pscopf.results.catalogue import QUANTITIES
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate
from pscopf.verification.ac.findings import WIND_LEEWAY, AcCheck
from pscopf.words import amount, counted, sentence, time_text

Status = Literal["optimal", "infeasible"]
_DEFAULT_LOSS = 1 / 20  # of the demand
_ROUND_OFF = 1e-6  # MW
_COUPLING = {"ramp": (Code.RAMP, "ramp limit", "MW"), "level": (Code.STORE_LEVEL, "storage limit", "MWh")}
_COUPLING |= dict.fromkeys(("minimum_up", "minimum_down"), (Code.MINIMUM_TIME, "minimum time", "h"))


@dataclass(frozen=True)
class Unmet:
    limit: str
    outage: str
    megawatts: float


@dataclass(frozen=True)
class Diagnosis:
    """Why a study is infeasible."""

    cause: Literal["base", "n-1", "wind", "constraints"]
    message: str
    unmet: tuple[Unmet, ...]
    cures: tuple[str, ...]


class _Solved:
    """A quantity of the catalogue as an attribute."""

    def __init__(self, name: str) -> None:
        quantity = QUANTITIES[name]
        self._name = name
        self.__doc__ = f"{quantity.meaning} In {quantity.unit}, by {quantity.dims.replace(' ', ' and ')}."

    def __get__(self, answer: "Answer | None", owner: type) -> Any:
        if answer is not None and self._name not in answer.data:
            raise PscopfError(f"The study is infeasible, so it has no {self._name}. Its `diagnosis` says why.")
        return self if answer is None else answer.data[self._name]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Plan):
    """In a study with periods, the whole has an answer for each. Those give their own costs per hour."""

    status: Status
    objective: float | None = None
    cost: float | None = None
    certificate: Certificate | None = None
    diagnosis: Diagnosis | None = None
    notes: tuple[Finding, ...] = ()  # what reading and solving found; `findings` adds what follows from `data`
    seconds: dict[str, float] = field(default_factory=dict)
    size: dict[str, int] = field(default_factory=dict)
    # What validation draws fresh samples from; None when the study has no wind source.
    wind_source: xr.Dataset | None = None
    proved: bool = True  # to be the cheapest, or with integers within `solver.gap` of it
    gap: float | None = None  # with integers: the share of the objective by which the cheapest may be less
    ac: AcCheck | None = None  # of a plan that was held in AC, or checked in it
    # A user's own, by name, each over all the periods.
    variables: Mapping[str, xr.DataArray] = field(default_factory=dict)
    duals: Mapping[str, xr.DataArray] = field(default_factory=dict)
    periods: "tuple[Answer, ...]" = ()

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """All that the verdict rests on, and every warning."""
        return accepting([*_assess(self), *self.notes], self.study.security.accept)

    @property
    def security(self) -> Security:
        """The verdict: "secure", "not secure", or "unproven" when something that matters was left out."""
        return security_of(self.findings)

    @property
    def secure(self) -> bool:
        return self.security == "secure"

    @property
    def warnings(self) -> tuple[str, ...]:
        """What reading and solving found, in words, less what the study accepts."""
        notes = accepting([note for note in self.notes if note.code != Code.SECOND_OPINION], self.study.security.accept)
        return messages(note for note in notes if note.effect not in ("accepted", "not secure"))

    dispatch = _Solved("dispatch")
    hvdc = _Solved("setpoint")
    corrective = _Solved("correction")
    overloads = _Solved("overload")
    prices = _Solved("price")
    shift = _Solved("shift")
    wind = _Solved("wind")
    caps = _Solved("cap")
    shedding = _Solved("shedding")
    redispatch = _Solved("redispatch")
    corrective_generation = _Solved("corrective_generation")
    corrective_shift = _Solved("corrective_shift")
    dark_load = _Solved("dark_load")

    @classmethod
    def at(cls, period: Period, study: Study, data: xr.Dataset, **more: Any) -> Self:
        status = cast(Status, "optimal" if "dispatch" in data else "infeasible")
        return cls(study, period.network, data, period.time, period.hours, period.weight, status=status, **more)

    @property
    def each_period(self) -> "Sequence[Answer]":
        """An answer without periods is its own only one."""
        return self.periods or [self]

    @property
    def solved_periods(self) -> "list[Answer]":
        return [period for period in self.each_period if period.status == "optimal"]

    @property
    def joint_periods(self) -> "list[Answer]":
        """The periods that share one guarantee, if several do. Those kept from a stored plan are not among them."""
        planned = [period for period in self.solved_periods if not period.size.get("kept")]
        return planned if self.study.guarantees_horizon and len(planned) > 1 else []

    def describe(self, label: str) -> str:
        """A limit or an outage, such as "line:12", in words for people."""
        bare = label.replace(":", " ", 1)  # what a period says of a component that it lacks
        descriptions = (Plan.describe(period, label) for period in self.each_period)
        return next((words for words in descriptions if words != bare), bare)


def _assess(answer: Answer) -> list[Finding]:
    """The findings that follow from an answer's own numbers, in the order in which a headline gives them."""
    parts = (_load_loss, _infeasibility, _shedding, _broken_limits, _in_ac, _scope)
    return [finding for part in parts for finding in part(answer, answer.solved_periods)]


def unmonitored_lines(answer: Answer) -> list[str]:
    every = (period.network.lines for period in answer.each_period)
    return list(dict.fromkeys(label for lines in every for label in lines.label[~lines.monitored]))


def load_loss_limit(period: Answer) -> float:
    network, limit = period.network, period.study.security.load_loss_limit
    return max(_DEFAULT_LOSS * network.demand.sum(), network.buses.load.max()) if limit is None else limit


def _finding(code: Code, clause: str, more: str = "") -> Finding:
    return Finding(code, code.effect, f"{sentence(clause)} {more}".rstrip(), clause)


def _share(some: Sequence[Answer], whole: Answer) -> str:
    return f"{len(some):,} of {counted(len(whole.periods), 'period')}"


def _when(period: Answer, whole: Answer) -> str:
    return f" at {time_text(period.time)}" if whole.periods else ""


def _load_loss(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    past = []
    for period in solved:
        outages, lost_load = period.data.indexes["outage"], period.dark_load.values
        # One bus may be lost whatever its load, and so may the load alone.
        is_wider = outages.isin(period.data["shed"].values) | (lost_load > period.network.buses.load.max() + _ROUND_OFF)
        is_past = is_wider & (lost_load > load_loss_limit(period) + _ROUND_OFF)
        past += [(lost_load[at], outages[at], period) for at in np.flatnonzero(is_past)]
    if past:
        most, outage, period = max(past, key=lambda case: case[0])
        others = dict.fromkeys(label for _, label, _ in past if label != outage)
        yield _finding(
            Code.LOAD_LOSS,
            f"losing {period.describe(outage)} leaves {amount(most)} MW of load de-energised{_when(period, answer)}, "
            f"above the limit of {amount(load_loss_limit(period))} MW",
            f"Also past it: {listing(others, 5)}. " * bool(others)
            + "No dispatch can prevent that. If it is tolerable, raise security.load_loss_limit.",
        )


def _infeasibility(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    if answer.status == "optimal":
        return
    failed = [period for period in answer.periods if period.status != "optimal"]
    # Coupled periods fail together, and only those at fault have a diagnosis.
    times = [time_text(period.time) for period in [period for period in failed if period.diagnosis] or failed]
    when = f" at {listing(times, 3)}: no dispatch for {_share(failed, answer)}" if failed else ""
    yield _finding(Code.INFEASIBLE, f"infeasible{when}", answer.diagnosis.message if answer.diagnosis else "")


def _shedding(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    if not (shedding := [period for period in solved if period.shedding.values.any()]):
        return
    if answer.periods:
        energy = sum(period.hours * period.shedding.values.sum() for period in shedding)
        yield _finding(Code.LOAD_SHED, f"sheds {amount(energy)} MWh of load in {_share(shedding, answer)}")
    else:
        buses = counted(int(np.count_nonzero(answer.shedding.values)), "bus")
        yield _finding(Code.LOAD_SHED, f"sheds {amount(answer.shedding.values.sum())} MW of load at {buses}")


def _broken_limits(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    """A solve widens limits at a price, and a check finds them broken."""
    by_kind: dict[tuple[Code, str, str], list[tuple[float, str, str, Answer]]] = {}
    for period in solved:
        columns = (period.data[name].values for name in ("overload", "limit", "overload_outage"))
        for excess, limit, outage in zip(*columns, strict=True):
            kind = _COUPLING.get(limit.partition(":")[0], (Code.OVERLOAD, "limit", "MW"))
            by_kind.setdefault(kind, []).append((excess, limit, outage, period))
    for (code, noun, unit), broken in sorted(by_kind.items()):
        most, limit, outage, period = max(broken, key=lambda case: case[0])
        limits, periods = counted(len({case[1] for case in broken}), noun), list({case[3]: None for case in broken})
        if period.objective is None or answer.study.security.overload_penalty is None:
            clause = f"{limits} broken, by up to {most:,.3f} {unit}"
        else:
            when = f" in {_share(periods, answer)}, by up to" if answer.periods else " by"
            clause = f"{limits} widened{when} {amount(max(each.overloads.values.sum() for each in periods))} MW in all"
        state = " with no outage" if outage == "base" else f" after losing {period.describe(outage)}"
        worst = f"{period.describe(limit)}, by {amount(most)} {unit}{state * (code == Code.OVERLOAD)}"
        yield _finding(code, clause, f"The worst is {worst}{_when(period, answer)}.")


def _in_ac(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    yield from answer.ac.faults if answer.ac else ()
    is_said = any(note.code == Code.AC_UNCHECKED for note in answer.notes)
    if (answer.study.security.ac or answer.ac) and not is_said and (left := [each for each in solved if not each.ac]):
        times = f" at {listing((time_text(period.time) for period in left), 3)}" if answer.periods else ""
        yield _finding(Code.AC_UNCHECKED, f"the plan is not checked in AC{times}", "Solve, or check, with --ac.")
    if (worst := answer.ac and answer.ac.worst_wind) and (worst.share is None or worst.share > WIND_LEEWAY):
        outcome = "has no solution" if worst.share is None else f"passes a limit by {worst.share:.1%}"
        yield _finding(Code.AC_WIND, f"though at the edge of the errors covered an AC power flow {outcome}")


def _scope(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    """What the answer leaves out at the study's own wish, or rests on."""

    def caveat(code: Code, clause: str, labels: Sequence[str] = ()) -> Finding:
        return Finding(code, code.effect, sentence(code.cause + f": {listing(labels)}" * bool(len(labels))), clause)

    if unchecked := [period for period in solved if period.data.sizes["outage"] == 1]:
        when = f" in {_share(unchecked, answer)}" * (len(unchecked) < len(solved))
        yield _finding(Code.NO_OUTAGE, f"no outage was considered{when}")
    if any(len(period.network.farms) and "samples" not in period.data for period in solved):
        yield caveat(Code.FORECAST_ONLY, "at the forecast only")
    if skipped := answer.data["skipped"].values.tolist():
        yield caveat(Code.OUTAGES_SKIPPED, f"apart from {counted(len(skipped), 'skipped outage')}", skipped)
    if excluded := answer.study.security.exclude:
        yield caveat(Code.OUTAGES_EXCLUDED, "apart from the excluded outages", excluded)
    if lines := unmonitored_lines(answer):
        yield caveat(Code.LINES_UNMONITORED, f"apart from {counted(len(lines), 'unmonitored line')}", lines)
    capped = [farm for period in solved for farm in period.network.farms.label[np.isfinite(period.caps.values)]]
    if capped := list(dict.fromkeys(capped)):
        yield caveat(Code.FARMS_CAPPED, f"with {counted(len(capped), 'farm')} capped", capped)
    if (most := max(period.network.buses.losses.sum() for period in answer.each_period)) > 1e-3:
        megawatts = "up to " * bool(answer.periods) + f"{amount(most)} MW"
        if answer.study.security.ac or (answer.ac and answer.ac.rounds):
            yield _finding(Code.LOSSES, f"AC losses of {megawatts} count as demand")
        else:
            yield _finding(Code.LOSSES, f"the schedule's excess of {megawatts} counts as losses")
