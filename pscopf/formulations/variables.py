"""The decision variables, as far as the declared rows need them."""

from collections.abc import Sequence

import linopy
import numpy as np

from pscopf.formulations.algebra import ABSENT, add_variables, index
from pscopf.formulations.problem import Decisions, Problem
from pscopf.formulations.rows import Rows
from pscopf.grid.network import Floats, Ints
from pscopf.solvers.program import Program

# A signed decision is its "up" part less its "down" part, so that their sum is its size.
DIRECTION = index("direction", ["up", "down"])
DIRECTION_SIGN = np.array([1.0, -1.0])


class Variables:
    """linopy's number for each variable, on arrays as long as the network's, and ABSENT where there is none.

    `complete` declares every flow, correction and overload, whether or not a row uses it.
    """

    def __init__(
        self, model: linopy.Model, problem: Problem, blocks: Sequence[Rows], windy: bool, complete: bool
    ) -> None:
        self._problem = problem
        network, elements, sensitivities = problem.network, problem.elements, problem.sensitivities
        units, links = network.generators, network.links
        limited, corrected = np.full(elements.count, complete), np.full(len(problem.outages), complete)
        needed = limited.copy()
        for rows in blocks if not complete else ():
            limited[rows.limit] = needed[rows.limit] = needed[rows.lost] = corrected[rows.outage] = True

        def some(name: str, dim: str, label: np.ndarray, chosen: np.ndarray, *bounds: np.ndarray | float) -> Ints:
            numbers = np.full(len(label), ABSENT)
            picked = (np.broadcast_to(bound, len(label))[chosen] for bound in bounds)
            numbers[chosen] = add_variables(model, name, [index(dim, label[chosen])], *picked)
            return numbers

        link = index("hvdc", links.label)
        least, most = np.maximum(units.minimum, -problem.far), np.minimum(units.maximum, problem.far)
        self.dispatch = add_variables(model, "dispatch", [index("generator", units.label)], least, most)
        self.setpoint = add_variables(model, "setpoint", [link], links.minimum, links.maximum)
        self.monitored = np.flatnonzero(needed[elements.lines])
        self.flow = some("flow", "line", network.lines.label, needed[elements.lines])

        # Pinned to zero, this keeps a variable in rows that would otherwise have none.
        soft, area_label = np.isfinite(problem.penalty), network.buses.label[elements.topology.lowest]
        room = 0.0 if problem.balanced else np.inf
        unsupplied = ~np.isin(np.arange(len(area_label)), sensitivities.generator_area)
        self.mismatch = some(
            "mismatch", "area", area_label, needed[elements.areas] | unsupplied | (not problem.balanced), -room, room
        )
        self.overload = some("overload", "limit", elements.label, soft & limited[: elements.limits], 0.0)
        piecewise = np.isin(np.arange(len(units)), network.segments.generator)
        self.piecewise_cost = some("piecewise_cost", "generator", units.label, piecewise)

        corrected &= problem.corrective
        corrected[0] &= complete
        self.correction = np.full((len(corrected), len(links), 2), ABSENT)
        movable = ~problem.contingencies.lost_links & (np.arange(len(corrected)) > 0)[:, None]
        reach = np.where(movable, links.maximum - links.minimum, 0.0)[corrected, :, None]
        coords = [index("outage", problem.outages.label[corrected]), link, DIRECTION]
        self.correction[corrected] = add_variables(model, "correction_part", coords, 0.0, reach)

        self.shares_wind = windy and problem.control.optimise_shares
        has_farm = np.isin(sensitivities.generator_area, elements.topology.area[network.farms.bus])
        self.shares = some(
            "share", "generator", units.label, has_farm & (units.participation > 0) & self.shares_wind, 0.0
        )
        self.share_flow = some("share_flow", "line", network.lines.label, needed[elements.lines] & self.shares_wind)
        self.links_follow = windy and problem.control.hvdc_follows_wind
        farm = index("farm", network.farms.label)
        self.link_gain = add_variables(model, "link_gain", [link, farm], mask=self.links_follow)
        self.link_gain_part = add_variables(
            model, "link_gain_part", [link, farm, DIRECTION], 0.0, mask=self.links_follow
        )

        def by_element(*parts: Ints) -> Ints:
            known = np.concatenate(parts)
            return np.pad(known, (0, elements.count - len(known)), constant_values=ABSENT)

        self.value = by_element(self.flow, self.dispatch, self.setpoint, self.mismatch)
        self.carried = by_element(self.share_flow, self.shares)
        # The shares that are no decision: all of them, or those of areas without a farm.
        self.fixed_shares = np.where(self.shares == ABSENT, sensitivities.share, 0.0)

    def read(self, program: Program, values: Floats) -> Decisions:
        by_number = program.by_number(values)
        units, links = self._problem.network.generators, self._problem.network.links
        return Decisions(
            dispatch=np.clip(by_number[self.dispatch], units.minimum, units.maximum),
            setpoint=np.clip(by_number[self.setpoint], links.minimum, links.maximum),
            correction=_tidy(by_number[self.correction] @ DIRECTION_SIGN),
            overload=_tidy(np.maximum(by_number[self.overload], 0.0)),
            shares=self.fixed_shares + np.maximum(by_number[self.shares], 0.0),
            link_gain=_tidy(by_number[self.link_gain], 1e-10),
        )


def _tidy(values: Floats, least: float = 2e-7) -> Floats:
    """A solver's near-zeros as zeros. The sweep then checks the tidied values."""
    return np.where(np.abs(values) < least, 0.0, values)
