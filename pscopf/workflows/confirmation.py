"""The independent power flow's word on an answer, and what else a user should be told of it."""

from collections.abc import Sequence

import numpy as np

from pscopf.engine.intact import IntactState
from pscopf.engine.loop import SecureSolution
from pscopf.errors import SolverError, listing
from pscopf.findings import Code, Finding
from pscopf.model.limits import SIGN, TOLERANCE, angle_bounds
from pscopf.results.answer import Answer
from pscopf.uncertainty.certificates import TestCertificate
from pscopf.uncertainty.holdout import shortfall
from pscopf.verification.coupling import verify_coupling
from pscopf.verification.verifier import Verifier

_TIME_SHARE = 0.25  # of the solve's own time
_ALWAYS = 0.2  # seconds that any check may take
_SAME_TIME = 1e-3  # MW of charge and discharge at once that is only round-off


def confirm(verifier: Verifier, intact: IntactState, answer: Answer, seconds: float) -> int:
    """Has the outages judged again, over the whole wind set. Returns how many.

    That is all of them if it adds under a quarter to the `seconds` of the solve. If not, it is those that bind or
    carry a correction, and as many as fit of the rest, in a seeded random order.
    """
    too_far, element = verifier.overreach()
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
    excess = verifier.worst_excess(intact.margins.wind, states.checked[chosen])
    if excess.megawatts > TOLERANCE:
        raise SolverError(
            f"The independent power flow finds {answer.describe(excess.limit)} {excess.megawatts:.3g} MW past its "
            f"limit in the state '{excess.outage}', so no dispatch is given. The case may be badly conditioned: look "
            "for extreme reactances."
        )
    return int(chosen.sum()) - 1


def confirm_coupling(periods: Sequence[Answer]) -> None:
    """Has the ramps and the stores' levels judged again, over periods that were solved together."""
    breaches, _, drift = verify_coupling(periods)
    excesses = {breach.limit: abs(breach.value - breach.bound) for breach in breaches}
    for limit, excess in (excesses | {f"level:{store}": abs(gained) for store, gained in drift.items()}).items():
        raise SolverError(
            f"The independent check finds {periods[0].describe(limit)} off by {excess:.3g}, so no dispatch is given. "
            "Try another solver."
        )


def remarks(answer: Answer, secured: SecureSolution) -> list[Finding]:
    found = []
    if not secured.is_proved:
        found.append(
            "Caps are not convex together with single samples or an optimised response. Every limit holds, but the "
            "answer is not proved cheapest."
        )
    data = answer.data
    if (both := np.minimum(data["charge"].values, data["discharge"].values) > _SAME_TIME).any():
        when = "" if answer.time is None else f"At {answer.time}, "
        found.append(
            f"{when}store {listing(data['store'].values[both])} charges and discharges at once, to lose energy."
        )
    return [
        *Code.ANGLE_LIMITS.findings(_broken_angles(answer)),
        *Code.FEW_SAMPLES.findings(_weak_certificate(answer)),
        *Code.SOLUTION.findings(found),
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
