"""Has an answer verified by the independent power flow, and adds what else a user should be told of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.errors import SolverError, listing
from pscopf.findings import Code, Finding
from pscopf.model.controls import CONTROLS
from pscopf.model.controls.base import TOLERANCE
from pscopf.model.rows import SIGN, angle_bounds
from pscopf.results.answer import Answer
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.uncertainty.holdout import shortfall
from pscopf.verification.plans import audit, overreach
from pscopf.verification.verifier import Verifier

_TIME_SHARE = 0.25  # of the solve's own time
_ALWAYS = 0.2  # seconds that any check may take
_ALWAYS_ROWS = 50_000


def confirm(verifier: Verifier, intact: IntactState, answer: Answer, seconds: float) -> int:
    """Verifies the outages again, over the whole uncertainty set. Returns how many.

    That is all of them if it adds under a quarter to the `seconds` of the solve. If not, it is those that bind or
    carry a correction, and as many as fit of the rest, in a seeded random order.
    """
    too_far, element = overreach(answer)
    if not too_far <= TOLERANCE:
        raise SolverError(
            f"The answer moves {answer.describe(element)} {too_far:.3g} further than the study allows, so no dispatch "
            "is given. Try another solver."
        )
    states, asked = intact.problem.states, answer.study.security.verify
    fit = max(_TIME_SHARE * seconds, _ALWAYS) / verifier.seconds_per_outage
    if not intact.margins.deviations.is_set:  # Each outage then takes as long to verify as its margins took to find.
        fit = max(_TIME_SHARE * len(states), _ALWAYS_ROWS / verifier.limits.count)
    count = int(np.ceil(fit if asked is None else asked * len(states)))
    chosen = intact.is_corrected.copy()
    named = ["base", *answer.values("binding_outage"), *answer.values("overload_outage")]
    chosen[answer.data.indexes["outage"].get_indexer(named)] = True
    chosen[np.random.default_rng(0).permutation(len(states))[:count]] = True
    excess = verifier.worst_excess(intact.margins.deviations, states.checked[chosen])
    if excess.megawatts > TOLERANCE:
        raise SolverError(
            f"The independent power flow finds {answer.describe(excess.limit)} {excess.megawatts:.3g} MW past its "
            f"limit in the state '{excess.outage}', so no dispatch is given. The case may be badly conditioned: look "
            "for extreme reactances."
        )
    return int(chosen.sum()) - 1


def confirm_coupling(periods: Sequence[Answer]) -> None:
    """Verifies the limits that tie together periods which were solved together."""
    checked = audit(periods)
    faults = [
        f"{periods[0].describe(each.limit)} off by {abs(each.value - each.bound):.3g}" for each in checked.breaches
    ]
    for fault in [*faults, *(f"that {doubt.message.split('. ')[0]}" for doubt in checked.doubts)]:
        raise SolverError(f"The independent check finds {fault}, so no dispatch is given. Try another solver.")


def remarks(answer: Answer) -> Iterator[Finding]:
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
