"""`moment`: each row holds with probability 1 − ε for any distribution with the samples' mean and covariance.

That is Cantelli's bound, as used by Roald, Oldewurtel, Van Parys and Andersson, "Security constrained optimal power
flow with distributionally robust chance constraints" (2015).
"""

import numpy as np
import xarray as xr

from pscopf.formulations.names import formulation
from pscopf.formulations.variants.gaussian import moments
from pscopf.grid.network import Floats


@formulation("moment", sublinear=True)
def moment(rows: xr.Dataset, samples: xr.DataArray, epsilon: float) -> Floats:
    mean, deviation = moments(rows, samples)
    return mean + np.sqrt((1 - epsilon) / epsilon) * deviation
