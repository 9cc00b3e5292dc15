"""The decision variables, and the quantities of the intact network that are made of them."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np

from pscopf.errors import InputError
from pscopf.model.builder import Axis, ModelBuilder, as_elements, element_labels
from pscopf.model.flows import Flows
from pscopf.model.problem import Problem

MOST_CORRECTIONS = 30_000_000  # periods × outages × corrective controls: about 6 GB


class Variables:
    def __init__(self, builder: ModelBuilder, problems: Sequence[Problem]) -> None:
        self.builder, self.problems, self.model = builder, problems, builder.model
        self.element = builder.axis("element", [problem.elements.label for problem in problems])
        self._declare_controls()
        self.flows = Flows(builder, "flow", problems, self.settings, self.control_axis, self.controlled, loaded=True)
        parts = [self.settings, *self.flows.by_element]
        if any(builder.each(lambda network: len(network.interfaces))):
            parts.append(self._interface_flows())
        given = builder.stack((problem.elements.given for problem in problems), self.element)
        # Every flow, output and load of the intact network at the forecast, by element.
        self.quantity: Any = self.on_every_element(parts) + given
        self.overload = self._overloads()
        self.correction = self._corrections()

    def on_every_element(self, parts: list[Any]) -> Any:
        merged = linopy.merge(parts, dim="element") if len(parts) > 1 else parts[0]
        return merged.reindex(element=self.element.index).fillna(0)

    def _declare_controls(self) -> None:
        """Each control's variable and cost. `settings` is what they add to their elements."""
        builder, parts, elements, places, start = self.builder, [], [], [], 0
        for name, first in self.problems[0].controls.items():
            own = [problem.controls[name] for problem in self.problems]
            if not len(axis := builder.axis(first.dim, [control.label for control in own])):
                continue
            lower, upper = [control.lower for control in own], [control.upper for control in own]
            variable = builder.variable(name, axis, lower=lower, upper=upper)
            builder.pay(first.cost_part, variable, [control.price for control in own])
            builder.pay(first.cost_part, variable, [control.curvature for control in own], squared=True)
            parts.append(as_elements(variable, axis, first.kind, first.gain))
            elements.append([control.element for control in own])
            places.append([start + place for place in axis.places])
            start += len(axis)
        self.settings: Any = linopy.merge(parts, dim="element")
        self.controlled = [np.concatenate(own) for own in zip(*elements, strict=True)]
        by_period = [np.concatenate(own) for own in zip(*places, strict=True)]
        self.control_axis = Axis(self.settings.indexes["element"], by_period)

    def _interface_flows(self) -> Any:
        builder, flows = self.builder, self.flows
        interface = builder.axis("interface", builder.each(lambda network: network.interfaces.label))
        total = builder.variable("interface_flow", interface, lower=-np.inf, upper=np.inf)
        members = builder.product(interface, [own.elements.members for own in self.problems], flows.flow, flows.line)
        builder.constrain("interface_sum", total - members == 0, interface)
        return as_elements(total, interface, "interface")

    def _overloads(self) -> Any:
        """One slack for each soft limit, shared by all its states, wind points and sides; 0 for a hard one."""
        builder, problems = self.builder, self.problems
        self.soft = [np.flatnonzero(np.isfinite(problem.penalty)) for problem in problems]
        limit = builder.axis("limit", [own.elements.label[at] for own, at in zip(problems, self.soft, strict=True)])
        if not len(limit):
            return None
        overload = builder.variable("overload", limit, lower=0.0, upper=np.inf)
        builder.pay("overload", overload, [own.penalty[at] for own, at in zip(problems, self.soft, strict=True)])
        return overload.to_linexpr().reindex(limit=self.element.index.rename("limit")).fillna(0)

    def _corrections(self) -> Any:
        """K (6), by (outage, control). The intact state has none."""
        builder, problems = self.builder, self.problems
        self.outage = builder.axis("outage", [problem.states.label for problem in problems])
        self.movable = builder.axis("control", [problem.elements.label[problem.movable] for problem in problems])
        if not len(self.movable):
            return None
        if (size := len(problems) * len(self.outage) * len(self.movable)) > MOST_CORRECTIONS:
            raise InputError(
                f"generator: {len(self.movable):,} corrective controls after {len(self.outage):,} outages make "
                f"{size:,} corrections, and {MOST_CORRECTIONS:,} is the most. Make fewer of them corrective."
            )
        after = [(np.arange(len(own.states)) > 0)[:, None, None] for own in problems]
        upper = [np.where(at, own.reach[own.movable, None], 0.0) for at, own in zip(after, problems, strict=True)]
        parts = builder.variable(
            "correction_part", self.outage, self.movable, builder.direction, lower=0.0, upper=upper
        )
        builder.efforts.append((parts, 1.0))
        return (builder.direction_sign * parts).sum("direction")

    def name_link_corrections(self) -> None:
        """For users' constraints: the expression `correction`, by (outage, hvdc)."""
        if self.correction is not None and "setpoint" in self.builder.axes:
            links = self.builder.axes["setpoint"][0].index
            moves = self.correction.reindex(control=element_labels("hvdc", links)).fillna(0)
            self.model.add_expressions(moves.rename(control="hvdc").assign_coords(hvdc=links), name="correction")
