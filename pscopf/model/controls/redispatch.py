"""Moves from the schedule, bought step by step from each unit's bids."""

import numpy as np
from scipy import sparse

from pscopf.grid.network import Floats, Network
from pscopf.model.builder import ModelBuilder


def constrain(builder: ModelBuilder) -> None:
    """dispatch = schedule + the steps taken up − the steps taken down."""
    if not any(builder.each(lambda network: len(network.bids))):
        return
    bid = builder.axis("bid", builder.each(lambda network: np.arange(1, len(network.bids) + 1)))
    taken = builder.variable("bid_taken", bid, lower=0.0, upper=builder.each(_usable_volume))
    builder.pay("redispatch", taken, builder.each(lambda network: network.bids.price))

    dispatch, (unit,), steps = builder.model.variables["dispatch"], builder.axes["dispatch"], builder.each(_steps)
    schedule = builder.stack(builder.each(lambda network: network.generators.schedule), unit)
    bidding = [np.diff(own.indptr) > 0 for own in steps]
    builder.constrain(
        "redispatch", dispatch - builder.product(unit, steps, taken, bid) == schedule, unit, where=bidding
    )


def _steps(network: Network) -> sparse.csr_array:
    bids, shape = network.bids, (len(network.generators), len(network.bids))
    return sparse.csr_array((bids.direction, (bids.generator, np.arange(len(bids)))), shape)


def _usable_volume(network: Network) -> Floats:
    """No further than the unit's limits. Where the prices sum to 0, steps up and down could else grow together."""
    bids, units = network.bids, network.generators.take(network.bids.generator)
    room = np.where(bids.direction > 0, units.maximum - units.schedule, units.schedule - units.minimum)
    return np.clip(room, 0.0, bids.volume)
