"""Phase shifters: an angle in degrees that is free of cost."""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Floats, Network
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.quantities import Column, Part, Quantity, Table, corrections_table
from pscopf.study.schema import Study

# Staying near the case's shift comes second to making few corrections.
_TURNING_EFFORT = 1e-2


class PhaseShifters(Control):
    name, dim, kind, noun = "shift", "shifter", "shifter", "phase shifter"
    corrections = Quantity("corrective_shift", "outage shifter", "degree", "Added to a shift.", sparse=True)
    quantities = (Quantity("shift", "shifter", "degree", "The set-point.", absent=np.nan), corrections)

    def set_points(self, network: Network, study: Study) -> SetPoints:
        shifters = network.shifters
        label, each = network.lines.label[shifters.line], np.arange(len(shifters))
        return SetPoints(label, each, shifters.minimum, shifters.maximum, corrective=shifters.corrective)

    def declare(self, builder: ModelBuilder) -> None:
        if "shift" not in builder.axes:
            return
        shift, (shifter,) = builder.model.variables["shift"], builder.axes["shift"]
        turn = builder.signed_variable("shift_turn", shifter, effort=_TURNING_EFFORT)
        builder.constrain("shift_turns", shift - turn == builder.stack(builder.each(case_shifts), shifter), shifter)

    def tables(self) -> Sequence[Table]:
        shifts = Table(
            "Phase shifters, degrees",
            (
                Column("shifter", "on", "line", names="line:"),
                Column("shift", "shift"),
                Column(lambda plan: case_shifts(plan.network), "in the case"),
                Column(lambda plan: plan.network.shifters.minimum, "minimum", "minimum_degrees"),
                Column(lambda plan: plan.network.shifters.maximum, "maximum", "maximum_degrees"),
                Column("shift", csv="shift_degrees"),
                Column("tap", "tap", "tap", "{:.0f}".format, optional=True),
            ),
            size=lambda plan: np.abs(plan.values("shift") - case_shifts(plan.network)),
            file="shifters",
            part=Part.DISPATCH,
            order="moved most first",
        )
        return shifts, corrections_table(self.corrections, "phase shifter", "line", "shifter_corrections")


def case_shifts(network: Network) -> Floats:
    """By shifter, the degrees that the case gives its line."""
    return np.degrees(network.lines.shift[network.shifters.line])
