"""The compiled sweep: `sweep.reaches` and its reductions in one pass, with no factor ever stored.

Outages go through in blocks of LANES, and the outage is the innermost index of every loop, so that both triangular
solves and the limit tests vectorise. A cheap bound on the wind margin clears most pairs; the rest get the exact one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

LANES = 32
# MW. Pairs that could pass a record by no more than this are not worth an exact margin.
_NEGLIGIBLE = 1e-9
# Not "nnan" or "ninf": missing limits are infinite.
_compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")


class Triangle(NamedTuple):
    """The entries off a unit diagonal, in the order in which substitution meets them."""

    row: Any
    column: Any
    value: Any


class Grid(NamedTuple):
    """The factors of the network, with buses in their pivot order, and `Contingencies`' probes."""

    lower: Triangle
    upper: Triangle
    inverse_pivot: Any
    row_of_bus: Any
    row_share: Any  # AGC shares, by row
    row_area: Any
    reference_rows: Any
    plus: Any
    minus: Any
    gain: Any
    position: Any


class Losses(NamedTuple):
    """By outage, as in `Contingencies`."""

    lost: Any
    lost_constant: Any
    bus: Any
    far_bus: Any
    area: Any
    scale: Any
    without_agc: Any
    dark: Any


class State(NamedTuple):
    value: Any
    slopes: Any
    margin: Any  # by (side, element), in the intact network
    per_link: Any
    correction: Any
    allowed: Any
    points: Any  # a box's two corners, or samples
    is_box: bool


@_compiled
def _substitute(triangle: Triangle, potential: Any) -> None:
    """Solve a unit triangular system in place."""
    rows, columns, values = triangle
    lanes = potential.shape[1]
    for entry in range(len(values)):
        target, source, weight = potential[rows[entry]], potential[columns[entry]], values[entry]
        for lane in range(lanes):
            target[lane] -= weight * source[lane]


@_compiled
def _solve_block(grid: Grid, losses: Losses, block: Any, potential: Any, scale: Any) -> None:
    """Fill `potential` and `scale` as `Contingencies._potentials` does."""
    buses, areas = len(grid.row_of_bus), len(grid.reference_rows)
    lanes = potential.shape[1]
    answering = np.full(lanes, -1)
    potential[buses:] = 0.0
    for lane, outage in enumerate(block):
        if losses.far_bus[outage] < 0:
            answering[lane] = losses.area[outage]
            potential[buses + losses.area[outage], lane] = 1.0
            potential[buses + areas + losses.area[outage], lane] = -1.0 * losses.without_agc[outage]
    for row in range(buses):
        share, area = grid.row_share[row], grid.row_area[row]
        for lane in range(lanes):
            potential[row, lane] = share if answering[lane] == area else 0.0
    for lane, outage in enumerate(block):
        if losses.far_bus[outage] < 0:
            potential[grid.row_of_bus[losses.bus[outage]], lane] -= 1.0
        else:
            potential[grid.row_of_bus[losses.bus[outage]], lane] += 1.0
            potential[grid.row_of_bus[losses.far_bus[outage]], lane] -= 1.0
    for row in grid.reference_rows:
        potential[row] = 0.0

    _substitute(grid.lower, potential)
    for row, inverse in enumerate(grid.inverse_pivot):
        for lane in range(lanes):
            potential[row, lane] *= inverse
    _substitute(grid.upper, potential)

    for lane, outage in enumerate(block):
        scale[lane], line = losses.scale[outage], losses.lost[outage]
        if losses.far_bus[outage] >= 0:
            across = potential[grid.plus[line], lane] - potential[grid.minus[line], lane]
            scale[lane] = 1.0 / (1.0 - grid.gain[line] * across)


@_compiled
def _exact_margin(state: State, limit: int, lost: int, factor: float, sign: float, slopes: Any) -> float:
    points, margin = state.points, 0.0
    for farm in range(len(slopes)):
        slopes[farm] = sign * (state.slopes[limit, farm] + factor * state.slopes[lost, farm])
    if state.is_box:
        for farm in range(len(slopes)):
            margin += max(slopes[farm] * points[0, farm], slopes[farm] * points[1, farm])
        return max(margin, 0.0)
    for sample in range(len(points)):
        rise = 0.0
        for farm in range(len(slopes)):
            rise += slopes[farm] * points[sample, farm]
        margin = max(margin, rise)
    return margin


@_compiled
def sweep_outages(
    grid: Grid,
    losses: Losses,
    state: State,
    outages: Any,
    reach: Any,
    cause: Any,
    excess: Any,
    victim: Any,
    scales: Any,
    stop: Any,
) -> None:
    """Raise `reach`, `cause`, `excess` and `victim`, as in `Envelope`. Returns early once `stop[0]` is set."""
    # A width that the compiler cannot see, or it would unroll the lanes rather than vectorise them.
    links, lanes = state.per_link.shape[1], min(LANES, len(outages))
    potential = np.zeros((len(grid.row_of_bus) + 2 * len(grid.reference_rows) + 1, lanes))
    scale, taken, spread = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    moved, value, slopes = np.zeros((links, lanes)), np.zeros(lanes), np.zeros(state.slopes.shape[1])
    for first in range(0, len(outages), LANES):
        if stop[0]:
            return
        block = outages[first : first + LANES]
        _solve_block(grid, losses, block, potential, scale)
        moving = 0
        for lane, outage in enumerate(block):
            lost, scales[outage] = losses.lost[outage], scale[lane]
            taken[lane] = state.value[lost] + losses.lost_constant[outage]
            for link in range(links):
                moved[link, lane] = state.correction[outage, link]
                taken[lane] += state.per_link[lost, link] * moved[link, lane]
                moving = links if moved[link, lane] != 0 else moving
            taken[lane] *= scale[lane]
            spread[lane] = abs(scale[lane]) * max(state.margin[0, lost], state.margin[1, lost])

        for limit in range(len(grid.gain)):
            gain, plus, minus, own = grid.gain[limit], grid.plus[limit], grid.minus[limit], state.value[limit]
            for lane in range(lanes):
                value[lane] = own + gain * (potential[plus, lane] - potential[minus, lane]) * taken[lane]
            for link in range(moving):
                through = state.per_link[limit, link]
                for lane in range(lanes):
                    value[lane] += through * moved[link, lane]
            high = min(reach[0, limit], state.allowed[0, limit]) - state.margin[0, limit] + _NEGLIGIBLE
            low = min(reach[1, limit], state.allowed[1, limit]) - state.margin[1, limit] + _NEGLIGIBLE
            suspects = 0
            for lane in range(lanes):
                doubt = abs(gain * (potential[plus, lane] - potential[minus, lane])) * spread[lane]
                suspects += (value[lane] + doubt > high) | (doubt - value[lane] > low)
            if suspects == 0:
                continue

            for lane in range(len(block)):
                outage, unscaled = block[lane], gain * (potential[plus, lane] - potential[minus, lane])
                lost, doubt = losses.lost[outage], abs(unscaled) * spread[lane]
                if limit == lost or losses.dark[outage, 0] <= grid.position[limit] < losses.dark[outage, 1]:
                    continue
                for side in range(2):
                    sign, allowed = 1.0 - 2.0 * side, state.allowed[side, limit]
                    worst = sign * value[lane] + state.margin[side, limit] + doubt
                    if worst <= min(reach[side, limit], allowed + excess[outage]) + _NEGLIGIBLE:
                        continue
                    if doubt > 0:
                        worst = sign * value[lane] + _exact_margin(
                            state, limit, lost, unscaled * scale[lane], sign, slopes
                        )
                    if worst > reach[side, limit]:
                        reach[side, limit], cause[side, limit] = worst, outage
                    if worst - allowed > excess[outage]:
                        excess[outage], victim[0, outage], victim[1, outage] = worst - allowed, side, limit
