"""HVDC links: their set-points P_DC, and their corrections K."""

from collections.abc import Sequence

import numpy as np

from pscopf.grid.network import Network
from pscopf.model.controls.base import Control, SetPoints
from pscopf.model.quantities import Column, Part, Quantity, Table, corrections_table, magnitude, nonzero_cells
from pscopf.study.schema import Study

_GAIN = Quantity("link_gain", "hvdc farm", "1", "Its change per MW of forecast error.", "policy/link_gain", sparse=True)


class Links(Control):
    name, dim, kind, noun = "setpoint", "hvdc", "hvdc", "HVDC link"
    corrections = Quantity("correction", "outage hvdc", "MW", "Added to a link's flow.", "corrective", sparse=True)
    quantities = (Quantity("setpoint", "hvdc", "MW", "Flow from `from_bus`.", "hvdc"), _GAIN, corrections)

    def set_points(self, network: Network, study: Study) -> SetPoints:
        links = network.links
        corrective = links.maximum - links.minimum if study.control.hvdc == "corrective" else 0.0
        return SetPoints(links.label, np.arange(len(links)), links.minimum, links.maximum, corrective=corrective)

    def tables(self) -> Sequence[Table]:
        links = (
            Column("hvdc", "link", "hvdc", names="hvdc:"),
            Column(lambda plan: plan.network.links.name, csv="name"),
            Column(lambda plan: plan.network.buses.label[plan.network.links.from_bus], csv="from_bus"),
            Column(lambda plan: plan.network.buses.label[plan.network.links.to_bus], csv="to_bus"),
            Column("setpoint", "set-point"),
            Column(lambda plan: plan.network.links.minimum, "minimum", "minimum_mw"),
            Column(lambda plan: plan.network.links.maximum, "maximum", "maximum_mw"),
            Column("setpoint", csv="setpoint_mw"),
        )
        link, farm, gain = nonzero_cells(_GAIN)
        gains = (
            Column(link, "link", "hvdc", names="hvdc:"),
            Column(farm, "follows", "farm", names="wind:"),
            Column(gain, "MW for each MW of error", "gain", "{:+z.3f}".format),
        )
        return (
            Table("HVDC links, MW", links, lambda plan: np.abs(plan.values("setpoint")), "links", part=Part.DISPATCH),
            Table("Links that follow forecast errors", gains, magnitude(gain), "link_gains", part=Part.RESPONSE),
            corrections_table(self.corrections, "link", "hvdc", "corrections"),
        )
