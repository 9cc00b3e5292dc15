"""`gaussian`: each row holds with probability 1 − ε if the errors are normal, with the samples' mean and covariance.

Bienstock, Chertkov and Harnett, "Chance-constrained optimal power flow: risk-aware network control under
uncertainty" (2014).
"""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from pscopf.formulations.names import formulation
from pscopf.grid.network import Floats


@formulation("gaussian", sublinear=True)
def gaussian(rows: xr.Dataset, samples: xr.DataArray, epsilon: float) -> Floats:
    mean, deviation = moments(rows, samples)
    return mean + max(ndtri(1 - epsilon), 0.0) * deviation  # past ε = 1/2 it would not be convex


def moments(rows: xr.Dataset, samples: xr.DataArray) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each row's rise."""
    slope, mean = rows["slope"].values, samples.values.mean(axis=0)
    root = np.linalg.qr(samples.values - mean, mode="r") / np.sqrt(len(samples))  # of the covariance
    return slope @ mean, np.linalg.norm(slope @ root.T, axis=1)
