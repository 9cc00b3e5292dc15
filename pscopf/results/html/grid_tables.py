"""Tables of how the grid stands: limits, flows, outputs, prices and wind."""

from collections.abc import Callable

import numpy as np

from pscopf.errors import listing as few
from pscopf.results.answer import Answer
from pscopf.results.assessment import solved_periods
from pscopf.results.html.action_tables import corrections_of
from pscopf.results.html.table import (
    OPEN_ROWS,
    VISIBLE,
    Column,
    Listing,
    Table,
    across,
    after_losing,
    named,
    never_zero,
    numbers,
    percent,
    signed,
    table_of,
    texts,
    where_positive,
)
from pscopf.results.rankings import hardest, line_stress, values


class GridTables:
    """Each method gives one table of at most `most` rows. With periods, a component appears in its worst."""

    def __init__(self, answer: Answer, most: int) -> None:
        self._every, self._periods, self._most = answer.periods or [answer], solved_periods(answer), most

    def _across(self, title: str, listing: Callable[[Answer], Listing]) -> Table:
        return across(title, self._periods, listing, self._most)

    def unmet(self) -> Table:
        def listing(own: Answer) -> Listing:
            unmet = own.diagnosis.unmet if own.diagnosis else ()
            amount = np.array([item.megawatts for item in unmet])
            columns = [
                named("Limit", own, [item.limit for item in unmet]),
                named("After losing", own, [item.outage for item in unmet]),
                numbers("MW over", amount, never_zero),
            ]
            return Listing(columns, amount)

        return across("At the least total overload, largest first", self._every, listing, self._most)

    def overloads(self, title: str = "Widened limits, largest first") -> Table:
        def listing(own: Answer) -> Listing:
            columns = [
                named("Limit", own, values(own, "limit")),
                named("After losing", own, values(own, "overload_outage")),
                numbers("MW over", values(own, "overload"), never_zero),
            ]
            return Listing(columns, values(own, "overload"), values(own, "limit"))

        return self._across(title, listing)

    def dark_load(self) -> Table:
        def listing(own: Answer) -> Listing:
            outage, dark = values(own, "outage"), values(own, "dark_load")
            columns = [named("After losing", own, outage), numbers("MW left dark", dark, never_zero)]
            return Listing(columns, where_positive(dark), outage)

        return self._across("Outages that cut load off, largest first", listing)

    def generators(self) -> Table:
        def listing(own: Answer) -> Listing:
            units, output = own.network.generators, values(own, "dispatch")
            columns = [
                named("Generator", own, units.label, "generator:"),
                numbers("Output", output),
                numbers("Maximum", units.maximum),
            ]
            for side in ("up", "down"):
                reserve, cause = values(own, f"reserve_{side}"), values(own, f"reserve_{side}_outage")
                setter = named("Set by losing", own, np.where(reserve >= VISIBLE, cause, ""))
                columns += [numbers(f"Reserve {side}", reserve), setter]
            return Listing(columns, np.abs(output) * (len(units) > min(self._most, OPEN_ROWS)))

        return self._across("Generators in MW", listing)

    def lines(self) -> Table:
        def listing(own: Answer) -> Listing:
            lines, loading = own.network.lines, values(own, "loading")
            columns = [
                named("Line", own, lines.label, "line:"),
                numbers("Flow at forecast", values(own, "flow")),
                numbers("Worst flow", values(own, "worst_flow")),
                numbers("Worst loading", loading, percent, "no limit"),
                named("After losing", own, values(own, "loading_outage")),
                numbers("Of emergency rating", values(own, "immediate_loading"), percent, "no limit"),
            ]
            return Listing(columns, line_stress(own), lines.label)

        return self._across("Lines in MW, most loaded first", listing)

    def interfaces(self) -> Table:
        def listing(own: Answer) -> Listing:
            interfaces, worst = own.network.interfaces, values(own, "interface_worst")
            columns = [
                texts("Interface", interfaces.label),
                numbers("Flow at forecast", values(own, "interface_flow")),
                numbers("Limit", interfaces.limit),
                numbers("Worst flow", worst),
                numbers("Limit after an outage", interfaces.outage_limit),
                named("After losing", own, values(own, "interface_outage")),
            ]
            return Listing(columns, worst, interfaces.label)

        return self._across("Interfaces in MW", listing)

    def binding(self) -> Table:
        def listing(own: Answer) -> Listing:
            limit, outage, phase = (values(own, f"binding_{part}") for part in ("limit", "outage", "phase"))
            moves, controls, units = corrections_of(own)
            moves = moves[own.data.indexes["outage"].get_indexer(outage)]

            def corrected(at: int) -> str:
                largest = np.argsort(-np.abs(moves[at]), kind="stable")[: np.count_nonzero(moves[at])]
                return few((f"{signed(moves[at, k])} {units[k]} on {own.describe(controls[k])}" for k in largest), 2)

            columns = [
                named("Limit", own, limit),
                after_losing(own, outage, phase),
                numbers("Bound", values(own, "binding_bound")),
                numbers("Saving per MW", values(own, "shadow_price"), "{:,.3f}".format),
                Column("Corrections", corrected),
            ]
            return Listing(columns, values(own, "shadow_price"), list(zip(limit, outage, strict=True)))

        return self._across("Binding limits, dearest first", listing)

    def prices(self) -> Table:
        def listing(own: Answer) -> Listing:
            buses, congestion = own.network.buses, values(own, "price_congestion")
            columns = [
                named("Bus", own, buses.label, "bus:"),
                numbers("Demand, MW", own.network.demand),
                numbers("Price", values(own, "price")),
                numbers("Energy", values(own, "price_energy")),
                numbers("Congestion", congestion, signed),
            ]
            return Listing(columns, np.abs(congestion).round(6), buses.label)

        return self._across("Prices per MWh, most congested first", listing)

    def farms(self) -> Table:
        def listing(own: Answer) -> Listing:
            farms = own.network.farms
            columns = [
                named("Farm", own, farms.label, "wind:"),
                numbers("Forecast", farms.forecast),
                numbers("Capacity", farms.capacity),
                numbers("Error from", values(own, "box_lower"), signed),
                numbers("Error to", values(own, "box_upper"), signed),
            ]
            return Listing(columns, farms.forecast * (len(farms) > min(self._most, OPEN_ROWS)))

        return across("Wind farms in MW", [hardest(self._every)], listing, self._most)

    def ladder(self) -> Table:
        own = hardest([own for own in self._every if "rung" in own.data] or self._every)
        outcome = np.where(values(own, "rung_passed"), "passed", "failed")
        columns = [
            numbers("Rung", values(own, "rung"), "{:.0f}".format),
            numbers("Objective per hour", values(own, "rung_objective")),
            numbers("Samples that break a limit", values(own, "rung_violations"), "{:,.0f}".format),
            numbers("Risk", values(own, "rung_risk"), "{:.2%}".format),
            texts("Test", np.char.add(outcome, np.where(values(own, "rung_chosen"), ", chosen", ""))),
        ]
        return table_of("Rungs, safest first", columns, range(len(outcome)), self._most)
