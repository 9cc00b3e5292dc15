"""Which rows a short table shows."""

import numpy as np

from pscopf.grid.network import Floats

MOST_ROWS = 8
MOST_MOVES = 20  # an operator needs more of these than of anything else


def largest(size: Floats) -> list[int]:
    """Everything in its own order when that is short; otherwise the largest few."""
    return list(range(len(size))) if len(size) <= MOST_ROWS else np.argsort(-size, kind="stable")[:MOST_ROWS].tolist()


def nonzero(size: Floats, most: int = MOST_ROWS) -> list[int]:
    """The largest few that are above 0, largest first."""
    return [at for at in np.argsort(-size, kind="stable")[:most].tolist() if size[at] > 0]
