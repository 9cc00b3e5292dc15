"""Generators: their dispatch P, its cost (1), and their ramp limits."""

import numpy as np

from pscopf.controls.control import Control
from pscopf.controls.frame import Frame
from pscopf.grid.elements import Elements
from pscopf.grid.network import labels
from pscopf.study.schema import Study


def control(elements: Elements, study: Study) -> Control:
    units = elements.network.generators
    return Control(
        "dispatch",
        dim="generator",
        kind="generator",
        label=units.label,
        element=elements.positions("generator"),
        lower=units.minimum,
        upper=units.maximum,
        price=units.linear,
        curvature=units.quadratic,
        reach=units.corrective,
    )


def constrain(frame: Frame) -> None:
    frame.fixed_costs["generation"] = np.array(frame.each(lambda network: network.generators.constant.sum()))
    if any(frame.each(lambda network: len(network.segments))):
        _add_piecewise_costs(frame)
    if len(frame.periods) > 1:
        _add_ramps(frame)


def _add_piecewise_costs(frame: Frame) -> None:
    """A piecewise cost lies above each of its segments' lines."""
    owners = frame.each(lambda network: network.generators.label[network.segments.generator])
    unit = frame.axis("generator", [labels(dict.fromkeys(own)) for own in owners])
    cost = frame.variable("piecewise_cost", unit, lower=-np.inf, upper=np.inf)
    frame.pay("generation", cost, [1.0] * len(owners))

    segment = frame.axis("segment", [np.arange(1, len(own) + 1) for own in owners])
    owner = {"generator": frame.stack(owners, segment, fill=str(unit.index[0])), **frame.when(segment)}
    slope = frame.stack(frame.each(lambda network: network.segments.slope), segment)
    intercept = frame.stack(frame.each(lambda network: network.segments.intercept), segment)
    dispatch = frame.model.variables["dispatch"]
    frame.constrain("cost_segment", slope * dispatch.sel(owner) - cost.sel(owner) <= -intercept, segment)


def _add_ramps(frame: Frame) -> None:
    """Between consecutive periods in which a unit is on, its set-point moves by at most its ramp limit."""
    dispatch, (unit,) = frame.model.variables["dispatch"], frame.axes["dispatch"]
    on = frame.stack([True] * len(frame.periods), unit, fill=False)
    follows = on & on.shift(period=1, fill_value=False)
    for name, sign in (("ramp_up", 1), ("ramp_down", -1)):
        most = frame.stack((getattr(own.network.generators, name) * own.hours for own in frame.periods), unit)
        if (limited := follows & np.isfinite(most)).any():
            rise = dispatch - dispatch.roll(period=1)
            frame.model.add_constraints(sign * rise <= most.where(limited, 0.0), name=name, mask=limited)
