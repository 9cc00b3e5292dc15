"""Has an answer verified by the independent power flow, and adds what else a user should be told of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.scan import scan
from pscopf.errors import SolverError, listing
from pscopf.findings import Code, Finding
from pscopf.model.controls import CONTROLS
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.quantities import Arrays
from pscopf.model.rows import SIGN, angle_bounds
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.results.catalogue import dataset
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.uncertainty.holdout import shortfall
from pscopf.verification.plans import audit, derived, overloads_of, overreach
from pscopf.verification.verifier import Verifier

# Where margins are those of no set, an outage takes as long to verify as its margins took to find.
_SHARE_WITHOUT_SET, _ALWAYS_ROWS = 0.25, 50_000
_NOTICEABLE = 0.005  # MW


def confirm(verifier: Verifier, intact: IntactState, answer: Answer) -> int:
    """Verifies the outages again, over the whole uncertainty set. Returns how many.

    Where that is only a share of them, it is those that bind or carry a correction, and a seeded draw of the rest.
    """
    too_far, element = overreach(answer)
    if not too_far <= TOLERANCE:
        raise SolverError(
            f"The answer moves {answer.describe(element)} {too_far:.3g} further than the study allows, so no dispatch "
            "is given. Try another solver."
        )
    states, asked = intact.problem.states, answer.study.security.verify
    share = 1.0 if intact.margins.deviations.is_set else _SHARE_WITHOUT_SET
    usual = max(share * len(states), _ALWAYS_ROWS / verifier.limits.count)
    count = int(np.ceil(usual if asked is None else asked * len(states)))
    chosen = intact.is_corrected.copy()
    named = ["base", *answer.values("binding_outage"), *answer.values("overload_outage")]
    chosen[answer.data.indexes["outage"].get_indexer(named)] = True
    chosen[np.random.default_rng(0).permutation(len(states))[:count]] = True
    if (is_priced := answer.network.generators.reserve_price > 0).any():  # What is paid for must be enough.
        paid = np.where(is_priced, [answer.values("reserve_up"), answer.values("reserve_down")], np.inf)
        verifier = verifier.with_operation(replace(verifier.operation, reserve=paid), overloads_of(answer))
    excess = verifier.worst_excess(intact.margins.deviations, states.checked[chosen])
    if excess.megawatts > TOLERANCE:
        raise SolverError(
            f"The independent power flow finds {answer.describe(excess.limit)} {excess.megawatts:.3g} MW past its "
            f"limit in the state '{excess.outage}', so no dispatch is given. The case may be badly conditioned: look "
            "for extreme reactances."
        )
    return int(chosen.sum()) - 1


def confirm_coupling(periods: Sequence[Answer]) -> list[Answer]:
    """Verifies the controls' own limits over periods that were solved together, and adds what follows from them."""
    checked = audit(periods)
    faults = [
        f"{periods[0].describe(each.limit)} off by {abs(each.value - each.bound):.3g}" for each in checked.breaches
    ]
    for fault in [*faults, *(f"that {doubt.message.split('. ')[0]}" for doubt in checked.doubts)]:
        raise SolverError(f"The independent check finds {fault}, so no dispatch is given. Try another solver.")
    return with_arrays(periods, derived(periods))


def with_arrays(periods: Sequence[Answer], by_period: Arrays) -> list[Answer]:
    by_period = {name: values for name, values in by_period.items() if any(map(len, values))}
    added = (dataset({name: values[at] for name, values in by_period.items()}) for at in range(len(periods)))
    return [
        replace(each, data=each.data.assign(more)) if more else each for each, more in zip(periods, added, strict=True)
    ]


def _cancelled_reserves(intact: IntactState) -> Iterator[Finding]:
    """Before a correction acts, AGC alone may move a unit further than the reserve that it holds."""
    problem, units = intact.problem, intact.problem.network.generators
    counts = (units.reserve_price > 0) | np.isfinite(units.most_reserve)
    if problem.study.security.emergency_rating is None and counts.any() and intact.is_corrected.any():
        uncorrected = replace(intact, decisions=replace(intact.decisions, correction=problem.idle.correction))
        first, last = (scan(each, Clock()).envelope[0].max(axis=0) for each in (uncorrected, intact))
        beyond = np.where(counts, (first - last)[:, problem.elements.generators], 0.0).max(axis=0)
        if beyond.max() > _NOTICEABLE:
            yield Code.AGC.finding(
                f"Until corrections act, AGC moves generator {listing(units.known_as[beyond > _NOTICEABLE])} up to "
                f"{beyond.max():,.2f} MW past its reserve. Set security.emergency_rating to hold reserve for that too."
            )


def remarks(answer: Answer, intact: IntactState) -> Iterator[Finding]:
    yield from _cancelled_reserves(intact)
    lines, shift = answer.network.lines, answer.network.lines.shift.copy()
    shift[answer.network.shifters.line] = np.radians(answer.values("shift"))
    excess = SIGN[:, None] * answer.values("flow") - angle_bounds(lines, shift)
    if not answer.study.network.angle_limits and len(broken := lines.label[(excess > TOLERANCE).any(axis=0)]):
        yield Code.ANGLE_LIMITS.finding(
            f"The answer breaks the angle limits of lines {listing(broken)}. network.angle_limits = true enforces them."
        )
    earned, asked = answer.certificate, answer.study.uncertainty
    if earned and asked and earned.epsilon > asked.epsilon:
        cure = shortfall(earned, asked.epsilon) if isinstance(earned, TestCertificate) else ""
        yield Code.FEW_SAMPLES.finding(
            f"The {earned.samples:,} samples earn only epsilon = {earned.epsilon:.3g}, above the {asked.epsilon:g} "
            f"asked for. {cure or 'More independent samples would lower it.'}"
        )
    for control in CONTROLS:
        yield from control.remarks(answer)
