"""Has an answer verified by the independent power flow, and adds what else a user should be told of it."""

from collections.abc import Sequence

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.loop import SecureSolution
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
_NOT_CONVEX = (
    "Caps are not convex together with single samples or an optimised response. Every limit holds, but the answer is "
    "not proved cheapest."
)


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
    count = int(np.ceil(fit if asked is None else asked * len(states)))
    chosen = intact.is_corrected.copy()
    named = ["base"]
    for name in {"binding_outage", "overload_outage"} & set(answer.data):
        named += answer.data[name].values.tolist()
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


def remarks(answer: Answer, secured: SecureSolution) -> list[Finding]:
    return [
        *Code.ANGLE_LIMITS.findings(_broken_angles(answer)),
        *Code.FEW_SAMPLES.findings(_weak_certificate(answer)),
        *Code.SOLUTION.findings([_NOT_CONVEX] * (not secured.is_proved)),
        *(remark for control in CONTROLS for remark in control.remarks(answer)),
    ]


def _broken_angles(answer: Answer) -> list[str]:
    lines, shift = answer.network.lines, answer.network.lines.shift.copy()
    shift[answer.network.shifters.line] = np.radians(answer.data["shift"].values)
    excess = SIGN[:, None] * answer.data["flow"].values - angle_bounds(lines, shift)
    broken = lines.label[(excess > TOLERANCE).any(axis=0)]
    if answer.study.network.angle_limits or not len(broken):
        return []
    return [
        f"The answer breaks the angle limits of lines {listing(broken)}. network.angle_limits = true enforces them."
    ]


def _weak_certificate(answer: Answer) -> list[str]:
    earned, asked = answer.certificate, answer.study.uncertainty
    if earned is None or asked is None or earned.epsilon <= asked.epsilon:
        return []
    cure = shortfall(earned, asked.epsilon) if isinstance(earned, TestCertificate) else ""
    return [
        f"The {earned.samples:,} samples earn only epsilon = {earned.epsilon:.3g}, above the {asked.epsilon:g} asked "
        f"for. {cure or 'More independent samples would lower it.'}"
    ]
