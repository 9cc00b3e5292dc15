"""The bound on each limit in each phase of an outage."""

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.grid.network import Bools, Floats, Lines
from pscopf.study.schema import Study

SIDES = ("upper", "lower")
SIGN = np.array([1.0, -1.0])  # by side: a limit reads `SIGN * value <= bound`

# A state is an outage in one of these phases. In the immediate one AGC has acted, and no correction has.
PHASES = ("intact", "corrected", "immediate")
INTACT, CORRECTED, IMMEDIATE = range(3)

# MW by which a limit may be passed, for round-off, in an answer that is called secure.
TOLERANCE = 1e-4


def limit_bounds(elements: Elements, study: Study, shifts: Floats | None = None) -> Floats:
    """By (phase, side, limit). There is an immediate phase only with an emergency rating.

    `shifts` are the phase shifters' angles in degrees, where those are already known.
    """
    network, emergency = elements.network, study.security.emergency_rating
    lines, interfaces = network.lines, network.interfaces
    outage_rating = lines.outage_rating(study.network.outage_rating)
    bounds = np.full((2 if emergency is None else 3, 2, elements.limits), np.inf)
    for kind, group in (("generator", network.generators), ("hvdc", network.links), ("shifter", network.shifters)):
        bounds[:, :, elements.span[kind]] = group.maximum, -group.minimum
    bounds[:, :, elements.areas] = 0
    bounds[:2, 0, elements.interfaces] = interfaces.limit, interfaces.outage_limit
    for phase, rating in enumerate([lines.rating, outage_rating, outage_rating * (emergency or 1)][: len(bounds)]):
        bounds[phase, :, elements.lines] = np.where(lines.monitored, rating, np.inf)
    if study.network.angle_limits:
        # While a shift is still to be chosen, its line's angle limits move with it, and are constraints of their own.
        shift = lines.shift.copy()
        shift[network.shifters.line] = np.nan if shifts is None else np.radians(shifts)
        bounds[INTACT, :, elements.lines] = np.fmin(bounds[INTACT, :, elements.lines], angle_bounds(lines, shift))
    return bounds


def soft_limits(elements: Elements) -> Bools:
    """By limit: whether `overload_penalty` may widen it."""
    soft = np.zeros(elements.limits, dtype=bool)
    soft[elements.lines] = soft[elements.generators] = soft[elements.interfaces] = True
    return soft


def angle_bounds(lines: Lines, shift: Floats | float) -> Floats:
    """The angle limits as limits on flow, by (side, line), at these shifts in radians."""
    ends = lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - shift)
    return np.stack([ends.max(axis=0), -ends.min(axis=0)])
