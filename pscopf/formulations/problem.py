"""What is to be solved, and the decisions that answer it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import linopy
import numpy as np

from pscopf.grid.contingency import Contingencies
from pscopf.grid.elements import Elements
from pscopf.grid.network import Floats, Network
from pscopf.grid.outages import Outages
from pscopf.grid.sensitivity import Sensitivities
from pscopf.study.schema import Control, Study

ExtraConstraints = Callable[[linopy.Model], object]


@dataclass(frozen=True, eq=False)
class Problem:
    contingencies: Contingencies
    bounds: Floats  # by (intact or after an outage, side, limit)
    penalty: Floats  # by limit: the price of widening it by 1 MW; infinite for a hard limit
    control: Control
    screening: bool = True
    extra: ExtraConstraints | None = None
    balanced: bool = True  # False lets an area's balance at the forecast give way too, to diagnose a shortage

    @classmethod
    def of(cls, study: Study, elements: Elements, outages: Outages, extra: ExtraConstraints | None) -> "Problem":
        penalty = np.full(elements.limits, np.inf)
        penalty[: elements.generators.stop] = study.security.overload_penalty or np.inf
        contingencies = Contingencies(Sensitivities(elements), outages)
        bounds = elements.bounds(study.network)
        return cls(contingencies, bounds, penalty, study.control, study.formulation.screening, extra)

    @property
    def elements(self) -> Elements:
        return self.contingencies.elements

    @property
    def sensitivities(self) -> Sensitivities:
        return self.contingencies.sensitivities

    @property
    def network(self) -> Network:
        return self.elements.network

    @property
    def outages(self) -> Outages:
        return self.contingencies.outages

    @cached_property
    def far(self) -> float:
        """MW beyond any real need. It stands in for infinite limits where the first rounds, which have few rows,
        would otherwise be unbounded; and is infinite itself where they cannot be."""
        units = self.network.generators
        buys, sells = np.isinf(units.minimum), np.isinf(units.maximum)
        if not (buys | sells).any() or (
            self.balanced and not (buys.any() and sells.any() and (buys | sells).sum() > 1)
        ):
            return np.inf
        sizes = np.abs(np.concatenate([self.network.demand, self.network.farms.capacity, self.bounds[0].ravel()]))
        return 10 * (1 + float(sizes[np.isfinite(sizes)].sum()))

    @property
    def corrective(self) -> bool:
        return self.control.hvdc == "corrective" and len(self.network.links) > 0

    @property
    def optimises_response(self) -> bool:
        return self.control.optimise_shares or (self.control.hvdc_follows_wind and len(self.network.links) > 0)


@dataclass(frozen=True, eq=False)
class Decisions:
    dispatch: Floats  # P, by generator
    setpoint: Floats  # F, by link
    correction: Floats  # K, by (outage, link)
    overload: Floats  # by limit
    shares: Floats  # alpha, by generator
    link_gain: Floats  # Gamma, by (link, farm)

    def objective(self, problem: Problem) -> float:
        soft = np.isfinite(problem.penalty)
        return problem.network.cost(self.dispatch) + float(problem.penalty[soft] @ self.overload[soft])
