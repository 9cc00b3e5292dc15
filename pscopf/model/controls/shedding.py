"""Load shed before any outage, as the last resort. A load outage then loses what is left."""

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.model.controls.control import Control
from pscopf.study.schema import Study


def control(elements: Elements, study: Study) -> Control:
    buses = elements.network.buses
    at = np.flatnonzero(np.isfinite(buses.shedding_price) & (buses.load > 0))
    return Control(
        "shedding",
        dim="bus",
        kind="load",
        label=buses.label[at],
        element=elements.loads.start + at,
        lower=0.0,
        upper=np.minimum(buses.load, buses.most_shed)[at],
        gain=-1.0,
        price=buses.shedding_price[at],
        cost_part="shedding",
    )
