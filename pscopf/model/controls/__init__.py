"""What an operator can act on, one file each. A new control is one more file, and one more entry here."""

from collections.abc import Sequence

from pscopf.grid.case import Period
from pscopf.model.controls.base import Control
from pscopf.model.controls.commitment import Commitment
from pscopf.model.controls.curtailment import Curtailment
from pscopf.model.controls.generation import Generation
from pscopf.model.controls.links import Links
from pscopf.model.controls.moves import Moves
from pscopf.model.controls.phase_shifters import PhaseShifters
from pscopf.model.controls.ramps import Ramps
from pscopf.model.controls.redispatch import Redispatch
from pscopf.model.controls.shedding import Shedding
from pscopf.model.controls.storage import Storage
from pscopf.model.controls.taps import WholeTaps
from pscopf.study.schema import Study

CONTROLS: tuple[Control, ...] = (
    Commitment(),
    Generation(),
    Ramps(),
    Redispatch(),
    Moves(),
    Links(),
    PhaseShifters(),
    WholeTaps(),
    Curtailment(),
    Shedding(),
    Storage(),
)


def are_coupled(periods: Sequence[Period], study: Study) -> bool:
    """Whether a control, such as a ramp limit or a store, ties the periods together."""
    ties = (control.couples_periods(period.network, study) for period in periods for control in CONTROLS)
    return len(periods) > 1 and any(ties)


def have_integers(periods: Sequence[Period], study: Study) -> bool:
    return any(control.has_integers(period.network, study) for period in periods for control in CONTROLS)
