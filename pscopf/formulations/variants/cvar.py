"""`cvar`: each row holds at its mean rise over its own worst share ε of the samples.

Rockafellar and Uryasev, "Optimization of conditional value-at-risk" (2000).
"""

import numpy as np
import xarray as xr

from pscopf.formulations.names import formulation
from pscopf.grid.network import Floats


@formulation("cvar", sublinear=True)
def cvar(rows: xr.Dataset, samples: xr.DataArray, epsilon: float) -> Floats:
    tail = epsilon * len(samples)  # seldom whole, so the sample on its edge counts in part
    edge = len(samples) - 1 - int(tail)
    rise = np.partition(rows["slope"].values @ samples.values.T, edge, axis=1)
    return (rise[:, edge + 1 :].sum(axis=1) + tail % 1 * rise[:, edge]) / tail
