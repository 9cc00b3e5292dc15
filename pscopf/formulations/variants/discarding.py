"""`discarding`: the box shrinks as samples go, by the paper's greedy rule (III-B) or by the dual rule.

Faces are numbered lower then upper, series by series. That is the fixed order which breaks ties.
"""

from dataclasses import dataclass, replace

import numpy as np

from pscopf.engine.alternation import cheapest
from pscopf.engine.loop import Relaxation, Screening, SecureSolution
from pscopf.errors import InputError
from pscopf.formulations.formulation import Job, Outcome
from pscopf.formulations.variants.robust_vertex import RobustVertex
from pscopf.grid.network import Bools, Farms, Floats
from pscopf.model.quantities import Arrays
from pscopf.model.responses import response_type
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import BoxBound
from pscopf.uncertainty.sets import Box, faces

_EQUAL_GAIN = 1e-7  # relative to the objective


class Discarding(RobustVertex):
    is_one_program, rests_on_convexity = False, True

    def bound(self, study: Study, farms: Farms, coupled: bool) -> BoxBound:
        """The dual rule's bound needs a choice that is blind to the unused samples. The cost of a cap shows them to it,
        and so do other periods that share them. Integers get the greedy bound too."""
        assert study.uncertainty is not None
        rule = "greedy" if coupled or farms.cappable.any() else study.formulation.rule
        return BoxBound(len(faces(farms)), study.uncertainty.bound, rule, study.formulation.discard)

    def solve(self, job: Job) -> Outcome:
        """Coupled periods shrink their boxes one after another."""
        screening, settings = job.screening, job.study.formulation
        if job.study.guarantees_horizon and len(screening.problems) > 1:
            raise InputError(
                "uncertainty.guarantee: 'discarding' gives up samples period by period, and not whole paths. For the "
                "horizon, use 'calibrated'."
            )
        boxes, rule = _Boxes(screening), _greedily if settings.rule == "greedy" else _by_duals
        arrays = []
        for boxes.period, problem in enumerate(screening.problems):
            errors, farms = problem.errors, problem.network.farms
            least = settings.discard + 1 + len(faces(farms)) * (settings.rule == "dual")
            if len(errors) < least:
                raise InputError(
                    f"formulation.discard: discarding that many takes at least {least} samples, and there are "
                    f"{len(errors)}. Discard fewer, or give more samples."
                )
            path = rule(boxes, errors, farms, settings.discard)
            boxes.sets[boxes.period] = path[-1].box
            arrays.append(_path_arrays(path, len(errors)))
        screening.clock.stage = ""
        return Outcome(cheapest(screening, boxes.sets), boxes.sets, self.certificates(job), arrays)

    def sets(self, job: Job) -> None:
        return None


FORMULATION = Discarding()


@dataclass(frozen=True, eq=False)
class _Trial:
    box: Box
    secured: SecureSolution | None
    feasible: bool

    @property
    def score(self) -> float:
        """The objective; while infeasible, the overload that the box would need."""
        if self.secured is None:
            return np.inf
        if self.feasible:
            return self.secured.objective
        return sum(float(problem.penalty @ decisions.overload) for problem, decisions in self.secured.by_period)

    def step(self, *removed: int) -> "_Step":
        return _Step(self.box, removed, self.score if self.feasible else np.nan)


@dataclass(frozen=True, eq=False)
class _Step:
    box: Box
    removed: tuple[int, ...]  # the samples that went in this step
    objective: float  # NaN while the box is infeasible


class _Boxes:
    """Solves one box of a period after another, on shared rows."""

    def __init__(self, screening: Screening) -> None:
        self.hard, self._soft, self.period = screening, Relaxation(screening), 0
        self.sets = [Box.around(problem.errors) for problem in screening.problems]

    def solve(self, box: Box) -> _Trial:
        sets = [box if at == self.period else other for at, other in enumerate(self.sets)]
        secured = self.hard.secure(sets)
        return _Trial(box, secured or self._soft.solve(sets), secured is not None)

    def face_duals(self, trial: _Trial) -> Floats:
        """By face: the fall in the score for each MW that it moves in."""
        if trial.secured is None:
            return np.zeros(2 * len(trial.box.lower))
        solved, intact = trial.secured.solved, trial.secured.scans[self.period].intact
        (rows, price), problem = solved.priced_rows[self.period], intact.problem
        slopes, chooses_caps = rows.slopes(intact.margins.slopes), intact.response.decides_caps
        price = price * (rows.point.reshape(len(rows), -1).any(axis=1) if chooses_caps and len(rows) else 1)
        price = price * (chooses_caps or trial.box.margin(slopes) > 0)
        duals = np.stack([price @ np.maximum(-slopes, 0), price @ np.maximum(slopes, 0)], axis=1)
        if chooses_caps:
            duals[problem.network.farms.cappable] = 0
            lower = solved.duals("lower_face", solved.declaration.builder.axes["drop"])[self.period]
            duals[problem.network.farms.cappable, 0] = np.maximum(lower, 0)
        return duals.ravel() * problem.period.weight


def _greedily(boxes: _Boxes, errors: Floats, farms: Farms, discard: int) -> list[_Step]:
    """Remove the samples on whichever face lowers the objective most, until `discard` have gone or none can."""
    kept, current = np.ones(len(errors), dtype=bool), boxes.solve(Box.around(errors))
    path, outward = [current.step()], _outward(errors, farms)[:, faces(farms)]
    while candidates := _removable(outward, kept, discard - int((~kept).sum())):
        boxes.hard.clock.stage = f"discarded {(~kept).sum()} of {discard}"
        chosen, current = _best(boxes, current, [Box.around(errors[kept & ~gone]) for gone in candidates])
        kept &= ~candidates[chosen]
        path.append(current.step(*np.flatnonzero(candidates[chosen]).tolist()))
    return path


def _outward(errors: Floats, farms: Farms) -> Floats:
    """By (sample, face): how far out it lies. A fleet's members all move the same way, so their sum will do."""
    return np.asarray(np.kron(farms.totals(errors), [-1, 1]), float)


def _removable(outward: Floats, kept: Bools, budget: int) -> list[Bools]:
    """The distinct groups of samples that lie on one face, as far as the budget covers the whole group."""
    on_face = [kept & (face == face[kept].max()) for face in outward.T]
    return list({gone.tobytes(): gone for gone in on_face if gone.sum() <= budget}.values())


def _best(boxes: _Boxes, current: _Trial, shrunk: list[Box]) -> tuple[int, _Trial]:
    """The first box with the lowest score. Boxes that the duals rule out are not solved."""
    if not current.feasible:
        trials = [boxes.solve(box) for box in shrunk]
        any_feasible = any(trial.feasible for trial in trials)
        scores = np.array([trial.score if trial.feasible == any_feasible else np.inf for trial in trials])
        chosen = int(np.argmax(scores <= scores.min() + _EQUAL_GAIN * max(abs(scores.min()), 1.0)))
        return chosen, trials[chosen]

    equal = _EQUAL_GAIN * max(abs(current.score), 1.0)
    hope = np.abs(np.array([_levels(box) for box in shrunk]) - _levels(current.box)) @ boxes.face_duals(current)
    # The objective is convex in the faces under a fixed response, so there the duals bound each gain.
    is_optimised = response_type(boxes.hard.problems[0], current.box).decides_slopes
    most = np.where(hope > 0, np.inf, 0.0) if is_optimised else hope
    if current.secured and current.secured.gap is not None:  # With integers held, the duals bound nothing.
        most = np.full(len(shrunk), np.inf)
    gains, solved = np.zeros(len(shrunk)), {}
    for candidate in np.argsort(-hope, kind="stable").tolist():
        if most[candidate] > max(gains.max() - equal, equal / 10):
            solved[candidate] = boxes.solve(shrunk[candidate])
            gains[candidate] = current.score - solved[candidate].score if solved[candidate].feasible else 0.0
    chosen = int(np.argmax(gains >= gains.max() - equal))
    if chosen in solved and solved[chosen].feasible:
        return chosen, solved[chosen]
    return chosen, replace(current, box=shrunk[chosen]) if most[chosen] == 0 else boxes.solve(shrunk[chosen])


def _by_duals(boxes: _Boxes, errors: Floats, farms: Farms, discard: int) -> list[_Step]:
    """Each face uses up one sample. Then, `discard` times, the face with the largest dual moves in to the next.

    The choice of face must never look at a sample that is not used up: the tighter bound rests on that.
    """
    unused, levels = np.ones(len(errors), dtype=bool), _levels(Box.around(errors))
    movable, outward = faces(farms).tolist(), _outward(errors, farms)
    face_of = (2 * farms.series_at[:, None] + [0, 1]).ravel()  # by a member's own face

    def use_up(face: int) -> int:
        sample = int(np.argmax(np.where(unused, outward[:, face], -np.inf)))
        unused[sample], levels[face_of == face] = False, errors[sample, farms.series_at == face // 2]
        return sample

    holders = {face: use_up(face) for face in movable}
    current = boxes.solve(Box(*levels.reshape(-1, 2).T.copy()))
    path = [current.step()]
    for done in range(discard):
        boxes.hard.clock.stage = f"discarded {done} of {discard}"
        duals = np.bincount(face_of, boxes.face_duals(current) * np.repeat(farms.share_of_series, 2))[movable]
        face = movable[np.argmax(duals >= duals.max() * (1 - 1e-6))]
        released, holders[face] = holders[face], use_up(face)
        current = boxes.solve(Box(*levels.reshape(-1, 2).T.copy()))
        path.append(current.step(released))
    return path


def _levels(box: Box) -> Floats:
    return np.stack([box.lower, box.upper], axis=1).ravel()


def _path_arrays(path: list[_Step], samples: int) -> Arrays:
    discarded_at = np.zeros(samples, dtype=np.int64)
    for number, step in enumerate(path):
        discarded_at[list(step.removed)] = number
    return {
        "step": np.arange(len(path)),
        "discarded_at": discarded_at,
        "path_objective": np.array([step.objective for step in path]),
        "path_lower": np.array([step.box.lower for step in path]),
        "path_upper": np.array([step.box.upper for step in path]),
    }
