"""What a study adds to a case: farms, links and stores; monitored lines, interfaces and phase shifters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.grid.network import (
    Bools,
    Columns,
    Farms,
    Generators,
    InterfaceLines,
    Interfaces,
    Ints,
    Links,
    Network,
    Shifters,
    Stores,
    labels,
)
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.study.operation import Interface, PhaseShifter
from pscopf.study.schema import Study

Parts = TypeVar("Parts", bound=Columns)


class Additions:
    """Makes the whole network: every unit that could run, with the study's farms, links and stores added.

    The additions are worked out once, and then made to the case's network of each period.
    """

    def __init__(self, case: Case, study: Study) -> None:
        network, self._case = case.network, case
        self._idle = replace(case.idle, schedule=np.zeros(len(case.idle)))
        units = network.generators.join(self._idle)
        lookup = Lookup(replace(network, generators=units), case.aliases, case.out_of_service)
        self._farms, converted = _farms(lookup, study, _capacities(case))
        self._links = _links(lookup, study)
        self._store_units, self._stores = _stores(lookup, study)
        require_unique("wind", [*network.farms.label, *self._farms.label], "the name")
        require_unique("wind", units.label[converted].tolist(), "generator")
        require_unique("hvdc", [*network.links.label, *self._links.label], "the name (the case's own links count too)")
        for taken in np.intersect1d(self._store_units.label, units.label) if study.storage else ():
            raise InputError(f"storage.{taken}: a generator of the case has that label. Give the store another name.")

        order = _file_order(units, len(network.generators))
        self._order = np.concatenate([order[~np.isin(order, converted)], self._stores.generator])
        self._position = np.full(len(units) + len(self._stores), -1, dtype=np.intp)
        self._position[self._order] = np.arange(len(self._order))
        self.running: Bools = (self._order < len(network.generators)) | (self._order >= len(units))
        names = [farm.name for farm in study.wind if farm.generator is not None]
        farm_of = dict(
            zip([*units.label[converted], *network.farms.label], [*names, *network.farms.label], strict=True)
        )
        unit_of = dict(zip(units.name[converted], units.label[converted], strict=True))
        unit_of |= {alias: behind[0] for alias, behind in case.aliases.get("generator", {}).items() if behind}
        # The farm behind each word by which the case knew it as a unit.
        self._farm_words = {label: (farm,) for label, farm in farm_of.items()}
        self._farm_words |= {word: (farm_of[unit],) for word, unit in unit_of.items() if word and unit in farm_of}

    def lookup(self) -> Lookup:
        """A lookup in the whole network. As a generator, a farm's name is known but matches nothing."""
        case, whole = self._case, self.made_to(self._case.network)
        farms = dict.fromkeys(sorted({*self._farm_words, *whole.farms.label} - {*whole.generators.name}), ())
        aliases = {
            **case.aliases,
            "generator": {**farms, **case.aliases.get("generator", {})},
            "wind": self._farm_words,
        }
        return Lookup(whole, aliases, case.out_of_service)

    def made_to(self, network: Network) -> Network:
        idle = self._case.idle_segments
        segments = network.segments.join(replace(idle, generator=idle.generator + len(network.generators)))
        segments = renumbered(segments, "generator", self._position)
        return replace(
            network,
            generators=network.generators.join(self._idle).join(self._store_units).take(self._order),
            segments=segments.take(np.argsort(segments.generator, kind="stable")),
            bids=renumbered(network.bids, "generator", self._position),
            stores=renumbered(network.stores.join(self._stores), "generator", self._position),
            farms=network.farms.join(self._farms),
            links=network.links.join(self._links),
        )


def positions(kept: Bools) -> Ints:
    """The position of each component among those that are kept, or -1."""
    return np.where(kept, np.cumsum(kept) - 1, -1)


def renumbered(parts: Parts, column: str, position: Ints) -> Parts:
    """The rows whose `column` points to a component that is kept, with that column set to its new position."""
    if not len(parts):
        return parts
    moved: dict[str, Any] = {column: position[getattr(parts, column)]}
    return replace(parts, **moved).take(moved[column] >= 0)


def _file_order(units: Generators, running: int) -> Ints:
    """Idle units go back among the others where labels are the file's row numbers. Otherwise they come last."""
    if running < len(units) and all(label.isdecimal() and len(label) < 10 for label in units.label):
        rows = units.label.astype(np.int64)
        if (np.diff(rows[:running]) > 0).all():
            return np.argsort(rows, kind="stable")
    return np.arange(len(units))


def _capacities(case: Case) -> Mapping[str, float]:
    """By label, the capacity as a farm of the units whose maximum in the first period may be less."""
    if case.timeline is None or (maxima := case.timeline.columns.get(("generators", "maximum"))) is None:
        return case.idle_capacity
    return {**dict(zip(case.network.generators.label, maxima.max(axis=0).tolist(), strict=True)), **case.idle_capacity}


def _farms(lookup: Lookup, study: Study, capacity_of: Mapping[str, float]) -> tuple[Farms, list[int]]:
    """The study's farms, and the units that some of them were. A forecast that a table will give is NaN."""
    units, buses, capacities, converted = lookup.network.generators, [], [], []
    for farm in study.wind:
        capacity = farm.capacity
        if farm.generator is None:
            buses.append(lookup.one("bus", "" if farm.bus is None else farm.bus, f"wind.{farm.name}.bus"))
        else:
            key, forecast = f"wind.{farm.name}.generator", farm.forecast or 0.0
            converted.append(lookup.one("generator", farm.generator, key))
            if converted[-1] in lookup.network.stores.generator:
                raise InputError(f"{key}: '{farm.generator}' is a store. Name a generator, or give `bus`.")
            buses.append(units.bus[converted[-1]])
            capacity = capacity or capacity_of.get(units.label[converted[-1]], units.maximum[converted[-1]])
            if not forecast <= capacity < np.inf or capacity <= 0:
                raise InputError(
                    f"wind.{farm.name}: the generator's maximum, {capacity:g} MW, cannot be the capacity for a "
                    f"forecast of {forecast:g} MW. Give `capacity`."
                )
        capacities.append(capacity)
    farms = Farms(
        label=labels(farm.name for farm in study.wind),
        bus=np.array(buses, dtype=np.intp),
        forecast=np.array([farm.forecast for farm in study.wind], dtype=float),
        capacity=np.array(capacities, dtype=float),
    )
    return farms, converted


def _links(lookup: Lookup, study: Study) -> Links:
    capacity = np.array([link.capacity for link in study.hvdc], dtype=float)
    links = Links(
        label=labels(link.name for link in study.hvdc),
        name=labels("" for _ in study.hvdc),
        from_bus=lookup.buses((f"hvdc.{link.name}.from_bus", link.from_bus) for link in study.hvdc),
        to_bus=lookup.buses((f"hvdc.{link.name}.to_bus", link.to_bus) for link in study.hvdc),
        minimum=-capacity,
        maximum=capacity,
    )
    for name in links.label[links.from_bus == links.to_bus]:
        raise InputError(f"hvdc.{name}: from_bus and to_bus are two names for one bus. Choose ends that differ.")
    return links


def _stores(lookup: Lookup, study: Study) -> tuple[Generators, Stores]:
    def column(key: str) -> Any:
        return np.array([getattr(store, key) for store in study.storage], dtype=float)

    none = np.zeros(len(study.storage))
    units = Generators(
        label=labels(store.name for store in study.storage),
        name=labels("" for _ in study.storage),
        bus=lookup.buses((f"storage.{store.name}.bus", store.bus) for store in study.storage),
        minimum=-column("power"),
        maximum=column("power"),
        constant=none,
        linear=none,
        quadratic=none,
        participation=none,
    )
    at = len(lookup.network.generators) + np.arange(len(units))
    return units, Stores(at, *map(column, ("energy", "initial", "charge_efficiency", "discharge_efficiency")))


def monitored_lines(lookup: Lookup, monitored: Sequence[tuple[str, str]] | None, unmonitored: Sequence[str]) -> Bools:
    """`monitored` holds (place, word), or is None to keep the case's own choice."""
    watched = lookup.network.lines.monitored.copy()
    if monitored is not None:
        watched[:] = False
        watched[[at for place, word in monitored for at in lookup.every("line", word, place)]] = True
    watched[[at for word in unmonitored for at in lookup.every("line", word, "security.unmonitored")]] = False
    return watched


def make_interfaces(lookup: Lookup, entries: Sequence[Interface]) -> tuple[Interfaces, InterfaceLines]:
    rows = []
    for position, entry in enumerate(entries):
        key = f"interface.{entry.name}"
        members = [
            (position, at, -sign if lookup.is_backwards(word) else sign)
            for words, sign in ((entry.lines, 1), (entry.reversed, -1))
            for word in words
            for at in _side_by_side(lookup, word, key)
        ]
        require_unique(key, [lookup.network.lines.label[at] for _, at, _ in members], "line")
        rows += members
    interface, line, sign = np.array(rows, dtype=np.intp).reshape(-1, 3).T.copy()
    interfaces = Interfaces(
        label=labels(entry.name for entry in entries),
        limit=np.array([entry.limit for entry in entries], dtype=float),
        outage_limit=np.array([np.inf if e.outage_limit is None else e.outage_limit for e in entries], dtype=float),
    )
    return interfaces, InterfaceLines(interface, line, sign.astype(float))


def _side_by_side(lookup: Lookup, word: str, key: str) -> list[int]:
    """The lines behind a name. Lines in series, such as sections or a star's legs, are refused."""
    lines, named = lookup.network.lines, lookup.every("line", word, key)
    corridors = {frozenset((lines.from_bus[at], lines.to_bus[at])) for at in named}
    if len(frozenset().union(*corridors)) < 2 * len(corridors):
        raise InputError(
            f"{key}: '{word}' stands for the lines {listing(lines.label[named])}, through which the same power "
            "passes. Name the one at which the flow is measured."
        )
    return named


def make_shifters(
    lookup: Lookup, of_case: Sequence[PhaseShifter], of_study: Sequence[PhaseShifter], findings: list[Finding]
) -> Shifters:
    """The study's entry for a line replaces the case's."""
    by_line: dict[int, PhaseShifter] = {}
    for entries in (of_case, of_study):
        placed = [(at, entry) for entry in entries for at in _shifted_line(lookup, entry, findings)]
        require_unique("phase_shifter", [lookup.network.lines.label[at] for at, _ in placed], "line")
        by_line.update(placed)
    ranges = np.array([(entry.minimum, entry.maximum, entry.corrective) for entry in by_line.values()], dtype=float)
    return Shifters(np.array(list(by_line), dtype=np.intp), *ranges.reshape(-1, 3).T.copy())


def _shifted_line(lookup: Lookup, entry: PhaseShifter, findings: list[Finding]) -> list[int]:
    key = f"phase_shifter.{entry.line}"
    if not lookup.every("line", entry.line, key):
        findings.append(Code.LIST.finding(f"{key}: that line is out of service, so it shifts nothing."))
        return []
    if lookup.is_backwards(entry.line):
        raise InputError(f"{key}: that line runs the other way, which decides the angle's sign. Swap its ends.")
    return [lookup.one("line", entry.line, key)]
