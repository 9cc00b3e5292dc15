"""What the grid's own reactive equipment could do for a fault that no redispatch cures.

One solve with the transposed Jacobian ranks every voltage set-point, shunt and ratio. The best few are then tried in a
power flow of that state, and only what that confirms is named.
"""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pscopf.grid.names import Names
from pscopf.grid.network import Floats
from pscopf.io.components import BASE_MVA
from pscopf.verification.ac.findings import AcOverload, AcVoltage
from pscopf.verification.ac.loading import Loading
from pscopf.verification.ac.power_flow import AcGrid, AcState
from pscopf.verification.powerflow import factorise
from pscopf.words import joined

PER_UNIT = 1e-4  # by which a voltage may pass its limit
_MOST_TRIED, _MOST_NAMED = 6, 3
_VOLTAGES = 0.95, 1.05  # for a bus that has no limits
_RATIO = 0.05  # either way, since the readers keep no range of a tap changer
_OVERSHOOT = 1.25  # of the linear estimate
_WORTHWHILE = 0.1  # of the excess


class _Move(NamedTuple):
    kind: str  # "voltage" or "susceptance" at a bus, or a line's "tap"
    at: int
    now: float
    furthest: float
    gain: float  # by the linear estimate, if it goes that far


def remedy(model: AcGrid, outage: int, stage: int, fault: AcOverload | AcVoltage, at: int, factor: float) -> str:
    """`at` is the fault's line or bus. Empty where nothing helps without a further limit being passed."""
    is_line = isinstance(fault, AcOverload)
    sign = 1 if isinstance(fault, AcOverload) or fault.voltage > fault.limit else -1
    bound = fault.rating if isinstance(fault, AcOverload) else float(fault.limit)

    def measured(grid: AcGrid, state: AcState) -> tuple[float, np.ndarray]:
        loading = Loading.of(grid, state, outage, stage, factor)
        beyond = np.outer([-1, 1], np.abs(state.voltage)) - grid.voltage_limits(outage) * [[-1], [1]]
        broken = np.append(loading.excess > loading.leeway, beyond > PER_UNIT)
        return sign * float((loading.flow[at] if is_line else np.abs(state.voltage[at])) - bound), broken

    if (state := model.solve(outage, stage)) is None:
        return ""
    first, allowed = measured(model, state)
    excess, steps = first, list[str]()
    for move in sorted(_moves(model, state, at, is_line, sign), key=lambda move: -move.gain)[:_MOST_TRIED]:
        whole = 1.0 if move.kind == "susceptance" else min(1.0, _OVERSHOOT * excess / move.gain)
        for part in dict.fromkeys([whole, whole if move.kind == "susceptance" else whole / 2]):
            setting = move.now + part * (move.furthest - move.now)
            trial = _changed(model, move, setting := round(setting + np.copysign(4e-4, setting - move.now), 3))
            left, broken = measured(trial, state) if (state := trial.solve(outage, stage)) else (np.inf, allowed)
            if left < excess - _WORTHWHILE * min(first, 10 * excess) / 2 and not (broken & ~allowed).any():
                model, excess, steps = trial, left, [*steps, _words(model, move, setting)]
                break
        if excess <= 0 or len(steps) == _MOST_NAMED:
            break
    if excess > (1 - _WORTHWHILE) * first:
        return ""
    reached = f"{(bound + excess) / bound:.1%}" if is_line else f"{bound + sign * excess:.4f} per unit"
    return f"{joined(steps)}. That gives {reached}, {'within' if excess <= 0 else 'still past'} the limit"


def _moves(model: AcGrid, state: AcState, at: int, is_line: bool, sign: int) -> Iterator[_Move]:
    """Each piece of equipment that helps, as far as it can go."""
    lines, live = model.verifier.network.lines, ~np.isnan(state.voltage)
    voltage = np.where(live, state.voltage, 1)
    magnitude, ends = np.abs(voltage), np.stack([lines.from_bus, lines.to_bus])
    # By (end, line): the power that goes with the square of the near voltage, and with both voltages.
    near = BASE_MVA * magnitude[ends] ** 2 * state.admittances[[0, 3]].conj()
    mutual = BASE_MVA * voltage[ends] * (state.admittances[[1, 2]] * voltage[ends[::-1]]).conj()
    per_ratio = -(mutual + near * [[2], [0]])  # for a rise of its logarithm
    by_angle, by_magnitude, by_ratio = np.zeros(len(live)), np.zeros(len(live)), np.zeros(len(lines))
    if is_line:
        end = int(np.abs(power := (near + mutual)[:, at]).argmax())
        along: Callable[[complex], float] = lambda change: (power[end].conjugate() * change).real / abs(power[end])  # noqa: E731
        pair = ends[[end, 1 - end], at]
        by_angle[pair] = along(1j * mutual[end, at]) * np.array([1, -1])
        by_magnitude[pair] = [along(2 * near[end, at] + mutual[end, at]), along(mutual[end, at])] / magnitude[pair]
        by_ratio[at] = along(per_ratio[end, at])
    else:
        by_magnitude[at] = sign

    diagonal = sparse.diags_array
    through = diagonal(voltage) @ sparse.csr_array(state.matrix).conj() @ diagonal(voltage.conj())
    injected = diagonal(through.sum(axis=1))
    per_angle, per_magnitude = 1j * (injected - through), (injected + through) @ diagonal(1 / magnitude)
    jacobian = sparse.block_array([[per_angle.real, per_magnitude.real], [per_angle.imag, per_magnitude.imag]]).tocsr()
    swings = live.copy()
    swings[np.flatnonzero(live)[np.unique(model.verifier.graph.area[live], return_index=True)[1]]] = False
    free, price = np.flatnonzero(np.append(swings, live & ~state.holds)), np.zeros(2 * len(live))
    if (factors := factorise(sparse.csc_array(jacobian[free][:, free].T))) is None:
        return
    price[free] = factors.solve(np.append(by_angle, by_magnitude)[free])
    by_magnitude -= (price @ jacobian)[len(live) :]
    active, reactive = price.reshape(2, -1) / BASE_MVA
    by_ratio -= (active[ends] * per_ratio.real + reactive[ends] * per_ratio.imag).sum(axis=0)

    lowest, highest = np.where(np.isnan(limits := model.voltage_limits(0)), np.c_[[*_VOLTAGES]], limits)
    tap, shunt = model.branches["tap"].to_numpy(), model.buses["susceptance"].to_numpy()
    offers: list[tuple[str, Floats, Floats, Floats]] = [
        ("voltage", magnitude, np.where(by_magnitude > 0, lowest, highest), by_magnitude * (state.holds & live)),
        ("susceptance", shunt, 0 * shunt, reactive * magnitude**2),
        ("tap", tap, tap * (1 - _RATIO * np.sign(by_ratio)), by_ratio / tap * (tap != 1)),
    ]
    for kind, now, furthest, slope in offers:
        gain = slope * (now - furthest)
        for each in np.argsort(-gain)[:_MOST_TRIED]:
            if gain[each] > 0:
                yield _Move(kind, int(each), float(now[each]), float(furthest[each]), float(gain[each]))


def _changed(model: AcGrid, move: _Move, setting: float) -> AcGrid:
    trial = copy.copy(model)
    if move.kind == "voltage":
        holds = (model.sources["bus"] == move.at) & ~np.isnan(model.sources["voltage"])
        trial.sources = model.sources | {"voltage": np.where(holds, setting, model.sources["voltage"])}
    else:
        name = "branches" if move.kind == "tap" else "buses"
        setattr(trial, name, table := getattr(model, name).copy())
        table.iloc[move.at, table.columns.get_loc(move.kind)] = setting
    return trial


def _words(model: AcGrid, move: _Move, setting: float) -> str:
    network = model.verifier.network
    if move.kind == "tap":
        line = Names(network).describe(f"line:{network.lines.label[move.at]}")
        return f"take the ratio of {line} from {move.now:.3f} to {setting:.3f}"
    bus = Names(network).describe(f"bus:{network.buses.label[move.at]}")
    if move.kind == "voltage":
        return f"take the voltage set-point at {bus} from {move.now:.3f} to {setting:.3f}"
    return f"switch out the {abs(move.now):,.1f} MVAr {'capacitor' if move.now > 0 else 'reactor'} at {bus}"
