"""Phase shifters: an angle in degrees that is free of cost."""

import numpy as np

from pscopf.controls.control import Control
from pscopf.controls.frame import Frame
from pscopf.grid.elements import Elements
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


def constrain(frame: Frame) -> None:
    if "shift" not in frame.axes:
        return
    shift, (shifter,) = frame.model.variables["shift"], frame.axes["shift"]
    in_case = frame.stack(frame.each(lambda network: np.degrees(network.lines.shift[network.shifters.line])), shifter)
    turn = frame.variable("shift_turn", shifter, frame.direction, lower=0.0, upper=np.inf)
    frame.constrain("shift_turns", shift - (frame.direction_sign * turn).sum("direction") == in_case, shifter)
    frame.efforts.append((turn, _TURNING_EFFORT))
