"""How an answer stands, in one line: what makes it not secure, or what "secure" leaves out."""

import numpy as np

from pscopf.answer.answer import Answer
from pscopf.answer.periods import time_text
from pscopf.errors import NOT_CHECKED, listing


def counted(count: int, noun: str) -> str:
    plural = f"{noun}es" if noun.endswith("s") else f"{noun[:-1]}ies" if noun.endswith("cy") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def amount(value: float) -> str:
    """To a tenth, but never rounded to nothing."""
    return f"{value:,.1f}" if value >= 0.1 else f"{value:.1g}"


def solved_periods(answer: Answer) -> list[Answer]:
    """Those that have a dispatch. An answer without periods is its own only one."""
    return [period for period in answer.periods or [answer] if period.status == "optimal"]


def verdict(answer: Answer) -> str:
    """The headline. Load that is shed comes first."""
    solved = solved_periods(answer)
    shed, widened = _shedding(answer), _widening(answer)
    if answer.status != "optimal":
        rest = [own for own in (shed and f"sheds {shed}", widened) if own]
        return "; ".join([_infeasible(answer), *rest])
    if shed:
        return f"Sheds {shed}: NOT SECURE" + (f", with {widened}" if widened else "")
    cheapest = "Optimal" if answer.proved else "Solved"
    doubt = "" if answer.proved else "; not proved cheapest"
    if widened:
        return f"{cheapest}, but NOT SECURE: {widened}{doubt}"
    if unchecked := [period for period in solved if not period.secure]:
        when = f" in {_share(unchecked, answer)}" * (len(unchecked) < len(solved))
        return f"{cheapest}, but NOT N-1 SECURE: no outage was considered{when}{doubt}"
    when = f" in all {len(solved):,} periods" * (len(solved) > 1)
    return ", ".join([f"{cheapest} and secure{when}", *caveats(answer)]) + doubt


def caveats(answer: Answer) -> list[str]:
    """What "secure" leaves out, or rests on."""
    solved, found = solved_periods(answer), []
    if any(len(own.network.farms) and "samples" not in own.data for own in solved):
        found.append("at the wind forecast only")
    if skipped := answer.data.sizes["skipped"]:
        found.append(f"apart from {counted(skipped, 'skipped outage')}")
    if answer.study.security.exclude:
        found.append("apart from the excluded outages")
    if any(NOT_CHECKED in warning for warning in answer.warnings):
        found.append("apart from the contingencies that were left out")
    if unmonitored := unmonitored_lines(answer):
        found.append(f"apart from {counted(len(unmonitored), 'unmonitored line')}")
    if capped := {farm for own in solved for farm in own.network.farms.label[np.isfinite(own.caps.values)]}:
        found.append(f"with {counted(len(capped), 'farm')} capped")
    return found


def unmonitored_lines(answer: Answer) -> list[str]:
    every = (period.network.lines for period in answer.periods or [answer])
    return list(dict.fromkeys(label for lines in every for label in lines.label[~lines.monitored]))


def _share(some: list[Answer], whole: Answer) -> str:
    return f"{len(some):,} of {counted(len(whole.periods), 'period')}"


def _infeasible(answer: Answer) -> str:
    if not answer.periods:
        return "Infeasible"
    failed = [period for period in answer.periods if period.status != "optimal"]
    # Coupled periods fail together, and only those at fault have a diagnosis.
    times = [time_text(own.time) for own in [period for period in failed if period.diagnosis] or failed]
    return f"Infeasible at {listing(times, 3)}: no dispatch for {_share(failed, answer)}"


def _shedding(answer: Answer) -> str:
    if not (shedding := [own for own in solved_periods(answer) if own.shedding.values.any()]):
        return ""
    if not answer.periods:
        buses = counted(int(np.count_nonzero(answer.shedding.values)), "bus")
        return f"{amount(answer.shedding.values.sum())} MW of load at {buses}"
    energy = sum(own.hours * own.shedding.values.sum() for own in shedding)
    return f"{amount(energy)} MWh of load in {_share(shedding, answer)}"


def _widening(answer: Answer) -> str:
    if not (widened := [own for own in solved_periods(answer) if own.overloads.size]):
        return ""
    limits, most = counted(answer.data.sizes["limit"], "limit"), max(own.overloads.values.sum() for own in widened)
    if not answer.periods:
        return f"{limits} widened by {amount(most)} MW in all"
    return f"{limits} widened in {_share(widened, answer)}, by up to {amount(most)} MW in all"
