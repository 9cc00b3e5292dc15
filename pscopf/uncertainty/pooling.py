"""Errors recorded at other forecasts, carried over to today's, so that every hour of a record counts.

A past error keeps its rank among the errors at its own forecast, and takes the size that this rank has at today's.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from pscopf.grid.network import Bools, Floats
from pscopf.uncertainty.models import SCORES, Stream, fit_steps, generator, steps_at, steps_from

_NEAREST = 0.4  # of the design rows, for each forecast. Fewer give sizes that are too noisy to test on.
_TIE = 1e-6  # MW
# The fit's own error is no part of beta. A test at this beta has margin for most of it; at 0.1 it has not.
MOST_BETA = 1e-4


class PooledErrors:
    def __init__(self, forecast: Floats, errors: Floats, for_design: Bools, seed: int) -> None:
        """By (row, series). The sizes are fitted to the design rows alone, so that the others can test a dispatch."""
        self._fit, self._scores = fit_steps(forecast[for_design], errors[for_design], _NEAREST), np.empty_like(errors)
        chance = generator(seed, Stream.RANKS).random(errors.shape)
        for at in range(errors.shape[1]):
            curves = steps_from(self._fit.isel(farm=[at]), forecast[:, [at]])[:, 0]
            # Equal errors, such as a solar plant's at night, span a range of ranks. The middle would thin the tails.
            low, high = (ndtr(_score(curves, errors[:, at] + aside)) for aside in (-_TIE, _TIE))
            self._scores[:, at] = ndtri(low + chance[:, at] * (high - low))

    def at(self, forecast: Floats) -> Floats:
        """By (row, series)."""
        return steps_at(steps_from(self._fit, forecast), self._scores)


def _score(curves: Floats, errors: Floats) -> Floats:
    """Where each error lies on its row's rising curve of quantiles."""
    above, each = (curves <= errors[:, None]).sum(axis=1).clip(1, len(SCORES) - 1), np.arange(len(errors))
    low, high = curves[each, above - 1], curves[each, above]
    return SCORES[above - 1] + ((errors - low) / np.maximum(high - low, _TIE / 1e3)).clip(0, 1) * (
        SCORES[1] - SCORES[0]
    )
