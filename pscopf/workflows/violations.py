"""Is a given dispatch N-1 secure? Nothing is optimised: every failing (limit, outage) pair is listed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pscopf.engine.intact import IntactState
from pscopf.engine.scan import Scan, scan
from pscopf.findings import Finding, Security
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.model.limits import CORRECTED, IMMEDIATE, PHASES, SIDES, SIGN, TOLERANCE
from pscopf.progress import Clock
from pscopf.results.answer import Answer
from pscopf.verification.ac.findings import AcCheck
from pscopf.verification.validation import Validation

# A limit that is broken in the intact grid fails after nearly every outage, so on a large grid pairs run to millions.
MOST_PAIRS = 1_000_000
_PAIRS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """With periods, the whole has a check for each, and its own tables have a `period` column."""

    answer: Answer  # the dispatch that was checked, with its flows, loadings and overloads
    overloads: pd.Series  # by limit: its largest excess in MW, largest first
    violations: pd.DataFrame  # the failing pairs, worst first
    violation_count: int  # more than the rows of `violations` only past MOST_PAIRS
    curable: dict[str, bool] | None  # by failing outage; None when the study has no corrective control
    validation: Validation | None = None  # with a source of wind errors
    seconds: dict[str, float] = field(default_factory=dict)
    periods: "tuple[Check, ...]" = ()
    ac: AcCheck | None = None  # when asked for

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.answer.findings

    @property
    def security(self) -> Security:
        """At the forecast. An AC check must pass too, in the cases that it ran: `ac.secure` says if those were all."""
        return self.answer.security

    @property
    def secure(self) -> bool:
        return self.answer.secure

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.answer.warnings

    @property
    def probability(self) -> float | None:
        """That wind errors break any limit in any state. With periods, the highest."""
        each = [own.validation.probability for own in self.periods or [self] if own.validation]
        return max(each, default=None)


def failing_pairs(found: Scan, clock: Clock) -> tuple[pd.DataFrame, int, Ints]:
    """From a complete scan: the pairs, how many there are, and the outages that have any."""
    intact, problem = found.intact, found.intact.problem
    broken = np.unique(found.rows.limit[~(found.excess <= TOLERANCE)])
    columns, count, outages = np.zeros((6, 0)), 0, np.zeros(len(problem.states), dtype=bool)
    for limits in np.array_split(broken, 1 + len(broken) * len(problem.states) // _PAIRS_AT_ONCE):
        every = scan(intact, clock, limits, np.ones(problem.elements.limits, dtype=bool)) if len(limits) else found
        rows, fails = every.rows, ~(every.excess <= TOLERANCE) & np.isin(every.rows.limit, limits)
        count, outages[rows.outage[fails]] = count + int(fails.sum()), True
        own = np.stack([rows.limit, rows.outage, rows.side, rows.phase, every.reach, every.excess])[:, fails]
        columns = np.hstack([columns, own])
        if columns.shape[1] > MOST_PAIRS:
            columns = columns[:, np.argpartition(-columns[-1], MOST_PAIRS)[:MOST_PAIRS]]
    # One whole number for excess, limit and outage sorts several times faster than three keys.
    rank, pair = np.unique(-columns[-1].round(6), return_inverse=True)[1], columns[:2].astype(np.int64)
    columns = columns.take(np.argsort((rank * problem.elements.limits + pair[0]) * len(outages) + pair[1]), axis=1)
    (limit, outage, side, phase), (reach, excess) = columns[:4].astype(np.intp), columns[4:]
    bound = problem.bounds[phase, side, limit]
    table = {
        "limit": pd.Categorical.from_codes(limit, problem.elements.label),
        "outage": pd.Categorical.from_codes(outage, problem.states.label),
        "phase": pd.Categorical.from_codes(phase, PHASES),
        "side": pd.Categorical.from_codes(side, SIDES),
        "value": SIGN[side] * reach,
        "bound": SIGN[side] * bound + 0.0,
        "loading": np.where(bound > 0, reach, np.nan) / np.where(bound > 0, bound, 1),
        "excess": excess,
    }
    return pd.DataFrame(table), count, np.flatnonzero(outages)


def curable(intact: IntactState, outages: Ints, clock: Clock) -> Bools:
    """By given outage: whether corrections alone could bring every limit back, within any emergency rating."""
    problem, cured = intact.problem, np.zeros(len(outages), dtype=bool)
    by_element, reach = np.column_stack([intact.value, problem.per_correction]), problem.reach[problem.movable]
    for at, outage in enumerate(outages.tolist()):
        clock.say(f"trying corrections for outage {at + 1:,} of {len(outages):,}")
        after = SIGN[:, None, None] * problem.states.after(outage, by_element)
        room = problem.bounds + TOLERANCE - after[..., 0]
        room[:, :, problem.states.dead_after[[outage]].indices] = np.inf
        if (room[IMMEDIATE:] >= 0).all():
            cured[at] = _can_meet(after[..., 1:].reshape(-1, len(reach)), room[CORRECTED].ravel(), reach)
    return cured


def _can_meet(effect: Floats, room: Floats, reach: Floats) -> bool:
    """Whether some moves within `reach` keep `effect @ moves <= room`."""
    from scipy.optimize import linprog

    swing = np.abs(effect) @ np.minimum(reach, 1e9)
    if (room + swing < 0).any():
        return False
    found = linprog(np.zeros(len(reach)), effect[room < swing], room[room < swing], bounds=np.stack([-reach, reach], 1))
    return bool(found.success)
