"""A grid whose true risk is known in closed form."""

import numpy as np

from grids import network_of

# Two farms, each in an area where any error in either direction costs reserve. The dispatch then covers exactly the
# box, so for errors uniform on the square the true violation probability is 1 less the box's share of it.
HALF_WIDTH = 10.0
SQUARE = network_of(
    [120, 0, 120, 0],
    [(0, 1, 0.1, np.inf), (2, 3, 0.1, np.inf)],
    [(bus, 0, most, price) for bus in (0, 2) for most, price in ((50, 10), (200, 20), (50, 30))],
    farms=[(1, 20, 40), (3, 20, 40)],
)
SETTINGS = {"security.outages": [], "uncertainty.samples": "all"}
