"""Load shed before any outage, as the last resort. A load outage then loses what is left."""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Network
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.quantities import Column, Part, Quantity, Table, energy, highest, magnitude, periods_with
from pscopf.study.schema import Study
from pscopf.words import never_zero

_BUS = Column("bus", "bus", names="bus:")
_NOTE = "This load is switched off on purpose, at the study's shedding price. Everything below holds only once it is."


class Shedding(Control):
    name, dim, kind, gain, cost_part = "shedding", "bus", "load", -1.0, "shedding"
    quantities = (Quantity("shedding", "bus", "MW", "Load that is not served even in the intact grid.", sparse=True),)

    def set_points(self, network: Network, study: Study) -> SetPoints:
        at = np.flatnonzero(np.isfinite(network.buses.shedding_price) & (network.buses.load > 0))
        buses = network.buses.take(at)
        return SetPoints(buses.label, at, upper=np.minimum(buses.load, buses.most_shed), price=buses.shedding_price)

    def tables(self) -> Sequence[Table]:
        columns = (
            _BUS,
            Column("shedding", "shed", form=never_zero),
            Column(lambda plan: plan.network.buses.load, "of"),
        )
        return [Table("Load shed, MW", columns, magnitude("shedding"), part=Part.FAULTS, note=_NOTE)]

    def totals(self) -> Sequence[Table]:
        shed = energy("shedding")
        columns = (_BUS, Column(shed, "MWh"), Column(highest("shedding"), "most MW"), periods_with("shedding"))
        return [Table("Load shed", columns, magnitude(shed), part=Part.FAULTS)]
