"""Tables of what the operator must do: shed, move, cap, set, correct, and follow the wind."""

from collections.abc import Callable

import numpy as np

from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.results.assessment import solved_periods
from pscopf.results.html.table import (
    Column,
    Listing,
    Table,
    across,
    named,
    never_zero,
    numbers,
    percent,
    signed,
    where_positive,
)
from pscopf.results.rankings import values
from pscopf.results.timeline import caps

# By the variable that holds them: the dimension of the controls, their kind and their unit.
CORRECTIONS = {
    "correction": ("hvdc", "hvdc", "MW"),
    "corrective_generation": ("corrective_unit", "generator", "MW"),
    "corrective_shift": ("shifter", "shifter", "degrees"),
}


def corrections_of(period: Answer) -> tuple[Floats, list[str], list[str]]:
    """The moves by (outage, control), and each control's label and unit."""
    moves = np.hstack([period.data[name].values for name in CORRECTIONS])
    controls = [(f"{kind}:{label}", unit) for dim, kind, unit in CORRECTIONS.values() for label in values(period, dim)]
    return moves, [label for label, _ in controls], [unit for _, unit in controls]


class ActionTables:
    """Each method gives one table of at most `most` rows, over the periods that have a dispatch."""

    def __init__(self, answer: Answer, most: int) -> None:
        self._periods, self._most = solved_periods(answer), most

    def _across(self, title: str, listing: Callable[[Answer], Listing]) -> Table:
        return across(title, self._periods, listing, self._most)

    def shedding(self) -> Table:
        def listing(own: Answer) -> Listing:
            shed, buses = values(own, "shedding"), own.network.buses
            columns = [named("Bus", own, buses.label, "bus:"), numbers("Load", buses.load)]
            return Listing([*columns, numbers("Shed", shed, never_zero)], where_positive(shed))

        return self._across("Load to shed in MW, largest first", listing)

    def redispatch(self) -> Table:
        def listing(own: Answer) -> Listing:
            move, units = values(own, "redispatch"), own.network.generators
            columns = [
                named("Generator", own, units.label, "generator:"),
                numbers("Schedule", units.schedule),
                numbers("Move", move, signed),
                numbers("Cost per hour", values(own, "redispatch_cost")),
                named("Relieves", own, values(own, "redispatch_limit")),
                named("After losing", own, values(own, "redispatch_outage")),
            ]
            return Listing(columns, where_positive(np.abs(move)))

        return self._across("Moves in MW, largest first", listing)

    def farm_moves(self) -> Table:
        def listing(own: Answer) -> Listing:
            move, farms = values(own, "wind_redispatch"), own.network.farms
            columns = [named("Farm", own, farms.label, "wind:"), numbers("Schedule", farms.schedule)]
            return Listing([*columns, numbers("Move", move, signed)], where_positive(np.abs(move)))

        return self._across("Farms' moves in MW, largest first", listing)

    def caps(self) -> Table:
        def listing(own: Answer) -> Listing:
            farms, spill = own.network.farms, values(own, "spill")
            columns = [
                named("Farm", own, farms.label, "wind:"),
                numbers("Forecast", farms.forecast),
                numbers("Schedule", values(own, "wind")),
                numbers("Cap", caps(own)),
                numbers("Capacity", farms.capacity),
                numbers("Expected spill", spill),
            ]
            return Listing(columns, np.where(np.isfinite(caps(own)), spill, np.nan))

        return self._across("Caps in MW, most spill first", listing)

    def corrections(self) -> Table:
        def listing(own: Answer) -> Listing:
            moves, controls, units = corrections_of(own)
            outage, control = np.nonzero(moves)
            columns = [
                named("After losing", own, values(own, "outage")[outage]),
                named("Move", own, np.array(controls, dtype=object)[control]),
                Column("By", lambda at: f"{signed(moves[outage[at], control[at]])} {units[control[at]]}", True),
            ]
            # An outage's moves stay together.
            return Listing(columns, np.abs(moves).sum(axis=1)[outage])

        return self._across("Corrections, largest first", listing)

    def links(self) -> Table:
        def listing(own: Answer) -> Listing:
            links = own.network.links
            columns = [
                named("Link", own, links.label, "hvdc:"),
                numbers("Set-point", values(own, "setpoint")),
                numbers("Minimum", links.minimum),
                numbers("Maximum", links.maximum),
            ]
            return Listing(columns, np.zeros(len(links)))

        return self._across("HVDC links in MW", listing)

    def shifters(self) -> Table:
        def listing(own: Answer) -> Listing:
            shifters, lines = own.network.shifters, own.network.lines
            columns = [
                named("On", own, lines.label[shifters.line], "line:"),
                numbers("Set-point", values(own, "shift")),
                numbers("In the case", np.degrees(lines.shift[shifters.line])),
                numbers("Minimum", shifters.minimum),
                numbers("Maximum", shifters.maximum),
            ]
            return Listing(columns, np.zeros(len(shifters)))

        return self._across("Phase shifters in degrees", listing)

    def stores(self) -> Table:
        def listing(own: Answer) -> Listing:
            columns = [
                named("Store", own, values(own, "store"), "generator:"),
                numbers("Charge, MW", values(own, "charge")),
                numbers("Discharge, MW", values(own, "discharge")),
                numbers("Level after, MWh", values(own, "level")),
                numbers("Capacity, MWh", own.network.stores.energy),
            ]
            return Listing(columns, np.zeros(len(values(own, "level"))))

        return self._across("Stores", listing)

    def shares(self) -> Table:
        def listing(own: Answer) -> Listing:
            share = values(own, "share") * own.study.control.optimise_shares
            columns = [
                named("Generator", own, own.network.generators.label, "generator:"),
                numbers("Share of its area's wind error", share, percent),
            ]
            return Listing(columns, where_positive(share))

        return self._across("Generators that answer wind errors, largest first", listing)

    def link_gains(self) -> Table:
        def listing(own: Answer) -> Listing:
            link, farm = np.nonzero(gain := values(own, "link_gain"))
            columns = [
                named("Link", own, own.network.links.label[link], "hvdc:"),
                named("Follows", own, own.network.farms.label[farm], "wind:"),
                numbers("MW for each MW of error", gain[link, farm], "{:+z.3f}".format),
            ]
            return Listing(columns, np.abs(gain[link, farm]))

        return self._across("Links that follow the wind, largest first", listing)
