"""Phase shifters: an angle in degrees that is free of cost."""

import numpy as np

from pscopf.grid.elements import Elements
from pscopf.model.builder import ModelBuilder
from pscopf.model.controls.control import Control
from pscopf.study.schema import Study

# Staying near the case's shift comes second to making few corrections.
_TURNING_EFFORT = 1e-2


def control(elements: Elements, study: Study) -> Control:
    shifters = elements.network.shifters
    return Control(
        "shift",
        dim="shifter",
        kind="shifter",
        label=elements.kinds["shifter"],
        element=elements.positions("shifter"),
        lower=shifters.minimum,
        upper=shifters.maximum,
        reach=shifters.corrective,
    )


def constrain(builder: ModelBuilder) -> None:
    if "shift" not in builder.axes:
        return
    shift, (shifter,) = builder.model.variables["shift"], builder.axes["shift"]
    in_case = builder.stack(
        builder.each(lambda network: np.degrees(network.lines.shift[network.shifters.line])), shifter
    )
    turn = builder.variable("shift_turn", shifter, builder.direction, lower=0.0, upper=np.inf)
    builder.constrain("shift_turns", shift - (builder.direction_sign * turn).sum("direction") == in_case, shifter)
    builder.efforts.append((turn, _TURNING_EFFORT))
