"""A solver's optimum in the network's terms: decisions, shadow prices and bus prices, for each period."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pscopf.grid.network import Floats
from pscopf.model.blocks import Block
from pscopf.model.builder import Axis
from pscopf.model.declaration import Declaration
from pscopf.model.problem import Decisions
from pscopf.model.responses import sharing_units
from pscopf.model.rows import CORRECTED, NO_POOL, Rows
from pscopf.solvers.live import Optimum

LEAST_PRICE = 1e-6  # smaller duals are the solver's noise


@dataclass(frozen=True, eq=False)
class ModelSolution:
    declaration: Declaration
    optimum: Optimum
    least_price: float = LEAST_PRICE
    _asked: dict[str, list[Floats] | None] = field(default_factory=dict, init=False)

    def values(self, name: str) -> list[Floats] | None:
        """By period; None when the model has no such variable."""
        if name not in self._asked:  # Each period asks in turn.
            self._asked[name] = self._split(name)
        return self._asked[name]

    def _split(self, name: str) -> list[Floats] | None:
        builder = self.declaration.builder
        if name not in builder.axes:
            return None
        return builder.split(self.optimum.values(builder.model.variables[name]), *builder.axes[name])

    @cached_property
    def decisions(self) -> list[Decisions]:
        controls = [control.name for control in self.declaration.problems[0].set_points]
        names = (
            *controls,
            "correction_part",
            "overload",
            "share",
            "link_gain",
            "headroom",
            "commitment",
            "unit_reserve",
        )
        variables = {name: values for name in names if (values := self._split(name))}
        return [
            self._decisions(at, {name: values[at] for name, values in variables.items()}, costs)
            for at, costs in enumerate(self._costs())
        ]

    @property
    def objective(self) -> float:
        pairs = zip(self.declaration.problems, self.decisions, strict=True)
        return sum(problem.period.weight * problem.objective(decisions) for problem, decisions in pairs)

    def _decisions(self, at: int, variables: dict[str, Floats], costs: dict[str, float]) -> Decisions:
        problem = self.declaration.problems[at]
        elements, policy, farms = problem.elements, problem.held_response or problem.idle, problem.network.farms
        settings, set_points = elements.uncontrolled.copy(), {}
        for control, points in problem.set_points.items():
            values = np.clip(variables.get(control.name, np.zeros(0)), points.lower, points.upper)
            # Noise must not read as load shed or wind curtailed.
            set_points[control.name] = _tidy(values) if control.kind in ("load", "wind") else values
            np.add.at(settings, problem.elements_of(control), control.gain * set_points[control.name])

        schedule, cap = settings[elements.farms], problem.idle.cap.copy()
        if "headroom" in variables:
            highest = schedule[farms.cappable] + np.maximum(variables["headroom"], 0.0)
            cap[farms.cappable] = np.minimum(highest, farms.capacity[farms.cappable])
        else:
            cap = np.where(schedule < farms.forecast, schedule, cap)
        overload, shares = np.zeros(elements.limits), policy.shares.copy()
        overload[problem.soft] = _tidy(np.maximum(variables.get("overload", 0.0), 0.0))
        if "share" in variables:
            shares[sharing_units(problem)] = np.maximum(variables["share"], 0.0)
        parts = variables.get("correction_part")
        correction = problem.idle.correction if parts is None else _tidy(parts[..., 0] - parts[..., 1])
        link_gain = _tidy(variables.get("link_gain", policy.link_gain), 1e-10)
        units = problem.network.generators
        on, reserve = np.ones(len(units)), np.full((2, len(units)), np.inf)
        on[units.committable], reserve[:, units.holds_reserve] = (
            variables.get("commitment", 1),
            variables.get("unit_reserve", 0),
        )
        on = on.round() + _tidy(on - on.round())
        settings[elements.generators][on == 0] = 0  # noise must not read as output
        reserve[units.reserve_price == 0] = np.inf
        return Decisions(settings, correction, overload, shares, link_gain, cap, set_points, costs, on, reserve)

    def _costs(self) -> list[dict[str, float]]:
        builder = self.declaration.builder
        totals = {part: by_period.astype(float) for part, by_period in builder.fixed_costs.items()}
        for cost in builder.costs:
            if cost.part != "overload":
                spent = cost.price.values * self.optimum.values(cost.variable) ** (2 if cost.squared else 1)
                others = tuple(at for at, dim in enumerate(cost.price.dims) if dim not in cost.weight.dims)
                totals[cost.part] = totals.get(cost.part, np.zeros(len(builder.periods))) + np.sum(spent, others)
        periods = range(len(builder.periods))
        return [{part: float(by_period[at]) for part, by_period in totals.items()} for at in periods]

    def duals(self, name: str, axes: Sequence[Axis]) -> list[Floats]:
        """By period, and per hour of it whatever its weight in the objective."""
        builder, duals = self.declaration.builder, self.optimum.duals(name)
        dims = builder.model.constraints[name].labels.dims
        order = [dims.index(dim) for dim in ("period", *(axis.index.name for axis in axes)) if dim in dims]
        parts = builder.split(duals.transpose(order), *axes)
        return [part / (period.weight or 1.0) for part, period in zip(parts, builder.periods, strict=True)]

    @cached_property
    def rows(self) -> list[Rows]:
        """By period: all that are declared."""
        blocks, problems = self._blocks, self.declaration.problems
        return [
            Rows.joined([Rows.none(problem.states), *(each.parts[at] for each in blocks)])
            for at, problem in enumerate(problems)
        ]

    @cached_property
    def _blocks(self) -> list[Block]:
        return list(self.declaration.blocks)  # later rounds may add to the declaration's

    @cached_property
    def priced_rows(self) -> list[tuple[Rows, Floats]]:
        """By period, the rows with a shadow price: the fall in the cost per hour for each MW more on the bound."""
        duals, priced = [self.duals(block.name, block.axes) for block in self._blocks], []
        for at, rows in enumerate(self.rows):
            price = -np.concatenate([[], *(block_duals[at].ravel() for block_duals in duals)])
            priced.append((rows.take(np.flatnonzero(price > 0)), price[price > 0]))
        return priced

    @cached_property
    def _member_duals(self) -> list[Floats]:
        members = self.declaration.pools.members
        return self.duals(members.name, members.axes) if members else []

    def binding(self, period: int) -> dict[tuple[int, int, int, int], float]:
        """The shadow price of each (limit, outage, side, phase), summed over wind points, dearest first."""
        rows, prices = self.priced_rows[period]
        total: dict[tuple[int, int, int, int], float] = defaultdict(float)
        keys = zip(rows.limit.tolist(), rows.outage.tolist(), rows.side.tolist(), rows.phase.tolist(), strict=True)
        pooled: dict[int, tuple[float, int]] = {}  # by side: the dearest pooled row's price and outage
        for key, price, pool in zip(keys, prices.tolist(), rows.pool.tolist(), strict=True):
            if pool == NO_POOL:
                total[key] += price
            else:
                pooled[key[2]] = max(pooled.get(key[2], (0.0, 0)), (price, key[1]))
        if members := self.declaration.pools.members:
            rows, prices = members.parts[period], -self._member_duals[period].ravel()
            for at in np.flatnonzero(prices > 0):
                limit, side = int(rows.limit[at]), int(rows.side[at])
                total[limit, pooled.get(side, (0.0, 0))[1], side, CORRECTED] += float(prices[at])
        # A unit's rows also carry the price of its reserve. Only what is above that comes from a limit.
        problem, summed = self.declaration.problems[period], defaultdict[tuple[int, int], float](float)
        for (limit, _, side, _), price in total.items():
            summed[limit, side] += price
        for row in (row for row in total if problem.holds_reserve[row[0]]):
            paid = problem.network.generators.reserve_price[row[2], row[0] - problem.elements.generators.start]
            total[row] *= 1 - paid / summed[row[0], row[2]]
        ranked = sorted(total, key=lambda row: (-round(total[row], 6), row))
        return {row: total[row] for row in ranked if total[row] > self.least_price}

    @cached_property
    def bus_prices(self) -> list[Floats]:
        """By period: the cost of one more MWh of demand at each bus."""
        declaration, prices = self.declaration, []
        by_area = self.duals("balance", [declaration.variables.area])
        by_flows = declaration.variables.flows.prices(self.optimum)
        for at, (problem, (rows, shadow)) in enumerate(zip(declaration.problems, self.priced_rows, strict=True)):
            price = by_area[at][problem.elements.topology.area] + by_flows[at] / (problem.period.weight or 1.0)
            # More demand at a bus also makes the loss of that load larger, and may itself be shed.
            price += (shadow @ rows.weights)[problem.elements.loads]
            buses = problem.network.buses
            may_shed = (buses.load > 0) & (buses.load < buses.most_shed)
            prices.append(np.minimum(price, np.where(may_shed, buses.shedding_price, np.inf)))
        return prices


def _tidy(values: Floats, least: float = 2e-7) -> Floats:
    """A solver's near-zeros as zeros. The scan then checks the tidied values."""
    return np.where(np.abs(values) < least, 0.0, values)
