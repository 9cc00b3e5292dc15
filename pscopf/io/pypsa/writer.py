"""A PyPSA network with the result as its `p_set`. Its snapshots are the result's periods, and no others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.files import netcdf_bytes
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.io.components import quiet
from pscopf.io.originals import Changes, Original, free_name, load_factors, review_copy
from pscopf.io.pypsa.electrical import pypsa_copy
from pscopf.io.pypsa.snapshots import RAMPS, Snapshots, branch_keys, choose_snapshots
from pscopf.io.pypsa.storage import Housing

SUFFIXES = (".nc", ".nc4")
_SUPPLIERS = ("Generator", "StorageUnit", "Store")


def updated(original: Original, times: list[Any], changes_in: Callable[[int, Case], Changes]) -> Any:
    """`changes_in` gives the changes of the period at a position in `times`, against the case at its snapshot."""
    case, (positions, new_names) = original.case, _snapshots(original, times)
    has_periods = case.timeline is not None and len(case.timeline.times) > 1
    periods = [changes_in(at, case.at(snapshot) if has_periods else case) for at, snapshot in enumerate(positions)]
    network = pypsa_copy(original.native)
    with quiet("pypsa"):
        _keep_snapshots(network, positions, new_names)
        for kind in (*_SUPPLIERS, "Link"):
            # What the study did not use, such as a generator that stands for shedding, gives nothing.
            _set(network, kind, "p_set", pd.DataFrame(0.0, network.snapshots, network.components[kind].static.index))
        _links(original, network, periods)
        _units(original, network, periods)
        _loads(network, periods)
        _branches(original, network, periods)
    return network


def save(original: Original, network: Any, scratch: Path, target: Path) -> None:
    with quiet("pypsa"):
        scratch.write_bytes(netcdf_bytes({"/": network.export_to_netcdf()}))
    review_copy(original, scratch, target)


def _snapshots(original: Original, times: list[Any]) -> tuple[list[int], pd.Index | None]:
    """The network's snapshot behind each period, and the periods' times where the network does not have them."""
    snapshots = choose_snapshots(original.inspection, original.native, original.snapshot)
    if not snapshots.are_several:
        return snapshots.positions * len(times), None if times[0] is None or original.case.timeline else pd.Index(times)
    positions = pd.Index(snapshots.times).get_indexer(pd.Index(times))
    missing = np.array(times)[positions < 0]
    original.inspection.refuse("snapshot", missing, "is not in the network. Give the one that was solved.")
    return positions.tolist(), None


def _keep_snapshots(network: Any, positions: list[int], times: pd.Index | None) -> None:
    index = network.snapshots[positions] if times is None else times
    weights = network.snapshot_weightings.iloc[positions].to_numpy()
    series = {
        (kind, name): table.iloc[positions]
        for kind in network.all_components
        for name, table in network.components[kind].dynamic.items()
        if not table.empty
    }
    network.set_snapshots(index)
    for (kind, name), table in series.items():
        network.components[kind].dynamic[name] = table.set_axis(network.snapshots)
    if isinstance(times, pd.DatetimeIndex) and len(times) > 1:
        weights = (times[1] - times[0]) / pd.Timedelta(hours=1)
    network.snapshot_weightings = pd.DataFrame(weights, network.snapshots, network.snapshot_weightings.columns)


def _set(network: Any, kind: str, attribute: str, values: pd.DataFrame) -> None:
    dynamic = network.components[kind].dynamic
    kept = dynamic[attribute].drop(columns=values.columns, errors="ignore")
    both = pd.concat([kept, values.set_axis(network.snapshots).astype(float)], axis=1)
    dynamic[attribute] = both.rename_axis(columns=dynamic[attribute].columns.name)


def _by_period(rows: Iterable[pd.Series]) -> pd.DataFrame:
    return pd.DataFrame(list(rows)).reset_index(drop=True)


def _over_periods(tables: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each unit or link as it first appears, `on` if it ever is; and its power by period."""
    every = pd.concat(tables)
    first = every[~every.index.duplicated()].assign(on=every["on"].groupby(level=0).any())
    return first, _by_period(table["power"] for table in tables).fillna(0)


def _links(original: Original, network: Any, periods: Sequence[Changes]) -> None:
    links, power = _over_periods([period.links for period in periods])
    existing, new, taken = links.index[~links["new"]], links[links["new"]], set(network.links.index)
    efficiency = network.get_switchable_as_dense("Link", "efficiency")[existing]
    lossy = existing[(efficiency != 1).any()]
    original.inspection.warn(Code.COPY, "Link", lossy, "its efficiency is 1 in the copy, as it was in the study.")
    network.links.loc[lossy, "efficiency"] = 1.0
    _set(network, "Link", "efficiency", efficiency[lossy.intersection(network.links_t.efficiency.columns)] * 0 + 1)
    names = {label: free_name(label, taken) for label in new.index}
    for label, link in new.iterrows():
        network.add("Link", names[label], bus0=link["start"], bus1=link["end"], p_nom=link["maximum"], p_min_pu=-1.0)
    _set(network, "Link", "p_set", power.rename(columns=names))
    network.links.loc[existing, "active"] = links["on"][existing]


def _units(original: Original, network: Any, periods: Sequence[Changes]) -> None:
    units, power = _over_periods([period.units for period in periods])
    places = {kind: set(network.components[kind].static.index) for kind in _SUPPLIERS}
    names: dict[str, dict[str, str]] = {kind: {} for kind in _SUPPLIERS}
    for label in units.index[~units["new"]]:
        # Where components of two kinds share a name, the label of a store starts with its kind.
        kind = next((kind for kind in _SUPPLIERS if label in places[kind]), label.partition(" ")[0])
        names[kind][label] = label if label in places[kind] else label.partition(" ")[2]
    for label, unit in units[units["new"]].iterrows():
        name = names["Generator"][label] = free_name(label, places["Generator"])
        size = unit["maximum"] or 1.0
        network.add("Generator", name, bus=unit["bus"], p_nom=size, p_min_pu=unit["minimum"] / size)
    for kind, name_of in names.items():
        output = power[list(name_of)].rename(columns=name_of)
        if kind == "Store":
            output = _through_links(original, network, output)
        _set(network, kind, "p_set", output / network.components[kind].static["sign"][output.columns])
    name_of = names["Generator"]
    network.generators.loc[list(name_of.values()), "active"] = units["on"][list(name_of)].rename(name_of)
    _statuses(network, periods, {label: name for label, name in name_of.items() if units.loc[label, "on"]})
    # A farm may produce up to its cap, and a new farm with no cap up to its schedule.
    cap = _by_period(period.units["cap"] for period in periods)
    most = cap.loc[:, cap.notna().any() | (units["new"] & units["is_farm"])].fillna(power).rename(columns=name_of)
    nominal = network.generators["p_nom"] * network.generators["sign"]
    _set(network, "Generator", "p_max_pu", most / nominal[most.columns])


def _statuses(network: Any, periods: Sequence[Changes], name_of: dict[str, str]) -> None:
    """A generator cannot be inactive at times. While it is off its limits are 0, and no ramp holds it on or off."""
    on, starts = (
        _by_period(period.units[column] for period in periods)[list(name_of)].eq(True).rename(columns=name_of)
        for column in ("on", "starts")
    )
    _set(network, "Generator", "status", on.loc[:, ~on.all() | network.generators["committable"][on.columns]])
    changes = [(name, ~on, 0.0) for name in ("p_min_pu", "p_max_pu", "stand_by_cost")]
    changes += [(name, ~on | starts | ~on.shift(fill_value=True), 1.0) for name in RAMPS]
    for name, where, value in changes:
        values = network.get_switchable_as_dense("Generator", name)[on.columns].set_axis(on.index)
        where = where & values.notna() & (values != value)
        _set(network, "Generator", name, values.mask(where, value).loc[:, where.any()])


def _through_links(original: Original, network: Any, power: pd.DataFrame) -> pd.DataFrame:
    """Sets the links of each Store that has a bus to itself, and returns what leaves the Stores."""
    housing = Housing(Snapshots(replace(original.inspection, findings=[]), original.native, [0]))
    efficiency, leaving = network.get_switchable_as_dense("Link", "efficiency").set_axis(power.index), power.copy()
    for store, charger, discharger in zip(housing.stores.label, housing.charger, housing.discharger, strict=True):
        if store in power and max(charger, discharger) >= 0:
            leaving[store] = 0.0
            if charger >= 0:
                link, drawn = housing.links.label[charger], (-power[store]).clip(lower=0)
                _set(network, "Link", "p_set", drawn.to_frame(link))
                leaving[store] -= drawn * efficiency[link]
            if discharger >= 0:
                link = housing.links.label[discharger]
                released = power[store].clip(lower=0) / efficiency[link]
                _set(network, "Link", "p_set", released.to_frame(link))
                leaving[store] += released
    return leaving


def _loads(network: Any, periods: Sequence[Changes]) -> None:
    if not any(len(period.load) for period in periods):
        return
    loads = network.loads[network.loads["active"]]
    active, reactive = (network.get_switchable_as_dense("Load", name)[loads.index] for name in ("p_set", "q_set"))
    changes = [
        load_factors(period.load, loads["bus"], -loads["sign"] * active.iloc[at]) for at, period in enumerate(periods)
    ]
    factors, added = (_by_period(parts).fillna(0) for parts in zip(*changes, strict=True))
    _set(network, "Load", "p_set", active * factors.to_numpy())
    _set(network, "Load", "q_set", (reactive * factors.to_numpy()).loc[:, reactive.any()])
    taken = set(network.loads.index)
    for bus in added:
        network.add("Load", name := free_name(bus, taken), bus=bus)
        _set(network, "Load", "p_set", added[bus].to_frame(name))


def _branches(original: Original, network: Any, periods: Sequence[Changes]) -> None:
    inspection, lines = original.inspection, original.case.network.lines
    keys = pd.Series(branch_keys(original.native, original.case), lines.label)
    circuits = keys.map(keys.value_counts())
    off = set(periods[0].lines_off)
    changing = sorted({label for period in periods for label in off ^ set(period.lines_off)})
    inspection.refuse("line", changing, "is out in some periods only, which PyPSA cannot hold. Write one period.")
    added_shift = _by_period([period.added_shift for period in periods]).fillna(0)
    shared = [label for label in (*off, *added_shift) if circuits[label] > 1]
    inspection.refuse("line", shared, "is one circuit of several, so it cannot change alone. Give each its own Line.")
    for kind, _, name in (keys[label].partition(" ") for label in off):
        network.components[kind].static.loc[name, "active"] = False
    for label in added_shift:
        kind, _, name = keys[label].partition(" ")
        if kind == "Line":
            inspection.refuse("line", [label], "a Line has no phase shift in PyPSA. Make it a Transformer.")
        if network.transformers.loc[name, "type"]:  # or its type would set the shift again
            network.calculate_dependent_values()
            network.transformers.loc[name, "type"] = ""
        _add_shift(original, network, name, added_shift[label].to_numpy())


def _add_shift(original: Original, network: Any, name: str, degrees: Any) -> None:
    """Add degrees by period. PyPSA's power flow reads only the static shift, and its optimiser a series too."""
    series = network.transformers_t.get("phase_shift")
    has_series = series is not None and name in series
    shift = degrees + (series[name].to_numpy() if has_series else network.transformers.loc[name, "phase_shift"])
    network.transformers.loc[name, "phase_shift"] = shift[0]
    if varies := bool(np.ptp(shift) > 1e-9):
        original.inspection.warn(
            Code.COPY,
            "Transformer",
            [name],
            "its shift changes from period to period, and PyPSA's power flow takes the first for all. To get the "
            "study's flows from it, write one period.",
        )
    if series is not None and (varies or has_series):
        _set(network, "Transformer", "phase_shift", pd.DataFrame({name: shift}))
