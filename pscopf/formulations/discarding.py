"""Shrinking the box by discarding samples: the paper's greedy rule, and the dual rule.

Faces are numbered lower then upper, farm by farm. That is the fixed order which breaks ties.
"""

from dataclasses import dataclass, replace

import numpy as np

from pscopf.errors import InputError
from pscopf.formulations.outcome import Outcome, Step
from pscopf.formulations.relaxed import Relaxation
from pscopf.formulations.screening import Screening, Secured
from pscopf.grid.network import Bools, Floats
from pscopf.uncertainty.sets import Box

_EQUAL_GAIN = 1e-7  # relative to the objective


@dataclass(frozen=True, eq=False)
class _Trial:
    box: Box
    secured: Secured | None
    feasible: bool

    @property
    def score(self) -> float:
        """The objective; while infeasible, the overload that the box would need."""
        return self.secured.objective if self.secured else np.inf

    def step(self, removed: tuple[int, ...]) -> Step:
        return Step(self.box, removed, self.score if self.feasible else np.nan)

    def face_duals(self) -> Floats:
        """By face: the fall in the score for each MW that it moves in."""
        duals = np.zeros((len(self.box.lower), 2))
        if self.secured:
            solved, intact = self.secured.solved, self.secured.intact
            for rows, price in solved.row_prices():
                slopes = rows.wind_slopes(intact.slopes, intact.decisions.link_gain)
                slopes = np.broadcast_to(slopes, (*price.shape, len(duals))).reshape(-1, len(duals))
                weight = price.ravel() * (self.box.margin(slopes) > 0)
                duals += np.stack([weight @ np.maximum(-slopes, 0), weight @ np.maximum(slopes, 0)], axis=1)
        return duals.ravel()


class _Boxes:
    """Solves one box after another on shared working sets."""

    def __init__(self, screening: Screening) -> None:
        self._hard, self._soft = screening, Relaxation(screening)

    def solve(self, box: Box) -> _Trial:
        secured = self._hard.secure(box)
        return _Trial(box, secured or self._soft.solve(box), secured is not None)

    def finish(self, path: list[Step]) -> Outcome:
        self._hard.clock.stage = ""
        box = path[-1].box
        return Outcome(self._hard.optimum(box), box, tuple(path))


def discard_greedily(screening: Screening, errors: Floats, discard: int) -> Outcome:
    """Remove the samples on whichever face lowers the objective most, until `discard` have gone or none can."""
    _require_samples(errors, discard + 1)
    boxes, kept = _Boxes(screening), np.ones(len(errors), dtype=bool)
    current = boxes.solve(Box.around(errors))
    path = [current.step(())]
    while candidates := _removable(errors, kept, current.box, discard - int((~kept).sum())):
        screening.clock.stage = f"discarded {(~kept).sum()} of {discard}"
        shrunk = [Box.around(errors[kept & ~gone]) for gone in candidates]
        chosen, current = _best(boxes, current, shrunk, convex=not screening.problem.optimises_response)
        kept &= ~candidates[chosen]
        path.append(current.step(tuple(np.flatnonzero(candidates[chosen]).tolist())))
    return boxes.finish(path)


def _removable(errors: Floats, kept: Bools, box: Box, budget: int) -> list[Bools]:
    """The distinct groups of samples that lie on one face, as far as the budget covers the whole group."""
    on_face = [kept & (errors[:, face // 2] == level) for face, level in enumerate(_faces(box))]
    return list({gone.tobytes(): gone for gone in on_face if gone.sum() <= budget}.values())


def _best(boxes: _Boxes, current: _Trial, shrunk: list[Box], convex: bool) -> tuple[int, _Trial]:
    """The first box with the lowest score. Boxes that the duals rule out are not solved."""
    if not current.feasible:
        trials = [boxes.solve(box) for box in shrunk]
        any_feasible = any(trial.feasible for trial in trials)
        scores = np.array([trial.score if trial.feasible == any_feasible else np.inf for trial in trials])
        chosen = int(np.argmax(scores <= scores.min() + _EQUAL_GAIN * max(abs(scores.min()), 1.0)))
        return chosen, trials[chosen]

    equal = _EQUAL_GAIN * max(abs(current.score), 1.0)
    hope = np.abs(np.array([_faces(box) for box in shrunk]) - _faces(current.box)) @ current.face_duals()
    # The objective is convex in the faces under a fixed response, so there the duals bound each gain.
    most = hope if convex else np.where(hope > 0, np.inf, 0.0)
    gains, solved = np.zeros(len(shrunk)), {}
    for candidate in np.argsort(-hope, kind="stable").tolist():
        if most[candidate] > max(gains.max() - equal, equal / 10):
            solved[candidate] = boxes.solve(shrunk[candidate])
            gains[candidate] = current.score - solved[candidate].score if solved[candidate].feasible else 0.0
    chosen = int(np.argmax(gains >= gains.max() - equal))
    if chosen in solved and solved[chosen].feasible:
        return chosen, solved[chosen]
    return chosen, replace(current, box=shrunk[chosen]) if most[chosen] == 0 else boxes.solve(shrunk[chosen])


def discard_by_duals(screening: Screening, errors: Floats, discard: int) -> Outcome:
    """Each face uses up one sample. Then, `discard` times, the face with the largest dual moves in to the next.

    The choice of face must never look at a sample that is not used up: the tighter bound rests on that.
    """
    faces = 2 * errors.shape[1]
    _require_samples(errors, discard + faces + 1)
    boxes, unused = _Boxes(screening), np.ones(len(errors), dtype=bool)

    def use_up(face: int) -> int:
        outward = errors[:, face // 2] * (1 if face % 2 else -1)
        sample = int(np.argmax(np.where(unused, outward, -np.inf)))
        unused[sample] = False
        return sample

    def solve() -> _Trial:
        levels = errors[holders, np.arange(faces) // 2]
        return boxes.solve(Box(levels[0::2], levels[1::2]))

    holders = [use_up(face) for face in range(faces)]
    current = solve()
    path = [current.step(())]
    for done in range(discard):
        screening.clock.stage = f"discarded {done} of {discard}"
        duals = current.face_duals()
        face = int(np.argmax(duals >= duals.max() * (1 - 1e-6)))
        released, holders[face] = holders[face], use_up(face)
        current = solve()
        path.append(current.step((released,)))
    return boxes.finish(path)


def _faces(box: Box) -> Floats:
    return np.stack([box.lower, box.upper], axis=1).ravel()


def _require_samples(errors: Floats, least: int) -> None:
    if len(errors) < least:
        raise InputError(
            f"formulation.discard: discarding that many takes at least {least} samples, and there are {len(errors)}. "
            "Discard fewer, or give more samples."
        )
