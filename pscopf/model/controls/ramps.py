"""Ramp limits: between two periods in which a unit is on, from its initial output, and as it starts or stops."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from pscopf.grid.network import Floats, Generators, Network
from pscopf.grid.topology import placement
from pscopf.model.builder import Linear, ModelBuilder
from pscopf.model.controls.base import TOLERANCE, Audit, Breach, Control
from pscopf.model.controls.commitment import statuses, times
from pscopf.model.quantities import Plan
from pscopf.study.schema import Study


class Ramps(Control):
    def couples_periods(self, network: Network, study: Study) -> bool:
        return bool(np.isfinite([network.generators.ramp_up, network.generators.ramp_down]).any())

    def declare(self, builder: ModelBuilder) -> None:
        """rise ≤ ramp · (on − starting) + start_ramp · starting − the minimum before · stopping, and its mirror."""
        units, (unit,) = builder.each(lambda network: network.generators), builder.axes["dispatch"]
        if not any(
            np.isfinite([each.ramp_up, each.ramp_down, each.start_ramp, each.stop_ramp]).any() for each in units
        ):
            return
        outputs = [Linear(sparse.eye_array(len(numbers)), numbers) for numbers in builder.numbers("dispatch")]
        # The limits of each unit in the period before; NaN where it was out of service, or they are not known.
        initial = _initial_output(units[0])
        rises, least, most = [outputs[0] + -np.nan_to_num(initial)], [initial], [initial]
        for now, before, output, earlier in builder.clock.in_time(
            zip(units[1:], units, outputs[1:], outputs, strict=False)
        ):
            at = pd.Index(before.label).get_indexer(pd.Index(now.label))
            rises.append(output - placement(at, len(before)).T @ earlier)
            least.append(np.append(before.minimum, np.nan)[at])
            most.append(np.append(before.maximum, np.nan)[at])
        for name, sign, key in (("ramp_up", 1, "start_ramp"), ("ramp_down", -1, "stop_ramp")):
            factors, limited = [], []
            for period, now, low, high in zip(builder.periods, units, least, most, strict=True):
                ramp, switch = getattr(now, name) * period.hours, np.where(now.committable, getattr(now, key), np.inf)
                limited.append(~np.isnan(low) & (np.isfinite(ramp) | np.isfinite(switch)))
                if sign > 0:
                    ramp, start, stop = np.fmin(ramp, now.maximum - low), np.minimum(switch, now.maximum), -low
                else:
                    ramp, start, stop = np.fmin(ramp, high - now.minimum), -now.minimum, np.fmin(switch, high)
                factors.append(np.nan_to_num([ramp, start - ramp, stop], posinf=0, neginf=0) * limited[-1])
            terms = (times(builder, *pair) for pair in zip(_STATUS, zip(*factors, strict=True), strict=True))
            allowed = builder.expression((on + start + stop for on, start, stop in zip(*terms, strict=True)), unit)
            builder.constrain(name, sign * builder.expression(rises, unit) - allowed <= 0, unit, where=limited)

    def audit(self, plans: Sequence[Plan]) -> Audit:
        breaches, first = [], plans[0].network.generators
        before = pd.DataFrame({"output": _initial_output(first), "on": first.initial_hours > 0}, first.label)
        for period, plan in enumerate(plans):
            units, output, on = plan.network.generators, plan.values("dispatch"), statuses(plan) > 0
            earlier, was_on = before.reindex(units.label).to_numpy(float).T
            starts, stops = on & (was_on == 0), ~on & (was_on == 1)
            up = np.where(starts, units.start_ramp, np.where(stops, np.inf, units.ramp_up * plan.hours))
            down = np.where(stops, units.stop_ramp, np.where(starts, np.inf, units.ramp_down * plan.hours))
            allowed = (rise := output - earlier).clip(-down, up)
            for at in np.flatnonzero(np.abs(rise - allowed) > TOLERANCE):
                breaches.append(Breach(period, f"ramp:{units.label[at]}", rise[at], allowed[at]))
            before = pd.DataFrame({"output": output, "on": on}, units.label)
        return Audit(breaches)


_STATUS = ("commitment", "starting", "stopping")


def _initial_output(units: Generators) -> Floats:
    """NaN where no ramp binds from it."""
    return np.where(units.initial_hours > 0, units.initial_output, np.where(units.committable, 0.0, np.nan))
