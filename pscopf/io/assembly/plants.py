"""A study's uncertain series: its farms and solar plants, alone or as fleets of the case's units, and its loads."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case
from pscopf.grid.network import Farms, Floats, Ints, LoadShares, Network, labels
from pscopf.io.assembly.generators import matching_units
from pscopf.io.assembly.names import Lookup, require_unique
from pscopf.study.schema import Study
from pscopf.study.uncertainty import UncertainLoad, Wind


class Plants:
    """`farms` are those that the study adds, with NaN for a forecast or a price that comes from elsewhere."""

    def __init__(self, case: Case, study: Study) -> None:
        units = case.network.generators.join(case.idle)
        self._lookup = Lookup(replace(case, network=replace(case.network, generators=units)))
        self._case, self._capacity_of, self._named = case, capacities(case), Counter(units.name.tolist())
        self.findings: list[Finding] = []
        self.farms, self.unit = Farms.empty(), np.zeros(0, np.intp)  # by farm: the unit that it was, or -1
        for table, entry in study.plants:
            key = f"{table}.{entry.name}"
            farms, unit = self._fleet(entry, key) if entry.is_fleet else self._single(entry, key)
            for taken in np.intersect1d(unit[unit >= 0], self.unit):
                other = self.farms.series_label[self.unit == taken][0]
                raise InputError(f"{key}: generator {units.known_as[taken]} belongs to '{other}' too. Give it to one.")
            price = np.nan if entry.curtailment_price is None else entry.curtailment_price
            more = {
                "curtailment_price": np.full(len(farms), price),
                "kind": labels([table * (table != "wind")] * len(farms)),
            }
            self.farms, self.unit = self.farms.join(replace(farms, **more)), np.append(self.unit, unit)
        series = [entry.name for entry in study.series if isinstance(entry, UncertainLoad) or entry.is_fleet]
        require_unique("wind", [*case.network.farms.label, *self.farms.label, *series], "the name")

    def in_period(self, network: Network) -> Farms:
        """A fleet with no forecast of its own has the grid file's: what each unit may give, or else what it does."""
        running, forecast = network.generators, self.farms.forecast.copy()
        at = np.flatnonzero(np.isnan(forecast) & (self.farms.series != "") & (self.unit < len(running)))
        in_file = running.maximum if self._case.has_availability else running.schedule
        forecast[at] = in_file[self.unit[at]].clip(0, self.farms.capacity[at])
        return replace(self.farms, forecast=forecast)

    def _single(self, farm: Wind, key: str) -> tuple[Farms, Ints]:
        lookup, units, capacity, unit = self._lookup, self._lookup.network.generators, farm.capacity, -1
        if farm.generator is None:
            bus = lookup.one("bus", "" if farm.bus is None else farm.bus, f"{key}.bus")
        else:
            unit, forecast = lookup.one("generator", farm.generator, f"{key}.generator"), farm.forecast or 0.0
            if unit in lookup.network.stores.generator:
                raise InputError(f"{key}.generator: '{farm.generator}' is a store. Name a generator, or give `bus`.")
            bus, capacity = units.bus[unit], capacity or self._capacity_of.get(units.label[unit], units.maximum[unit])
            if not forecast <= capacity < np.inf or capacity <= 0:
                raise InputError(
                    f"{key}: the generator's maximum, {capacity:g} MW, cannot be the capacity for a "
                    f"forecast of {forecast:g} MW. Give `capacity`."
                )
        sizes = (np.array([value], dtype=float) for value in (farm.forecast, capacity))
        return Farms(labels([farm.name]), np.array([bus], np.intp), *sizes), np.array([unit], np.intp)

    def _fleet(self, fleet: Wind, key: str) -> tuple[Farms, Ints]:
        case, lookup, units = self._case, self._lookup, self._lookup.network.generators
        is_store = np.isin(np.arange(len(units)), case.network.stores.generator)
        matched = [at for word in fleet.match for at in matching_units(lookup, word, f"{key}.match", is_store)]
        matched += [at for at, unit in enumerate(units.label) if case.carriers.get(unit, "") == fleet.carrier]
        if not matched:
            known = sorted(set(case.carriers.values()) - {""})
            cure = f"The carriers are {listing(known, 30)}." if known else "The grid names none: use `match`."
            hint = suggestion(str(fleet.carrier), known)
            raise InputError(f"{key}.carrier: no generator has the carrier '{fleet.carrier}'.{hint} {cure}")
        at = np.unique(matched)
        capacity = np.array([self._capacity_of.get(units.label[each], units.maximum[each]) for each in at], float)
        for unit in units.known_as[at[~np.isfinite(capacity)]]:
            raise InputError(f"{key}: generator {unit} has no finite maximum to be its capacity. Give it one.")
        # Where a file says what is available, a unit that is out of service is not.
        is_member = (capacity > 0) & ((at < len(case.network.generators)) | (not case.has_availability))
        at, capacity = at[is_member], capacity[is_member]
        if not len(at) or (fleet.forecast or 0.0) > capacity.sum():
            raise InputError(
                f"{key}: its units in service have {capacity.sum():g} MW, which is too little. Correct it."
            )
        if len(off := units.known_as[at[at >= len(case.network.generators)]]):
            said = f"{key}: these units are off in the grid file, but produce as members of the fleet: {listing(off)}."
            self.findings.append(Code.WIND.finding(said))
        names = [
            name if name and self._named[name] == 1 else label
            for name, label in zip(units.name[at], units.label[at], strict=True)
        ]
        forecast = capacity * (np.nan if fleet.forecast is None else fleet.forecast / capacity.sum())
        return Farms(labels(names), units.bus[at], forecast, capacity, series=labels([fleet.name] * len(at))), at

    @property
    def unit_labels(self) -> dict[str, str]:
        """By farm, for those that were units."""
        was_unit, units = self.unit >= 0, self._lookup.network.generators
        return dict(zip(self.farms.label[was_unit], units.label[self.unit[was_unit]], strict=True))


def capacities(case: Case) -> Mapping[str, float]:
    """By label, the capacity as a farm of the units whose maximum in the first period may be less."""
    if case.timeline is None or (maxima := case.timeline.columns.get(("generators", "maximum"))) is None:
        return case.idle_capacity
    return {**dict(zip(case.network.generators.label, maxima.max(axis=0).tolist(), strict=True)), **case.idle_capacity}


def load_buses(case: Case, lookup: Lookup, series: UncertainLoad) -> Ints:
    key = f"uncertain_load.{series.name}"
    if series.buses is not None:
        return np.unique(np.array([lookup.one("bus", bus, f"{key}.buses") for bus in series.buses], np.intp))
    if series.region is None:
        return np.arange(len(case.network.buses))
    if not len(inside := np.flatnonzero(case.regions == str(series.region))):
        known = listing(dict.fromkeys(case.regions)) or "none"
        raise InputError(f"{key}.region: the case has no region '{series.region}'. Its regions: {known}.")
    return inside


def with_uncertain_loads(network: Network, entries: Sequence[UncertainLoad], buses: Sequence[Ints]) -> Network:
    """Each series' error is spread over its buses in proportion to the period's positive load."""
    for series, named in zip(entries, buses, strict=True):
        if not len(at := named[network.buses.load[named] > 0]):
            raise InputError(f"uncertain_load.{series.name}: none of its buses has any load. Name some that have.")
        load: Floats = network.buses.load[at]
        shares = LoadShares(np.full(len(at), len(network.farms)), at, load / load.sum())
        row = Farms(
            labels([series.name]), at[:1], np.zeros(1), np.zeros(1), kind=labels(["load"]), load=load.sum(keepdims=True)
        )
        network = replace(network, farms=network.farms.join(row), load_shares=network.load_shares.join(shares))
    return network
