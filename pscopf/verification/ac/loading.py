"""An AC state against the limits: how loaded each is, and how much of it the DC model overlooks."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pscopf.grid.network import Floats
from pscopf.verification.ac.power_flow import AcGrid, AcState

MVA = 1e-2  # by which a limit may be passed, for the power flow's own tolerance
# Of a unit's size. Without it, each unit at its maximum would be moved for its few kW of an outage's added losses.
UNIT_LEEWAY = 5e-3


@dataclass(frozen=True, eq=False)
class Loading:
    """By limit, in the verifier's order. A line counts in MVA at its more loaded end, and the rest in MW."""

    flow: Floats
    bound: Floats  # by (side, limit): the most that the flow may be, and then its negative
    leeway: Floats  # by which a bound may be passed
    reactive: Floats  # the MVAr of a line, which no change of its MW takes away
    # By (side, limit): the DC value keeps the bound in AC if it stays this far inside the verifier's own.
    # NaN where no DC value does.
    derating: Floats
    angle: Floats  # by line, in radians, where angle limits hold; else 0

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, model: AcGrid, state: AcState, outage: int, stage: int, rating_factor: float = 1.0) -> Self:
        verifier, network, magnitude = model.verifier, model.verifier.network, np.abs(state.voltage)
        limits, lines, in_dc = verifier.limits, network.lines, verifier.bounds[stage]
        flow, bound = state.dc.values[:, 0].copy(), np.full(in_dc.shape, np.inf)
        leeway, reactive = np.full(limits.count, MVA), np.zeros(limits.count)

        members, interfaces = network.interface_lines, limits.interfaces
        sent = np.where(members.sign > 0, state.at_start[members.line].real, state.at_end[members.line].real)
        flow[interfaces] = np.bincount(members.interface, sent, len(network.interfaces))
        bound[:, interfaces] = in_dc[:, interfaces]
        if verifier.study.security.ac:  # Any other plan has left its losses to AGC from the start.
            at = slice(limits.generators.start, limits.areas.stop)
            flow[at], bound[:, at] = flow[at] + state.made_up[at], np.where(state.dc.alive[at], in_dc[:, at], np.inf)
            leeway[at] += UNIT_LEEWAY * np.abs(np.nan_to_num(in_dc[:, at], posinf=0)).max(axis=0)
        derating = np.outer([1, -1], flow - state.dc.values[:, 0])
        derating[:, limits.areas] = np.nan

        # In the intact grid the verifier's bounds may hold angle limits too.
        rating = np.where(lines.monitored, in_dc[0, limits.lines] if outage else lines.rating, np.inf) * rating_factor
        # A limit on current is a limit on MVA at the nominal voltage.
        by_current = model.branches["by_current"].to_numpy() & model.is_ac & state.line_on
        rated = np.stack([model.branches[name].to_numpy() for name in ("from_rated", "to_rated")])
        scale = np.where(by_current, np.stack([magnitude[lines.from_bus], magnitude[lines.to_bus]]) / rated, 1)
        power = np.stack([state.at_start, -state.at_end])  # by (end, line), towards the to-bus
        flow[limits.lines], bound[0, limits.lines] = (np.abs(power) / scale).max(axis=0), rating
        reactive[limits.lines] = (np.abs(power.imag) / scale).max(axis=0)
        left, shift = np.sqrt((rating * scale) ** 2 - power.imag**2), power.real - state.dc_flow
        derating[:, limits.lines] = in_dc[:, limits.lines] - [(left - shift).min(axis=0), (left + shift).min(axis=0)]
        angle = np.zeros(len(lines))
        if verifier.study.network.angle_limits and not outage:
            angle = np.angle(state.voltage[lines.from_bus] / state.voltage[lines.to_bus])
            angle = np.where(model.is_ac, angle, np.clip(0, lines.angle_min, lines.angle_max))
            # The DC flows at which the AC angle would reach its limits.
            ends = state.dc_flow + lines.susceptance * (np.stack([lines.angle_min, lines.angle_max]) - angle)
            by_angle = in_dc[:, limits.lines] - np.where(model.is_ac, [ends.max(axis=0), -ends.min(axis=0)], np.inf)
            derating[:, limits.lines] = np.fmax(derating[:, limits.lines], by_angle)
            # A shifter's angle limits are rows of their own, which take no derating.
            shifted = network.shifters.line
            derating[:, shifted[(in_dc[:, shifted] < rating[shifted] / rating_factor).any(axis=0)]] = np.nan
        return cls(flow, bound, leeway, reactive, derating, angle)

    @property
    def excess(self) -> Floats:
        """By (side, limit)."""
        return np.outer([1, -1], self.flow) - self.bound
