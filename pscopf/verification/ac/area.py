"""One synchronous area's AC power flow, in per unit. lightsim2grid iterates; this applies the reactive limits."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pscopf.grid.network import Floats, Ints
from pscopf.plugins import import_extra

Complexes: TypeAlias = NDArray[np.complex128]

_MISMATCH = 1e-7
_SETTLED = 1e-5  # of power at any one bus, or of voltage
_ITERATIONS, _DAMPED_ITERATIONS, _ROUNDS = 15, 60, 40
_MOST_RETURNS = 3  # from a reactive limit to voltage control; a bus that keeps changing stays at its limit


@dataclass(frozen=True, eq=False)
class Area:
    """By bus."""

    admittance: sparse.csc_matrix
    power: Complexes  # injected, apart from the slack and from what holds a voltage
    weight: Floats  # its part in the slack
    voltage: Floats  # the set-point, or NaN
    least: Floats  # the reactive range of what holds it
    most: Floats
    by_current: Complexes  # the load at 1 per unit that goes with the voltage
    by_impedance: Complexes  # and with its square


@dataclass(frozen=True, eq=False)
class Solution:
    voltage: Complexes
    limited: Floats  # 1 at the most reactive power, -1 at the least, and else 0
    slack: Floats  # what each bus gives beyond `power`

    def at(self, buses: Ints) -> "Solution":
        return Solution(self.voltage[buses], self.limited[buses], self.slack[buses])


def engine() -> Any:
    return import_extra("lightsim2grid.algorithm", "ac", "The AC check")


def solve_area(area: Area, start: Solution) -> Solution | None:
    """None when Newton's method fails, or when no bus can hold its voltage within its reactive range."""

    def spared(solution: Solution) -> Complexes:
        magnitude = np.abs(solution.voltage)
        return area.by_current * (1 - magnitude) + area.by_impedance * (1 - magnitude**2)

    for _ in range(_ROUNDS):
        found = _at_fixed_loads(replace(area, power=area.power + spared(start)), start)
        if found is None or np.abs(spared(found) - spared(start)).max() < _SETTLED:
            return found
        start = found
    return None


def _at_fixed_loads(area: Area, start: Solution) -> Solution | None:
    power, voltage, regulates = area.power.copy(), start.voltage, ~np.isnan(area.voltage)
    limited, returns = start.limited * regulates, np.zeros(len(power))
    total = area.weight.sum()
    power += start.slack.sum() * area.weight / total if total else 0
    for _ in range(_ROUNDS):
        holds = regulates & (limited == 0)
        if not holds.any():
            return None
        # The engine shares the slack only among buses that hold their voltage. The others get theirs between rounds.
        weight = area.weight * holds if (area.weight * holds).any() else 1.0 * holds
        reactive = np.select([limited > 0, limited < 0], [area.most, area.least], 0)
        guess = np.where(holds, area.voltage * np.exp(1j * np.angle(voltage)), voltage)
        found = _newton(area.admittance, guess, power + 1j * reactive, weight / weight.sum(), holds)
        if found is None:
            return None
        voltage = found
        extra = voltage * (area.admittance @ voltage).conj() - power
        shared = extra.real.sum() * area.weight / total if total else extra.real
        power += shared
        excess = np.where(holds, extra.imag - np.clip(extra.imag, area.least, area.most), 0)
        beyond = np.sign(excess) * (np.abs(excess) > _SETTLED)
        may_return = (returns < _MOST_RETURNS) & (area.least < area.most)
        recovers = may_return & (limited * (np.abs(voltage) - area.voltage) > _SETTLED)
        if not beyond.any() and not recovers.any() and np.abs(shared - extra.real).max() < _SETTLED:
            return Solution(voltage, limited, (power - area.power).real)
        if beyond[holds].all():
            # Some bus must go on holding. The area lacks or has too much, and those at the other limit can help.
            side = np.sign(excess.sum())
            beyond, recovers = beyond * (beyond == side), recovers | (may_return & (limited == -side))
            if beyond[holds].all() and not recovers.any() and holds.sum() > 1:
                beyond[np.where(holds, np.abs(excess), np.inf).argmin()] = 0
        limited, returns = np.where(recovers, 0, limited + beyond), returns + recovers
    return None


def _newton(admittance: Any, guess: Complexes, power: Complexes, weight: Floats, holds: Any) -> Complexes | None:
    algorithms = engine()
    slack, fixed, free = (np.flatnonzero(mask).astype(np.int32) for mask in (weight > 0, holds & (weight == 0), ~holds))
    for damped in (False, True):
        solver = algorithms.NR_KLU()
        if damped:
            solver.set_scaling_policy(algorithms.ScalingPolicyType.MaxVoltageChange)
        steps = _DAMPED_ITERATIONS if damped else _ITERATIONS
        if solver.solve(admittance, guess.copy(), power, slack, weight, fixed, free, steps, _MISMATCH):
            return np.array(solver.get_V())
    return None
