"""`wasserstein`: `cvar` under the worst distribution within a Wasserstein distance of the samples.

Mohajerin Esfahani and Kuhn, "Data-driven distributionally robust optimization using the Wasserstein metric" (2018).
The distance is of order 1, with the Euclidean norm, and the errors are not bounded.
"""

import numpy as np
import xarray as xr

from pscopf.formulations.names import formulation
from pscopf.formulations.variants.cvar import cvar
from pscopf.grid.network import Floats


@formulation("wasserstein", sublinear=True)
def wasserstein(rows: xr.Dataset, samples: xr.DataArray, epsilon: float, radius: float | None = None) -> Floats:
    """`radius` is in MW. By default it is the standard error of the samples' mean."""
    radius = np.sqrt(samples.values.var(axis=0).sum() / len(samples)) if radius is None else radius
    if isinstance(radius, str | bool | tuple) or radius < 0:
        raise ValueError(f"formulation.options.radius must be 0 MW or more, not {radius!r}")
    return cvar(rows, samples, epsilon) + radius / epsilon * np.linalg.norm(rows["slope"].values, axis=1)
