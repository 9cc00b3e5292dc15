"""A plan as the verifier sees it: what it injects, and whether each control keeps to its own limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pscopf.grid.network import Floats
from pscopf.model.controls import CONTROLS
from pscopf.model.controls.base import Audit, Control, SetPoints
from pscopf.model.controls.commitment import statuses
from pscopf.model.quantities import Arrays, Plan
from pscopf.verification.powerflow import Operation


def operation_of(plan: Plan) -> Operation:
    """Outages that the plan did not check get no corrections."""
    outages, relief = plan.network.outages, np.zeros(len(plan.network.buses))
    checked = pd.Index(outages.label).get_indexer(pd.Index(plan.values("outage")))
    if (checked < 0).any():
        raise ValueError(f"The network has no outage '{plan.values('outage')[checked.argmin()]}'.")

    def corrections(name: str) -> Floats:
        moves = np.zeros((len(outages), plan.values(name).shape[1]))
        moves[checked] = plan.values(name)
        return moves

    # A plan stores the total of each generator, link, shifter and farm. A load's is summed here from the controls.
    for control in (control for control in CONTROLS if control.kind == "load"):
        points, values = _as_stored(control, plan)
        np.subtract.at(relief, points.component, control.gain * values)
    return Operation(
        **{name: plan.values(name) for name in ("dispatch", "setpoint", "shift", "wind", "link_gain")},
        **{name: corrections(name) for name in ("correction", "corrective_generation", "corrective_shift")},
        load_relief=relief,
        cap=np.nan_to_num(plan.values("cap"), nan=np.inf, posinf=np.inf),
        shares=plan.values("share"),
        on=statuses(plan),
    )


def overloads_of(plan: Plan) -> dict[str, float]:
    """MW by the label of each limit that was widened."""
    return dict(zip(plan.values("limit").tolist(), plan.values("overload").tolist(), strict=True))


def overreach(plan: Plan) -> tuple[float, str]:
    """The most by which a set-point or a correction passes what the study allows, and the element that does it."""
    worst = [(0.0, "")]
    for control in (control for control in CONTROLS if control.kind):
        points, values = _as_stored(control, plan)
        excess = np.maximum(values - points.upper, points.lower - values)
        if control.corrections:
            movable = pd.Index(points.label).get_indexer(pd.Index(plan.values(control.corrections.dims.split()[1])))
            moved = np.zeros(len(values))
            moved[movable] = np.abs(plan.values(control.corrections.name)).max(axis=0)
            excess = np.maximum(excess, moved - points.corrective)
        if len(excess := np.nan_to_num(excess, nan=np.inf)):
            kind = control.kind if control.dim in plan.network.coordinates else control.dim
            worst.append((float(excess.max()), f"{kind}:{points.label[excess.argmax()]}"))
    return max(worst)


def derived(plans: Sequence[Plan]) -> Arrays:
    return {name: values for control in CONTROLS for name, values in control.derived(plans).items()}


def audit(plans: Sequence[Plan], is_schedule: bool = False) -> Audit:
    """The controls' own limits, such as ramps, minimum times and stores' levels, from the plans' numbers alone."""
    audits = [control.audit(plans) for control in CONTROLS if control.judges_schedules or not is_schedule]
    return Audit(
        [breach for each in audits for breach in each.breaches],
        [doubt for each in audits for doubt in each.doubts],
        derived(plans) | {name: values for each in audits for name, values in each.derived.items()},
    )


def _as_stored(control: Control, plan: Plan) -> tuple[SetPoints, Floats]:
    """A control's limits and its values. One that is stored by bus counts at every bus, also where it may not act."""
    points, buses = control.set_points(plan.network, plan.study), plan.network.buses
    if control.dim == "bus":
        lower, upper = np.zeros((2, len(buses)))
        lower[points.component], upper[points.component] = points.lower, points.upper
        points = SetPoints(buses.label, np.arange(len(buses)), lower, upper)
    return points, control.values(plan, points)
