"""What a study adds to a case: farms, links and stores."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Floats, Generators, Ints, Links, Network, Stores, labels
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.io.assembly.plants import Plants
from pscopf.io.inspection import Parts
from pscopf.study.schema import Study


class Additions:
    """Makes the whole network: every unit that could run, with the study's farms, links and stores added.

    The additions are worked out once, and then made to the case's network of each period.
    """

    def __init__(self, case: Case, study: Study) -> None:
        network, self._case = case.network, case
        self._idle = replace(case.idle, schedule=np.zeros(len(case.idle)))
        units = network.generators.join(self._idle)
        lookup = Lookup(replace(case, network=replace(network, generators=units)))
        self._plants = Plants(case, study)
        self.findings = self._plants.findings
        converted = self._plants.unit[self._plants.unit >= 0]
        self._links = _links(lookup, study)
        self._store_units, self._stores = _stores(lookup, study)
        require_unique("hvdc", [*network.links.label, *self._links.label], "the name (the case's own links count too)")
        for taken in np.intersect1d(self._store_units.label, units.label) if study.storage else ():
            raise InputError(f"storage.{taken}: a generator of the case has that label. Give the store another name.")

        order = _file_order(units, len(network.generators))
        self._order = np.concatenate([order[~np.isin(order, converted)], self._stores.generator])
        self._position = np.full(len(units) + len(self._stores), -1, dtype=np.intp)
        self._position[self._order] = np.arange(len(self._order))
        self.running: Bools = (self._order < len(network.generators)) | (self._order >= len(units))
        farm_of = {unit: farm for farm, unit in self._plants.unit_labels.items()}
        farm_of |= {farm: farm for farm in network.farms.label}
        unit_of = dict(zip(units.name[converted], units.label[converted], strict=True))
        unit_of |= {alias: behind[0] for alias, behind in case.aliases.get("generator", {}).items() if behind}
        # The farm behind each word by which the case knew it as a unit.
        self._farm_words = {label: (farm,) for label, farm in farm_of.items()}
        self._farm_words |= {word: (farm_of[unit],) for word, unit in unit_of.items() if word and unit in farm_of}

    def lookup(self) -> Lookup:
        """A lookup in the whole network. As a generator, a farm's name is known but matches nothing."""
        case, whole = self._case, self.made_to(self._case.network)
        farms = dict.fromkeys(sorted({*self._farm_words, *whole.farms.label} - {*whole.generators.name}), ())
        units = {**farms, **case.aliases.get("generator", {})}
        aliases = {**case.aliases, "generator": units, "wind": self._farm_words}
        return Lookup(replace(case, network=whole, aliases=aliases))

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
            farms=network.farms.join(self._plants.in_period(network)),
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


def column_of(entries: Sequence[Any], key: str) -> Floats:
    """One key of a study's entries, with NaN where it is not set."""
    return np.array([getattr(entry, key) for entry in entries], dtype=float)


def _links(lookup: Lookup, study: Study) -> Links:
    label, capacity = labels(link.name for link in study.hvdc), column_of(study.hvdc, "capacity")
    start, end = lookup.buses("hvdc", study.hvdc, "from_bus"), lookup.buses("hvdc", study.hvdc, "to_bus")
    for name in label[start == end]:
        raise InputError(f"hvdc.{name}: from_bus and to_bus are two names for one bus. Choose ends that differ.")
    return Links(label, labels([""] * len(label)), start, end, -capacity, capacity)


def _stores(lookup: Lookup, study: Study) -> tuple[Generators, Stores]:
    label, power = labels(store.name for store in study.storage), column_of(study.storage, "power")
    bus = lookup.buses("storage", study.storage, "bus")
    units = Generators.costless(label, labels([""] * len(label)), bus, -power, power)
    at = len(lookup.network.generators) + np.arange(len(units))
    keys = ("energy", "initial", "charge_efficiency", "discharge_efficiency")
    return units, Stores(at, *(column_of(study.storage, key) for key in keys))
