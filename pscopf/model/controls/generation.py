"""Generators: their dispatch P, its cost (1), and their ramp limits."""

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.grid.network import labels
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.control import Control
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


def constrain(builder: ModelBuilder) -> None:
    builder.fixed_costs["generation"] = np.array(builder.each(lambda network: network.generators.constant.sum()))
    if any(builder.each(lambda network: len(network.segments))):
        _add_piecewise_costs(builder)
    if len(builder.periods) > 1:
        _add_ramps(builder)


def _add_piecewise_costs(builder: ModelBuilder) -> None:
    """A piecewise cost lies above each of its segments' lines."""
    owners = builder.each(lambda network: network.generators.label[network.segments.generator])
    unit = builder.axis("generator", [labels(dict.fromkeys(own)) for own in owners])
    cost = builder.variable("piecewise_cost", unit, lower=-np.inf, upper=np.inf)
    builder.pay("generation", cost, [1.0] * len(owners))

    segment = builder.axis("segment", [np.arange(1, len(own) + 1) for own in owners])
    owner = {"generator": builder.stack(owners, segment, fill=str(unit.index[0])), **builder.when(segment)}
    slope = builder.stack(builder.each(lambda network: network.segments.slope), segment)
    intercept = builder.stack(builder.each(lambda network: network.segments.intercept), segment)
    dispatch = builder.model.variables["dispatch"]
    builder.constrain("cost_segment", slope * dispatch.sel(owner) - cost.sel(owner) <= -intercept, segment)


def _add_ramps(builder: ModelBuilder) -> None:
    """Between consecutive periods in which a unit is on, its set-point moves by at most its ramp limit."""
    dispatch, (unit,) = builder.model.variables["dispatch"], builder.axes["dispatch"]
    on = builder.stack([True] * len(builder.periods), unit, fill=False)
    follows = on & on.shift(period=1, fill_value=False)
    for name, sign in (("ramp_up", 1), ("ramp_down", -1)):
        most = builder.stack((getattr(own.network.generators, name) * own.hours for own in builder.periods), unit)
        if (limited := follows & np.isfinite(most)).any():
            rise = dispatch - dispatch.roll(period=1)
            builder.model.add_constraints(sign * rise <= most.where(limited, 0.0), name=name, mask=limited)
