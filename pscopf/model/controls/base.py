"""What a control is. The model, the verifier and every view of a result know a control only through this."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pscopf.findings import Finding
from pscopf.grid.network import Floats, Ints, Labels, Network, labels
from pscopf.model.builder import ModelBuilder
from pscopf.model.quantities import Arrays, Column, Plan, Quantity, Table, energy, magnitude, up_and_down
from pscopf.study.schema import Study

# MW by which a limit may be passed, for round-off, in an answer that is called secure.
TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class SetPoints:
    """A control's variables in one period, one for each label."""

    label: Labels
    component: Ints  # the position of the generator, link, shifter, farm or bus that each acts on
    lower: Floats | float = 0.0
    upper: Floats | float = 0.0
    price: Floats | float = 0.0  # per MWh
    corrective: Floats | float = 0.0  # how far it may be moved after an outage


class Breach(NamedTuple):
    period: int
    limit: str  # such as "ramp:3" in MW, or "level:battery" in MWh
    value: float
    bound: float


@dataclass(frozen=True)
class Audit:
    """What a control's own check makes of a plan."""

    breaches: Sequence[Breach] = ()
    doubts: Sequence[Finding] = ()
    derived: Arrays = field(default_factory=dict)  # by period and label: quantities that follow from a schedule


class Control:
    """Each set-point adds `gain` times itself to an element of the intact network.

    That element decides the effect on flows and balances, and what an outage takes away.
    """

    name = ""  # of its set-points, in the model and in a result
    dim = ""
    kind = ""  # of element: generator, hvdc, shifter, wind or load
    gain = 1.0
    noun = ""  # for one of them, where an operator must set it
    cost_part = ""
    quantities: tuple[Quantity, ...] = ()  # one that is named like a variable of the model gets its values
    corrections: Quantity | None = None  # by outage, for the set-points that are corrective
    judges_schedules = True  # whether its audit is also of a schedule that is only checked

    def set_points(self, network: Network, study: Study) -> SetPoints:
        return SetPoints(labels(), np.zeros(0, np.intp))

    def coordinates(self, network: Network, study: Study) -> Arrays:
        """The labels of the dimensions that it brings to a result."""
        return {self.dim: self.set_points(network, study).label} if self.dim else {}

    def declare(self, builder: ModelBuilder) -> None:
        """Add its further variables, rows and costs. The variable of its set-points exists, if it has any."""

    def couples_periods(self, network: Network, study: Study) -> bool:
        return False

    def has_integers(self, network: Network, study: Study) -> bool:
        return False

    def derived(self, plans: Sequence[Plan]) -> Arrays:
        """By period and label: its quantities that follow from the set-points."""
        return {}

    def values(self, plan: Plan, points: SetPoints) -> Floats:
        """Its set-points in a plan."""
        return plan.values(self.name)[pd.Index(plan.values(self.dim)).get_indexer(pd.Index(points.label))]

    def audit(self, plans: Sequence[Plan]) -> Audit:
        """Check the rows of `declare` again, from the plans' numbers alone. The verifier checks the set-points."""
        return Audit()

    def remarks(self, plan: Plan) -> Sequence[Finding]:
        """What a user should be told of a solved plan."""
        return ()

    def tables(self) -> Sequence[Table]:
        """The tables of one period. By default one has all its quantities, in the rows that are set."""
        if not self.name:
            return ()
        columns = [
            Column(each.name, f"{each.name.replace('_', ' ')} {each.unit}", f"{each.name}_{each.unit.lower()}")
            for each in self.quantities
        ]
        label = Column(self.dim, self.noun, self.dim, str)
        return [Table(self._title, (label, *columns), magnitude(self.name), self.name)]

    def totals(self) -> Sequence[Table]:
        """The tables that sum up several periods. By default a control of loads has one, with its energy."""
        if self.kind != "load":
            return ()
        columns = (Column(self.dim, self.noun, form=str), *up_and_down(self.name))
        return [Table(f"{self._title}, MWh", columns, magnitude(energy(self.name, np.abs)))]

    @property
    def _title(self) -> str:
        return self.name.replace("_", " ").capitalize()
