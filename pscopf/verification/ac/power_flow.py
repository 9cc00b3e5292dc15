"""A state's AC power flow. The DC verifier says what is left and what each unit gives, and the grid the rest."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.grid.network import Bools, Floats, Ints, labels
from pscopf.io.components import BASE_MVA
from pscopf.io.electrical import BRANCH, BUS, Electrical, complete
from pscopf.plugins import import_extra
from pscopf.verification.powerflow import CORRECTED, State, Survivors
from pscopf.verification.verifier import Verifier

_NO_IMPEDANCE = 1e-9
Complexes: TypeAlias = NDArray[np.complex128]

_LARGEST = 1e4  # MW, for a unit or a link with no limit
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
        settled = _at_fixed_loads(replace(area, power=area.power + spared(start)), start)
        if settled is None or np.abs(spared(settled) - spared(start)).max() < _SETTLED:
            return settled
        start = settled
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
        converged = _newton(area.admittance, guess, power + 1j * reactive, weight / weight.sum(), holds)
        if converged is None:
            return None
        voltage = converged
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


@dataclass(frozen=True, eq=False)
class AcState:
    """Power is in MVA, into each line. A de-energised or direct-current bus has the voltage NaN."""

    voltage: Complexes
    at_start: Complexes
    at_end: Complexes
    dc_flow: Floats
    line_on: Bools
    dc: State
    made_up: Floats  # by limit: what a unit, a link or else an area gives of the losses that the plan lacks
    losses: Floats  # by bus: what it draws beyond the DC model's load and shunt, with half of its lines' losses
    holds: Bools  # by bus: whether it stands at its voltage set-point
    admittances: Complexes  # as `AcGrid._admittances`
    matrix: sparse.csc_matrix


class AcGrid:
    def __init__(self, verifier: Verifier, electrical: Electrical, farm_units: dict[str, str]) -> None:
        self.verifier, self.notes = verifier, Code.AC_DATA_DROPPED.findings(electrical.notes)
        network, area = verifier.network, verifier.graph.area
        lines, self._bus_index = network.lines, pd.Index(labels(network.buses.label))
        self.buses = complete(electrical.buses.reindex(self._bus_index), BUS)
        self.branches = complete(electrical.branches.reindex(lines.label), BRANCH)
        # A shifter whose reactance varies has that of the tap that was ordered.
        reactance = BASE_MVA / (lines.susceptance * self.branches["tap"])
        turned = np.isin(np.arange(len(lines)), network.shifters.line) & (self.branches["x"].abs() > _NO_IMPEDANCE)
        turned &= ~np.isclose(reactance, self.branches["x"])
        self.branches["x"] = self.branches["x"].mask(turned, reactance)
        if turned.any():
            note = f"line {listing(lines.label[turned])}: keeps the ratio and the resistance of the file's own tap."
            self.notes.append(Code.AC_DATA_DROPPED.finding(note))
        direct = np.unique(area[lines.from_bus[self.branches["x"].isna().to_numpy()]])
        self._areas = np.setdiff1d(area[lines.from_bus], direct)
        self._is_link = self.branches["is_link"].to_numpy()
        self.is_ac: Bools = np.isin(area[lines.from_bus], self._areas) & ~self._is_link
        if not self.is_ac.all():
            note = f"line {listing(lines.label[~self.is_ac])}: carries direct current, so its DC flow stands."
            self.notes.append(Code.AC.finding(note))
        if not (self.buses["lowest"] > 0).any():
            self.notes.append(
                Code.AC.finding("the grid gives no lower voltage limits, so no voltage counts as too low.")
            )
        self.sources = {
            name: column.to_numpy() for name, column in self._placed(electrical.sources, farm_units).items()
        }
        self._intact: Solution | None = None

    def _placed(self, sources: pd.DataFrame, farm_units: dict[str, str]) -> pd.DataFrame:
        """With the position of each source's bus, and of its owner among units, links, farms and "none"."""
        network, area = self.verifier.network, self.verifier.graph.area
        units, links, farms = network.generators, network.links, network.farms
        owners = [*("generator:" + units.label), *("hvdc:" + links.label)]
        owners += [f"generator:{farm_units[farm]}" if farm in farm_units else f"wind:{farm}" for farm in farms.label]
        place = {owner: at for at, owner in enumerate([*owners, *("line:" + network.lines.label), ""])}
        sources = sources.assign(owner=[place.get(owner, -1) for owner in sources["owner"]])
        sources = sources.assign(bus=self._bus_index.get_indexer(sources["bus"])).query("owner >= 0 and bus >= 0")
        unheld = np.setdiff1d(self._areas, area[sources["bus"][sources["voltage"].notna()].to_numpy(np.intp)])
        ranged = sources["bus"][sources["voltage"].notna() & (sources["least"] < sources["most"])].to_numpy(np.intp)
        if len(powerless := np.setdiff1d(self._areas, [*unheld, *area[ranged]])):
            lowest = listing(self._bus_index[self.verifier.graph.lowest[powerless]])
            note = f"no source in the area of bus {lowest} has a reactive range. Give its units theirs."
            self.notes.append(Code.AC.finding(note))
        link_at = len(units) + np.arange(len(links))
        bus = np.concatenate([units.bus, links.from_bus, links.to_bus])
        others = pd.DataFrame({"owner": np.concatenate([np.arange(len(units)), link_at, link_at]), "bus": bus})
        others = others[np.isin(area[bus], unheld)].assign(
            voltage=1.0, reactive=0.0, least=-np.inf, most=np.inf, absorbs=0.0, curve=""
        )
        if len(others):
            lowest = listing(self._bus_index[self.verifier.graph.lowest[unheld]])
            guess = (
                f"nothing holds a voltage in the area of bus {lowest}, "
                "so each unit and link there holds 1 per unit, with no reactive limit."
            )
            self.notes.append(Code.AC_DATA_DROPPED.finding(guess))
        return pd.concat([sources, others]) if len(others) else sources

    @np.errstate(all="ignore")
    def solve(self, outage: int, stage: int = CORRECTED, deviation: Floats | None = None) -> AcState | None:
        """After corrections, or before them. None when an area has no solution. Solve the intact grid first.

        `deviation` is the farms' from their schedules.
        """
        verifier, lines, wind = self.verifier, self.verifier.network.lines, self.verifier.operation.wind
        dc, on = verifier.state(outage, stage), verifier.graph.survivors(outage)
        if deviation is not None:
            dc, wind = replace(dc, values=dc.values @ np.append(1, deviation)[:, None]), wind + deviation
        values = dc.values[:, 0]
        if np.isnan(values).any():
            return None
        shift, flow = lines.shift.copy(), values[verifier.limits.lines]
        shift[verifier.network.shifters.line] = np.radians(values[verifier.limits.shifters])
        entries = self._admittances(shift) * (on.line & self.is_ac)
        start, end, count = lines.from_bus, lines.to_bus, len(on.bus)
        shunt = (self.buses["conductance"] + 1j * self.buses["susceptance"]).to_numpy() / BASE_MVA
        rows = np.concatenate([start, start, end, end, np.arange(count)])
        columns = np.concatenate([start, end, start, end, np.arange(count)])
        matrix = sparse.csc_matrix((np.append(entries, shunt), (rows, columns)), shape=(count, count))
        slack_limit, slack_bus, slack_weight = self._slack_sources(on)
        weight = np.bincount(slack_bus, np.abs(slack_weight), count).astype(float)
        by_bus = self._injections(values, wind, weight, on)
        voltage, limited, slack = np.full(count, np.nan, dtype=complex), np.zeros(count), np.zeros(count)
        for area in self._areas:
            if not len(buses := np.flatnonzero(on.bus & (verifier.graph.area == area))):
                continue
            problem = Area(matrix[buses][:, buses].tocsc(), *(column[buses] for column in by_bus))
            warm = self._intact and solve_area(problem, self._intact.at(buses))
            solution = warm or solve_area(problem, self._cold_start(buses, on.line, flow, shift, problem.voltage))
            if solution is None:
                return None
            voltage[buses], limited[buses], slack[buses] = solution.voltage, solution.limited, solution.slack
        if outage == 0 and deviation is None:
            self._intact = Solution(voltage, limited, slack)
        near, far = np.nan_to_num(voltage[start]), np.nan_to_num(voltage[end])
        at_start = BASE_MVA * near * (entries[0] * near + entries[1] * far).conj()
        at_end = BASE_MVA * far * (entries[2] * near + entries[3] * far).conj()
        at_start, at_end = np.where(self.is_ac, at_start, flow), np.where(self.is_ac, at_end, -flow)
        _, _, setpoint, _, _, by_current, by_impedance = by_bus
        magnitude, half = np.abs(voltage), (at_start + at_end).real / 2
        drawn = shunt.real * magnitude**2 + (by_current * (magnitude - 1) + by_impedance * (magnitude**2 - 1)).real
        losses = np.nan_to_num(BASE_MVA * drawn - self.buses["shunt"].to_numpy())
        losses += np.bincount(start, half, count) + np.bincount(end, half, count)
        given = np.nan_to_num((slack / weight)[slack_bus] * slack_weight)
        made_up, holds = (
            np.bincount(slack_limit, given, len(values)).astype(float),
            ~np.isnan(setpoint) & (limited == 0),
        )
        made_up[verifier.limits.areas] = -np.bincount(verifier.graph.area, slack * (weight == 0))
        return AcState(voltage, at_start, at_end, flow, on.line, dc, BASE_MVA * made_up, losses, holds, entries, matrix)

    def _slack_sources(self, on: Survivors) -> tuple[Ints, Ints, Floats]:
        """The limit, bus and weight of whatever gives the losses. The weight is negative where a link's flow leaves.

        With no AGC, a plan that is to hold in AC leaves them to the area's units and links, by their size.
        """
        verifier, area = self.verifier, self.verifier.graph.area
        units, links, limits = verifier.network.generators, verifier.network.links, np.arange(verifier.limits.count)
        limit = np.concatenate([limits[verifier.limits.generators], *[limits[verifier.limits.links]] * 2])
        bus = np.concatenate([units.bus, links.to_bus, links.from_bus])
        weight = np.append(units.participation * on.generator, np.zeros(2 * len(links)))
        if verifier.study.security.ac:
            crossing = (
                np.maximum(links.maximum, -links.minimum) * on.hvdc * (area[links.from_bus] != area[links.to_bus])
            )
            running = np.where(on.generator & (verifier.operation.on > 0.5), units.maximum.clip(min=0), 0.0)
            size = np.nan_to_num(np.concatenate([running, crossing, -crossing])).clip(-_LARGEST, _LARGEST)
            weight = np.where(np.bincount(area[bus], weight)[area[bus]] > 0, weight, size)
        return limit, bus, weight

    def voltage_limits(self, outage: int) -> Floats:
        """By (lowest or highest, bus); NaN for none."""
        usual = np.stack([self.buses[name].to_numpy() for name in ("lowest", "highest")])
        after = np.stack([self.buses[name].to_numpy() for name in ("lowest_after", "highest_after")])
        return np.where(np.isnan(after) | (outage == 0), usual, after)

    def _admittances(self, shift: Floats) -> Complexes:
        """By (start-start, start-end, end-start, end-end; line). No impedance at all gets the DC model's small one."""
        r, x, tap, near, far = (self.branches[name].to_numpy() for name in ("r", "x", "tap", "from_shunt", "to_shunt"))
        stand_in = 1j * BASE_MVA / (self.verifier.network.lines.susceptance * tap)
        series = 1 / np.where(np.hypot(r, x) > _NO_IMPEDANCE, r + 1j * x, stand_in)
        turns = tap * np.exp(1j * shift)
        return np.stack([(series + near) / tap**2, -series / turns.conj(), -series / turns, series + far])

    def _injections(self, values: Floats, wind: Floats, weight: Floats, on: Survivors) -> tuple[Any, ...]:
        """The columns of `Area`, for every bus. A load keeps its power factor."""
        network, operation, limits = self.verifier.network, self.verifier.operation, self.verifier.limits
        buses = self.buses
        units, links, transfer = network.generators, network.links, values[limits.links]

        def total(bus: Ints, amounts: Floats) -> Floats:
            return np.bincount(bus, amounts, len(on.bus)).astype(float)

        served = network.buses.load - operation.load_relief + network.load_errors(wind[:, None])[:, 0]
        in_case, wind = buses["load"].to_numpy(), wind * ~network.farms.is_load
        active = total(units.bus, values[limits.generators]) + total(network.farms.bus, wind * on.wind)
        active = active + total(links.to_bus, transfer) - total(links.from_bus, transfer)
        emulated, lines = values[limits.lines] * self._is_link, network.lines
        active = active + total(lines.to_bus, emulated) - total(lines.from_bus, emulated)
        # The power flow finds its own losses, in place of those that the DC model counted as demand.
        active = active - served * on.load - network.buses.shunt + network.buses.losses + buses["shunt"].to_numpy()
        scale = on.load * np.divide(served, in_case, np.ones(len(in_case)), where=in_case != 0)
        drawn = buses["reactive_load"].to_numpy() * scale
        running = np.concatenate([on.generator & (operation.on > 0.5), on.hvdc, on.wind, on.line, [True]])
        runs = running[self.sources["owner"].astype(np.intp)]
        sources = {name: column[runs] for name, column in self.sources.items()}
        at, owner = (sources[name].astype(np.intp) for name in ("bus", "owner"))
        output = np.concatenate([values[limits.generators], transfer, wind, values[limits.lines], [0]])[owner]
        # A link's flow leaves the grid at its first bus.
        first = np.concatenate(
            [np.full(len(units), -1), links.from_bus, np.full(len(on.wind), -1), lines.from_bus, [-1]]
        )
        output, holds = np.where(first[owner] == at, -output, output), ~np.isnan(sources["voltage"])
        supplied = sources["reactive"] - sources["absorbs"] * np.abs(output)
        ranges = np.column_stack([sources["least"], sources["most"]])
        for row, curve in enumerate(sources["curve"]):
            if len(curve):
                ranges[row] = [np.interp(output[row], curve[0], reactive) for reactive in curve[1:]]
        power = (active + 1j * (total(at[~holds], supplied[~holds]) - drawn)) / BASE_MVA
        # Where sources at one bus disagree, the first one's voltage holds.
        voltage = np.full(len(on.bus), np.nan)
        voltage[at[holds][::-1]] = sources["voltage"][holds][::-1]
        least, most = (total(at[holds], limit[holds]) / BASE_MVA for limit in ranges.T)
        varying = (buses[name].to_numpy() * scale / BASE_MVA for name in ("by_current", "by_impedance"))
        return power, weight, voltage, least, most, *varying

    def _cold_start(self, buses: Ints, line_on: Bools, flow: Floats, shift: Floats, setpoint: Floats) -> Solution:
        """The DC flow's angles, and the magnitudes that the set-points and taps give with no load."""
        lines = self.verifier.network.lines
        place = np.full(len(self.buses), -1)
        place[buses] = np.arange(len(buses))
        used = np.flatnonzero(line_on & (place[lines.from_bus] >= 0))
        ends = np.concatenate([place[lines.from_bus[used]], place[lines.to_bus[used]]])
        signs, stiffness = np.repeat([1.0, -1.0], len(used)), np.abs(lines.susceptance[used])
        incidence = sparse.csr_array((signs, (ends, np.tile(np.arange(len(used)), 2))), shape=(len(buses), len(used)))
        laplacian = sparse.csc_array(incidence * stiffness @ incidence.T)

        def fitted(across: Floats, known: Floats) -> Floats:
            """Values by bus, as `given` where that is not NaN, whose differences come nearest to `across`."""
            free, fit = np.flatnonzero(np.isnan(known)), np.nan_to_num(known)
            if 0 < len(free) < len(buses):
                wanted = incidence @ (stiffness * across) - laplacian @ fit
                fit[free] = spsolve(laplacian[free][:, free], wanted[free])
            return fit

        angle = fitted(
            flow[used] / lines.susceptance[used] + shift[used], np.append(0, np.full(len(buses) - 1, np.nan))
        )
        magnitude = fitted(np.log(np.abs(self.branches["tap"].to_numpy()[used])), np.log(np.abs(setpoint)))
        return Solution(np.exp(magnitude + 1j * angle), np.zeros(len(buses)), np.zeros(len(buses)))
