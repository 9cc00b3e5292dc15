"""The tables of the report and the notebook view, as plain text that the templates escape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pscopf.answer.answer import Answer
from pscopf.errors import listing
from pscopf.grid.network import Floats
from pscopf.report.layout import megawatts
from pscopf.report.rankings import worst_lines

OPEN_ROWS = 12  # further rows are folded away
_VISIBLE = 0.005  # what two decimals can show


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    is_number: list[bool]
    rows: list[list[str]]
    folded: list[list[str]]
    cut: str  # says which rows are left out; empty when none is


@dataclass(frozen=True)
class _Column:
    header: str
    cell: Callable[[int], str]
    is_number: bool = False


def _numbers(header: str, values: Floats, shape: Callable[[float], str] = megawatts) -> _Column:
    return _Column(header, lambda at: shape(values[at]) if np.isfinite(values[at]) else "none", True)


def _percent(share: float) -> str:
    return f"{share:z.1%}"


def _signed(value: float) -> str:
    return megawatts(value, signed=True)


class Tables:
    """Each method gives one table of at most `most` rows. A table without rows is not shown."""

    def __init__(self, answer: Answer, most: int) -> None:
        self._answer, self._network, self._most = answer, answer.network, most
        self._data = {str(name): own.values for name, own in answer.data.variables.items()}

    def _table(self, title: str, columns: list[_Column], order: Sequence[int] | np.ndarray, file: str) -> Table:
        rows = [[column.cell(at) for column in columns] for at in order[: self._most]]
        cut = f"Only the first {len(rows)} of {len(order):,} rows are here. The CSV table {file} has them all."
        header, is_number = [column.header for column in columns], [column.is_number for column in columns]
        return Table(
            title, header, is_number, rows[:OPEN_ROWS], rows[OPEN_ROWS:], cut if len(rows) < len(order) else ""
        )

    def _by_size(self, title: str, columns: list[_Column], size: Floats, file: str) -> Table:
        """In the case's order when all rows fit."""
        if len(size) <= min(self._most, OPEN_ROWS):
            return self._table(title, columns, range(len(size)), file)
        return self._table(f"{title}, largest first", columns, _falling(size), file)

    def _named(self, header: str, names: Sequence[str] | np.ndarray, kind: str = "") -> _Column:
        return _Column(header, lambda at: self._answer.describe(f"{kind}{names[at]}"))

    def overloads(self) -> Table:
        if diagnosis := self._answer.diagnosis:
            title, unmet = "At the least total overload, largest first", diagnosis.unmet
            limit, outage = [item.limit for item in unmet], [item.outage for item in unmet]
            amount = np.array([item.megawatts for item in unmet])
        else:
            title = "Widened limits, largest first"
            limit, outage = (list(self._data.get(name, ())) for name in ("limit", "overload_outage"))
            amount = self._data.get("overload", np.zeros(0))
        columns = [
            self._named("Limit", limit),
            self._named("After losing", outage),
            # A tiny overload still makes a result insecure, so it must not read as none.
            _numbers("MW over", amount, lambda over: megawatts(over) if over >= _VISIBLE else f"{over:.1g}"),
        ]
        return self._table(title, columns, _falling(amount), "overloads.csv")

    def generators(self) -> Table:
        units, data = self._network.generators, self._data

        def reserve(side: str) -> list[_Column]:
            amount, cause = data[f"reserve_{side}"], self._named("", data[f"reserve_{side}_outage"])
            setter = _Column("Set by losing", lambda at: cause.cell(at) if amount[at] >= _VISIBLE else "")
            return [_numbers(f"Reserve {side}", amount), setter]

        columns = [
            self._named("Generator", units.label, "generator:"),
            _numbers("Output", data["dispatch"]),
            _numbers("Maximum", units.maximum),
            *reserve("up"),
            *reserve("down"),
        ]
        title = f"Generators in MW, {megawatts(data['dispatch'].sum())} in all"
        return self._by_size(title, columns, np.abs(data["dispatch"]), "generators.csv")

    def links(self) -> Table:
        links, setpoint = self._network.links, self._data["setpoint"]
        columns = [
            self._named("Link", links.label, "hvdc:"),
            _numbers("Set-point", setpoint),
            _numbers("Minimum", links.minimum),
            _numbers("Maximum", links.maximum),
        ]
        return self._by_size("HVDC links in MW", columns, np.abs(setpoint), "links.csv")

    def shares(self) -> Table:
        share = self._data["share"]
        columns = [
            self._named("Generator", self._network.generators.label, "generator:"),
            _numbers("Share of its area's wind error", share, _percent),
        ]
        order = _falling(share)[: np.count_nonzero(share) if self._answer.study.control.optimise_shares else 0]
        return self._table("Generators that answer wind errors, largest first", columns, order, "generators.csv")

    def link_gains(self) -> Table:
        link, farm = np.nonzero(self._data["link_gain"])
        gain = self._data["link_gain"][link, farm]
        columns = [
            self._named("Link", self._network.links.label[link], "hvdc:"),
            self._named("Follows", self._network.farms.label[farm], "wind:"),
            _numbers("MW for each MW of error", gain, "{:+z.3f}".format),
        ]
        return self._by_size("Links that follow the wind", columns, np.abs(gain), "link_gains.csv")

    def lines(self) -> Table:
        data, lines = self._data, self._network.lines
        columns = [
            self._named("Line", lines.label, "line:"),
            _numbers("Flow at forecast", data["flow"]),
            _numbers("Worst flow", data["worst_flow"]),
            _numbers("Worst loading", data["loading"], _percent),
            self._named("After losing", data["loading_outage"]),
        ]
        return self._table("Lines in MW, most loaded first", columns, worst_lines(self._answer), "lines.csv")

    def binding(self) -> Table:
        data = self._data
        outage = self._answer.data.indexes["outage"].get_indexer(data["binding_outage"])
        columns = [
            self._named("Limit", data["binding_limit"]),
            self._named("After losing", data["binding_outage"]),
            _numbers("At MW", data["binding_bound"]),
            _numbers("Saving per MW", data["shadow_price"], "{:,.3f}".format),
        ]
        if data["correction"][outage].any():
            columns.append(_Column("Link corrections, MW", lambda at: self._moves(outage[at])))
        return self._table("Binding limits, dearest first", columns, range(len(outage)), "binding.csv")

    def corrections(self) -> Table:
        size = np.abs(self._data["correction"]).sum(axis=1)
        columns = [self._named("After losing", self._data["outage"]), _Column("Change of set-point, MW", self._moves)]
        order = _falling(size)[: np.count_nonzero(size)]
        return self._table("Link corrections, largest first", columns, order, "corrections.csv")

    def _moves(self, outage: int) -> str:
        moves, links = self._data["correction"][outage], self._network.links.label
        largest = _falling(np.abs(moves))[: np.count_nonzero(moves)]
        return listing((f"{_signed(moves[at])} on {links[at]}" for at in largest), 4)

    def prices(self) -> Table:
        data, buses = self._data, self._network.buses
        columns = [
            _Column("Bus", lambda at: f"{buses.label[at]}" + (f" ({buses.name[at]})" if buses.name[at] else "")),
            _numbers("Demand, MW", self._network.demand),
            _numbers("Price", data["price"]),
            _numbers("Energy", data["price_energy"]),
            _numbers("Congestion", data["price_congestion"], _signed),
        ]
        order = _falling(np.abs(data["price_congestion"]).round(6))
        return self._table("Prices per MWh, most congested first", columns, order, "buses.csv")

    def farms(self) -> Table:
        farms, data = self._network.farms, self._data
        columns = [
            self._named("Farm", farms.label, "wind:"),
            _numbers("Forecast", farms.forecast),
            _numbers("Capacity", farms.capacity),
        ]
        if "box_lower" in data:
            columns += [_numbers("Error from", data["box_lower"], _signed), _numbers("To", data["box_upper"], _signed)]
        return self._by_size("Wind farms in MW", columns, farms.forecast, "farms.csv")


def _falling(size: Floats) -> np.ndarray:
    return np.argsort(-size, kind="stable")
