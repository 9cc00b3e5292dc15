"""Stores: units whose output is discharge less charge, and whose level ties the periods together."""

import numpy as np
import xarray as xr

from pscopf.model.builder import ModelBuilder

# Among equally cheap answers a store keeps to its schedule, and otherwise does not cycle for nothing.
_MOVING_EFFORT, _CYCLING_EFFORT = 1e-1, 1e-2


def constrain(builder: ModelBuilder) -> None:
    if not any(builder.each(lambda network: len(network.stores))):
        return
    units = builder.each(lambda network: network.generators.take(network.stores.generator))
    store = builder.axis("store", [own.label for own in units])

    def by_period(name: str) -> list[np.ndarray]:
        return [getattr(network.stores, name) for network in builder.networks]

    def column(name: str, fill: float = 0.0) -> xr.DataArray:
        return builder.stack(by_period(name), store, fill=fill)

    charge = builder.variable("charge", store, lower=0.0, upper=[np.maximum(-own.minimum, 0) for own in units])
    discharge = builder.variable("discharge", store, lower=0.0, upper=[np.maximum(own.maximum, 0) for own in units])
    overflow = builder.variable("overflow", store, lower=0.0, upper=[np.maximum(own, 0) for own in by_period("inflow")])
    level = builder.variable("level", store, lower=by_period("least_energy"), upper=by_period("energy"))
    for variable, price in ((charge, "charge"), (discharge, "discharge"), (overflow, "spill"), (level, "level")):
        builder.pay("storage", variable, by_period(f"{price}_price"))
    builder.efforts.append((charge, _CYCLING_EFFORT))

    output = builder.model.variables["dispatch"].sel(generator=xr.DataArray(store.index, [store.index]))
    builder.constrain("store_output", output - discharge + charge == 0, store)

    schedules = [own.schedule for own in units]
    if any(builder.each(lambda network: len(network.bids))) and np.any(schedules):
        move = builder.variable("store_move", store, builder.direction, lower=0.0, upper=np.inf)
        moved = (builder.direction_sign * move).sum("direction")
        builder.constrain("store_redispatch", output - moved == builder.stack(schedules, store), store)
        builder.efforts.append((move, _MOVING_EFFORT))

    # The first period follows the initial level, or else the last period.
    hours = builder.stack(period.hours for period in builder.periods)
    kept = (1 - column("standing_loss")) ** hours
    starts = builder.stack((at == 0 for at in range(len(builder.periods))), fill=False) & column("initial").notnull()
    before = (kept * ~starts) * (level if builder.period is None else level.roll(period=1))
    stored = (hours * column("charge_efficiency")) * charge - (hours / column("discharge_efficiency", 1.0)) * discharge
    given = hours * column("inflow") + kept * column("initial").where(starts, 0.0)
    builder.constrain("store_level", level - before - stored + hours * overflow == given, store)
