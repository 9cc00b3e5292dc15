"""Wind farms with a price: a schedule below the forecast, and a cap above the schedule.

The grid balances at the schedule `forecast − curtailment`. The farm produces at most its cap, `schedule + headroom`.
"""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.grid.network import Farms, Floats
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.control import Control
from pscopf.study.schema import Study
from pscopf.uncertainty.caps import cappable


def control(elements: Elements, study: Study) -> Control:
    at = np.flatnonzero(cappable(elements.network.farms))
    farms = elements.network.farms.take(at)
    return Control(
        "curtailment",
        dim="farm",
        kind="wind",
        label=farms.label,
        element=elements.farms.start + at,
        lower=0.0,
        upper=farms.forecast,
        gain=-1.0,
        price=farms.curtailment_price,
        cost_part="curtailment",
    )


def add_caps(builder: ModelBuilder, errors: Sequence[Floats], held: Sequence[Floats] | None) -> None:
    """`errors` are each period's samples. `held` fixes the headroom of the farms with a price."""
    curtailment, (farm,) = builder.model.variables["curtailment"], builder.axes["curtailment"]
    farms = builder.each(lambda network: network.farms.take(cappable(network.farms)))
    headroom = builder.variable("headroom", farm, lower=held or 0.0, upper=held or np.inf)
    builder.efforts.append((headroom, -1.0))
    above_forecast = builder.stack((own.capacity - own.forecast for own in farms), farm)
    builder.constrain("cap_within_capacity", headroom - curtailment <= above_forecast, farm)

    # The spill, mean(max(error − headroom, 0)), is convex and piecewise linear: each MW of headroom up to the next
    # sample saves what the samples above it would have spilled.
    rises = [own[:, cappable(network.farms)].clip(min=0) for own, network in zip(errors, builder.networks, strict=True)]
    band = builder.same("band", np.arange(max(np.count_nonzero(own, axis=0).max(initial=1) for own in rises)))
    widths, savings = zip(*(_bands(own, rise, len(band)) for own, rise in zip(farms, rises, strict=True)), strict=True)
    unspilled = builder.variable("unspilled", farm, band, lower=0.0, upper=widths)
    builder.constrain("spill", unspilled.sum("band") - headroom <= 0, farm)
    builder.pay("curtailment", unspilled, [-own for own in savings])
    builder.fixed_costs["curtailment"] = np.array(list(map(np.vdot, widths, savings)))


def _bands(farms: Farms, rise: Floats, count: int) -> tuple[Floats, Floats]:
    """By (farm, band), from the highest sample down: its width in MW, and what each MW of it saves."""
    edges = np.vstack([-np.sort(-rise, axis=0), np.zeros((count + 1, len(farms)))])[: count + 1].T
    return -np.diff(edges), farms.curtailment_price[:, None] * np.arange(1, count + 1) / len(rise)
