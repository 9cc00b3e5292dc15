"""The findings that follow from an answer's own numbers, in the order in which a headline gives them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pscopf.errors import listing
from pscopf.findings import Code, Finding
from pscopf.results.words import amount, counted, sentence, time_text

if TYPE_CHECKING:
    from pscopf.results.answer import Answer

_DEFAULT_LOSS = 1 / 20  # of the demand
_ROUND_OFF = 1e-6  # MW
_COUPLING = {"ramp": (Code.RAMP, "ramp limit", "MW"), "level": (Code.STORE_LEVEL, "storage limit", "MWh")}


def assess(answer: Answer) -> list[Finding]:
    parts = (_load_loss, _infeasibility, _shedding, _broken_limits, _no_outage, _caveats, _losses)
    solved = solved_periods(answer)
    return [finding for part in parts for finding in part(answer, solved)]


def solved_periods(answer: Answer) -> list[Answer]:
    """Those that have a dispatch. An answer without periods is its own only one."""
    return [period for period in answer.periods or [answer] if period.status == "optimal"]


def unmonitored_lines(answer: Answer) -> list[str]:
    every = (period.network.lines for period in answer.periods or [answer])
    return list(dict.fromkeys(label for lines in every for label in lines.label[~lines.monitored]))


def load_loss_limit(period: Answer) -> float:
    network, given = period.network, period.study.security.load_loss_limit
    return max(_DEFAULT_LOSS * network.demand.sum(), network.buses.load.max()) if given is None else given


def _finding(code: Code, clause: str, more: str = "") -> Finding:
    return Finding(code, code.effect, f"{sentence(clause)} {more}".rstrip(), clause)


def _share(some: Sequence[Answer], whole: Answer) -> str:
    return f"{len(some):,} of {counted(len(whole.periods), 'period')}"


def _when(period: Answer, whole: Answer) -> str:
    return f" at {time_text(period.time)}" if whole.periods else ""


def _load_loss(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    past = []
    for period in solved:
        outages, dark = period.data.indexes["outage"], period.dark_load.values
        # One bus may be lost whatever its load, and so may the load alone.
        is_wider = outages.isin(period.data["shed"].values) | (dark > period.network.buses.load.max() + _ROUND_OFF)
        is_past = is_wider & (dark > load_loss_limit(period) + _ROUND_OFF)
        past += [(dark[at], outages[at], period) for at in np.flatnonzero(is_past)]
    if past:
        most, outage, period = max(past, key=lambda found: found[0])
        others = dict.fromkeys(label for _, label, _ in past if label != outage)
        yield _finding(
            Code.LOAD_LOSS,
            f"losing {period.describe(outage)} leaves {amount(most)} MW of load dark{_when(period, answer)}, above the "
            f"limit of {amount(load_loss_limit(period))} MW",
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
        most, limit, outage, period = max(broken, key=lambda found: found[0])
        limits, periods = counted(len({found[1] for found in broken}), noun), list({found[3]: None for found in broken})
        if period.objective is None:
            clause = f"{limits} broken, by up to {most:,.3f} {unit}"
        else:
            when = f" in {_share(periods, answer)}, by up to" if answer.periods else " by"
            clause = f"{limits} widened{when} {amount(max(each.overloads.values.sum() for each in periods))} MW in all"
        state = " with no outage" if outage == "base" else f" after losing {period.describe(outage)}"
        worst = f"{period.describe(limit)}, by {amount(most)} {unit}{state * (code == Code.OVERLOAD)}"
        yield _finding(code, clause, f"The worst is {worst}{_when(period, answer)}.")


def _no_outage(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    if unchecked := [period for period in solved if period.data.sizes["outage"] == 1]:
        when = f" in {_share(unchecked, answer)}" * (len(unchecked) < len(solved))
        yield _finding(Code.NO_OUTAGE, f"no outage was considered{when}")


def _caveats(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    """What "secure" leaves out at the study's own wish, or rests on."""

    def caveat(code: Code, clause: str, labels: Sequence[str] = ()) -> Finding:
        return Finding(code, code.effect, sentence(code.cause + f": {listing(labels)}" * bool(len(labels))), clause)

    if any(len(period.network.farms) and "samples" not in period.data for period in solved):
        yield caveat(Code.FORECAST_ONLY, "at the wind forecast only")
    if skipped := answer.data["skipped"].values.tolist():
        yield caveat(Code.OUTAGES_SKIPPED, f"apart from {counted(len(skipped), 'skipped outage')}", skipped)
    if excluded := answer.study.security.exclude:
        yield caveat(Code.OUTAGES_EXCLUDED, "apart from the excluded outages", excluded)
    if lines := unmonitored_lines(answer):
        yield caveat(Code.LINES_UNMONITORED, f"apart from {counted(len(lines), 'unmonitored line')}", lines)
    capped = [farm for period in solved for farm in period.network.farms.label[np.isfinite(period.caps.values)]]
    if capped := list(dict.fromkeys(capped)):
        yield caveat(Code.FARMS_CAPPED, f"with {counted(len(capped), 'farm')} capped", capped)


def _losses(answer: Answer, solved: list[Answer]) -> Iterator[Finding]:
    if (most := max(period.network.buses.losses.sum() for period in answer.periods or [answer])) > 1e-3:
        up_to = "up to " * bool(answer.periods)
        yield _finding(Code.LOSSES, f"the schedule's excess of {up_to}{amount(most)} MW counts as losses")
