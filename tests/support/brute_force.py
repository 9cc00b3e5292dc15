"""The whole problem as one plain LP, with a row for every limit, state and wind point.

Its coefficients are differences between runs of the plain power flow, so it shares nothing with the model.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from grids import operation_for
from pscopf.verification.powerflow import CORRECTED, INTACT
from pscopf.verification.verifier import Verifier


class Program:
    """Terms are pairs of variables and their coefficients by (row, variable)."""

    def __init__(self):
        self.columns, self.entries, self.most = [], [], []

    def variables(self, count, lower=0.0, upper=np.inf, cost=0.0):
        self.columns += zip(*(np.broadcast_to(own, count) for own in (lower, upper, cost)), strict=True)
        return np.arange(len(self.columns) - count, len(self.columns))

    def at_most(self, most, *terms):
        kept = np.isfinite(most)
        for variables, coefficients in terms:
            row, column = np.nonzero(np.abs(coefficients[kept]) > 1e-12)
            self.entries.append((coefficients[kept][row, column], len(self.most) + row, variables[column]))
        self.most += most[kept].tolist()

    def equal(self, value, *terms):
        self.at_most(value, *terms)
        self.at_most(-value, *((variables, -coefficients) for variables, coefficients in terms))

    def least(self, first):
        """Rows after the `first` go to the solver once they are broken, which only saves time."""
        (value, row, column), table = map(np.concatenate, zip(*self.entries, strict=True)), np.array(self.columns)
        matrix = sparse.csr_array((value, (row, column)), shape=(len(self.most), len(table)))
        most, used = np.array(self.most), np.arange(len(self.most)) < first
        while (found := linprog(table[:, 2], matrix[used], most[used], bounds=table[:, :2])).status == 0:
            excess = np.where(used, 0, matrix @ found.x - most)
            if excess.max() < 1e-7:
                return found.fun
            used[np.argsort(-excess)[: min(500, np.count_nonzero(excess >= 1e-7))]] = True
        assert found.status == 2, found.message
        return np.inf


def least_objective(network, study, errors, box=None):
    """Infinite when infeasible. The limits hold over the box, or else at each of the errors; costs are linear."""
    assert not network.generators.quadratic.any()
    problem = Problem(network, study, errors, box)
    first = len(problem.lp.most)
    for outage in [0] if study.formulation_name == "opf" else problem.verifier.covered():
        problem.add_outage(outage)
    farms, capped = network.farms, problem.capped
    return (
        problem.lp.least(first)
        + network.generators.constant.sum()
        + farms.curtailment_price[capped] @ farms.forecast[capped]
    )


class Problem:
    def __init__(self, network, study, errors, box):
        self.network, self.study, self.lp = network, study, (lp := Program())
        units, links, farms, buses, shifters = (
            network.generators,
            network.links,
            network.farms,
            network.buses,
            network.shifters,
        )
        self.zero = operation_for(network, wind=np.zeros(len(farms)))
        without_angles = study.model_copy(update={"network": study.network.model_copy(update={"angle_limits": False})})
        self.verifier = Verifier(network, without_angles, self.zero, plain=True)
        self.capped, self.sheds = (
            np.isfinite(farms.curtailment_price),
            np.isfinite(buses.shedding_price) & (buses.load > 0),
        )
        price = np.where(self.capped, farms.curtailment_price, 0)
        self.set_points = {
            "dispatch": lp.variables(len(units), units.minimum, units.maximum, units.linear),
            "setpoint": lp.variables(len(links), links.minimum, links.maximum),
            "shift": lp.variables(len(shifters), shifters.minimum, shifters.maximum),
            "load_relief": lp.variables(
                len(buses), 0, buses.load * self.sheds, np.where(self.sheds, buses.shedding_price, 0)
            ),
            "wind": lp.variables(len(farms), farms.forecast * ~self.capped, farms.forecast, -price),
        }
        limits, penalty = self.verifier.limits, study.security.overload_penalty
        is_soft = [bool(penalty) and label.startswith(("line", "generator", "interface")) for label in limits.label]
        self.slack = lp.variables(limits.count, 0, np.where(is_soft, np.inf, 0), penalty or 0)
        self._add_balance_and_response()
        self._add_costs()
        self._add_wind(errors, box, price)

    def _add_balance_and_response(self):
        network, lp, control, graph = self.network, self.lp, self.study.control, self.verifier.graph
        units, links, at = network.generators, network.links, np.eye(graph.areas)[:, graph.area]
        places = {"dispatch": at[:, units.bus], "setpoint": at[:, links.to_bus] - at[:, links.from_bus]}
        places |= {"load_relief": at, "wind": at[:, network.farms.bus]}
        lp.equal(at @ network.demand, *((self.set_points[name], own) for name, own in places.items()))
        # Shares of 0 leave everything to AGC, which is the fixed response.
        responds = (units.participation > 0) & control.optimise_shares
        self.shares = lp.variables(len(units), 0, responds)
        lp.equal((at[:, units.bus] @ responds > 0) * 1.0, (self.shares, at[:, units.bus]))
        most = np.inf if control.hvdc_follows_wind else 0
        self.gain = lp.variables(self.zero.link_gain.size, -most, most)

    def _add_costs(self):
        lp, dispatch, units = self.lp, self.set_points["dispatch"], self.network.generators
        segments, bids, each = self.network.segments, self.network.bids, np.eye(len(units))
        kinked, place = np.unique(segments.generator, return_inverse=True)
        highest = lp.variables(len(kinked), -np.inf, cost=1)
        slopes = segments.slope[:, None] * each[segments.generator]
        lp.at_most(-segments.intercept, (dispatch, slopes), (highest, -np.eye(len(kinked))[place]))
        steps, bidding = lp.variables(len(bids), 0, bids.volume, bids.price), np.unique(bids.generator)
        moves = (bidding[:, None] == bids.generator) * bids.direction
        lp.equal(units.schedule[bidding], (dispatch, each[bidding]), (steps, -moves))

    def _add_wind(self, errors, box, price):
        """A wind point is a fixed deviation, plus the headroom or less the drop of each capped farm."""
        lp, farms, wind, each = self.lp, self.network.farms, self.set_points["wind"], np.eye(len(price))
        none = np.zeros(len(farms))
        self.headroom, self.drop = (lp.variables(len(farms), 0, np.where(self.capped, np.inf, 0)) for _ in range(2))
        self.points = [(none, none, none)]
        if box is None:
            assert not (len(errors) and self.capped.any())
            self.points += [(error, none, none) for error in errors]
            return
        assert not (self.capped.any() and (self.study.control.optimise_shares or self.study.control.hvdc_follows_wind))
        for up in map(np.array, itertools.product([False, True], repeat=len(farms))):
            self.points.append((np.where(up, box.upper, box.lower) * ~self.capped, up * 1.0, ~up * -1.0))
        lp.at_most(farms.capacity, (wind, each), (self.headroom, each))
        lp.at_most(np.where(self.capped, farms.forecast + box.lower, np.inf), (wind, each), (self.drop, -each))
        for error in errors:
            spill = lp.variables(len(farms), cost=price / len(errors))
            lp.at_most(-error, (self.headroom, -each), (spill, -each))

    def add_outage(self, outage):
        network, lp, verifier = self.network, self.lp, self.verifier
        state = verifier.state(outage)

        def change(**probe):
            return verifier.with_operation(replace(self.zero, **probe)).state(outage).values - state.values

        # By (limit, column, variable). The response shows in the farms' columns alone, so it is probed alongside.
        effects = {name: np.zeros((*state.values.shape, len(own))) for name, own in self.set_points.items()}
        for name, own in effects.items():
            for at, unit in enumerate(np.eye(own.shape[2])):
                if name != "load_relief" or self.sheds[at]:
                    gain = np.outer(unit, np.ones(len(network.farms)))
                    response = {"dispatch": {"shares": unit}, "setpoint": {"link_gain": gain}}.get(name, {})
                    own[:, :, at] = change(**{name: unit}, **response)
        most_link = np.inf if self.study.control.hvdc == "corrective" else 0
        ranges = {
            "dispatch": network.generators.corrective,
            "setpoint": most_link,
            "shift": network.shifters.corrective,
        }
        moves = [
            (lp.variables(effects[name].shape[2], -most, most), effects[name][:, 0]) for name, most in ranges.items()
        ]
        slack, slopes = (self.slack, -np.eye(len(self.slack))), state.values[:, 1:]

        for stage, (deviation, up, down) in itertools.product(verifier.stages(outage), self.points):
            value = state.values[:, 0] + slopes @ deviation
            terms = [(self.set_points[name], own[:, 0]) for name, own in effects.items()]
            per_gain = (effects["setpoint"][:, 1:] * deviation[:, None]).transpose(0, 2, 1).reshape(len(value), -1)
            terms += [(self.shares, deviation @ effects["dispatch"][:, 1:]), (self.gain, per_gain)]
            terms += [(self.headroom, slopes * up), (self.drop, slopes * down), *moves * (stage == CORRECTED)]
            for side, sign in enumerate((1, -1)):
                signed = [(variables, sign * own) for variables, own in terms]
                lp.at_most(np.where(state.alive, verifier.bounds[stage, side] - sign * value, np.inf), slack, *signed)
                if stage == INTACT and self.study.network.angle_limits:
                    most, per_degree = self._angle_rows(sign)
                    lp.at_most(most - sign * value, slack, *signed, (self.set_points["shift"], per_degree))

    def _angle_rows(self, sign):
        """For positive reactances: the flow plus susceptance times shift is the susceptance times the angle."""
        lines, shifted = self.network.lines, self.network.shifters.line
        most, per_degree = np.full(len(self.slack), np.inf), np.zeros((len(self.slack), len(shifted)))
        fixed = np.where(np.isin(np.arange(len(lines)), shifted), 0, lines.shift)
        most[: len(lines)] = sign * lines.susceptance * ((lines.angle_max if sign > 0 else lines.angle_min) - fixed)
        per_degree[shifted, np.arange(len(shifted))] = sign * np.radians(lines.susceptance[shifted])
        return most, per_degree
