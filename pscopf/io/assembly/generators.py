"""What a study says of generators: its [[generator]] entries, and the bids for moving units from their schedules."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import translate
from typing import Any, TypeAlias

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.findings import Code, Finding
from pscopf.grid.network import Bids, Bools, Floats, Network, Segments
from pscopf.io.assembly.names import Lookup
from pscopf.study.schema import GeneratorRule, Schedule
from pscopf.text import plain

Steps: TypeAlias = tuple[tuple[float, float], ...]  # (MW, price)

_NUMBERS: tuple[str, ...] = ("on", "minimum", "maximum", "participation", "corrective", "ramp", "most_up", "most_down")
RESERVE_KEYS = ("reserve_up_price", "reserve_down_price", "most_reserve_up", "most_reserve_down")
_NUMBERS += (*RESERVE_KEYS, "committable", "start_cost", "stop_cost", "minimum_up", "minimum_down", "start_ramp")
_NUMBERS += ("stop_ramp", "initial_hours", "initial_output")

_STORE_PRICES = ("charge_price", "discharge_price", "level_price", "spill_price")


class Rules:
    """The `[[generator]]` entries, as one value of each setting for each unit. Later entries win."""

    def __init__(self, lookup: Lookup, entries: Sequence[tuple[str, GeneratorRule]]) -> None:
        count = len(lookup.network.generators)
        self.is_store: Bools = np.isin(np.arange(count), lookup.network.stores.generator)
        self._numbers = {key: np.full(count, np.nan) for key in _NUMBERS}
        self._at_schedule = {key: np.zeros(count, dtype=bool) for key in ("minimum", "maximum")}
        self.steps: dict[str, dict[int, Steps]] = {"up": {}, "down": {}}
        for place, rule in entries:
            matched = [at for word in rule.match for at in matching_units(lookup, word, place, self.is_store)]
            for key in _NUMBERS:
                if (value := getattr(rule, key)) is not None:
                    self._numbers[key][matched] = np.nan if value == "schedule" else value
                    if key in self._at_schedule:
                        self._at_schedule[key][matched] = value == "schedule"
            for way, steps in self.steps.items():
                price = getattr(rule, f"{way}_price")
                if offered := getattr(rule, f"{way}_bids") if price is None else ((np.inf, price),):
                    steps.update(dict.fromkeys(matched, offered))

    def value(self, key: str, otherwise: Any, schedule: Floats | None = None) -> Floats:
        """By unit: what the entries say, and `otherwise` where they are silent."""
        values = np.where(np.isnan(self._numbers[key]), otherwise, self._numbers[key])
        return values if schedule is None else np.where(self._at_schedule[key], schedule, values)


def matching_units(lookup: Lookup, word: str, place: str, is_store: Bools) -> list[int]:
    units = lookup.network.generators
    named = lookup.search("generator", word, place)
    if named is None and re.search(r"[*?\[]", word):
        fits = re.compile(translate(plain(word))).match
        named = [at for at, name in enumerate(units.name.tolist()) if fits(plain(name or units.label[at]))]
    if matched := [at for at in named or () if not is_store[at]]:
        return matched
    if named or lookup.search("generator", word, place) is not None:
        cause = " Stores, units that became farms and units at dead buses are not matched. Remove it."
    else:
        known = [name or label for label, name in zip(units.label, units.name, strict=True)]
        cause = ("" if word.isdigit() else suggestion(word, known)) or f" The units are {listing(known)}."
    raise InputError(f"{place}: '{word[:80]}' matches no generator.{cause}")


def make_bids(
    network: Network, rules: Rules, schedule: Schedule | None, has_costs: bool, findings: list[Finding]
) -> Bids:
    """The bids of every unit but the stores. There are some only if the study prices or limits any move."""
    usual = {"up": schedule.up_price if schedule else 0.0, "down": schedule.down_price if schedule else 0.0}
    most = {way: rules.value(f"most_{way}", np.inf) for way in usual}
    is_priced = any(usual.values()) or any(rules.steps.values())
    if not has_costs and not is_priced:
        usual = {"up": 1.0, "down": 1.0}
        note = (
            f"{network.name}: the case has no costs and the study no prices, so solving finds the least movement "
            "from the schedule, at 1 for each MWh. Set schedule.up_price and schedule.down_price to change that."
        )
        findings.append(Code.COST.finding(note))
    elif (schedule is None or len(network.bids)) and not is_priced and np.isinf([*most.values()]).all():
        return network.bids
    if len(network.bids):
        code = Code.LIMIT_DROPPED if np.isfinite(network.bids.volume).any() else Code.COST
        findings.append(code.finding(f"{network.name}: the study's prices and limits of moves replace all its bids."))
    rows = []
    for at in np.flatnonzero(~rules.is_store).tolist():
        up, down = (rules.steps[way].get(at, ((np.inf, usual[way]),)) for way in usual)
        if up[0][1] + down[0][1] < 0:
            raise InputError(
                f"generator: unit {network.generators.label[at]} has an up price of {up[0][1]:g} and a down price of "
                f"{down[0][1]:g}, so it would earn by moving both ways at once. The two must sum to at least 0."
            )
        rows += [(at, 1.0, *step) for step in _capped(up, most["up"][at])]
        rows += [(at, -1.0, *step) for step in _capped(down, most["down"][at])]
    unit, direction, volume, price = np.array(rows, dtype=float).reshape(-1, 4).T.copy()
    return Bids(unit.astype(np.intp), direction, volume, price)


def _capped(steps: Steps, most: float) -> list[tuple[float, float]]:
    """The steps up to `most` MW. The first stays even when it is empty, since a unit with no bids moves freely."""
    kept = []
    for volume, price in steps:
        kept.append((min(volume, most), price))
        if volume >= most:
            break
        most -= volume
    return kept


def require_enough_bids(network: Network) -> None:
    """Refuse a unit whose bids cannot bring it from its schedule to within its limits."""
    units, bids = network.generators, network.bids
    bidding = np.bincount(bids.generator, minlength=len(units)) > 0
    for way, sign, gap in (("up", 1, units.lowest - units.schedule), ("down", -1, units.schedule - units.highest)):
        movable = np.bincount(bids.generator, np.where(bids.direction == sign, bids.volume, 0.0), len(units))
        for at in np.flatnonzero(bidding & (gap > movable + 1e-9)):
            raise InputError(
                f"generator: unit {units.label[at]} is scheduled at {units.schedule[at]:g} MW and may move {way} by "
                f"{movable[at]:g} MW, which does not reach its limits of {units.minimum[at]:g} to "
                f"{units.maximum[at]:g} MW. Raise most_{way} or {way}_bids, or change the limits."
            )


def require_enough_moves(network: Network, schedule: Schedule | None) -> None:
    if not (schedule and schedule.counts_moves):
        return
    units = network.generators.take(np.unique(network.bids.generator))
    if schedule.file is None and schedule.plan is None and not units.schedule.any():
        key = next(key for key in ("most_moves", "least_move", "move_price") if key in schedule.model_fields_set)
        raise InputError(f"schedule.{key}: no unit of {network.name} has a dispatch to move from. Give schedule.file.")
    is_outside = np.abs(units.schedule - units.schedule.clip(units.minimum, units.maximum)) > 1e-9
    forced = units.known_as[is_outside & ~(units.committable & (units.schedule == 0))]
    if schedule.most_moves is not None and len(forced) > schedule.most_moves:
        raise InputError(
            f"schedule.most_moves: is {schedule.most_moves}, but {len(forced)} units must move, since their schedules "
            f"break their limits: {listing(forced)}. Raise it, or change those limits."
        )


def without_costs(network: Network) -> Network:
    none = np.zeros(len(network.generators))
    return replace(
        network,
        generators=replace(network.generators, constant=none, linear=none, quadratic=none),
        segments=Segments.empty(),
        stores=replace(network.stores, **dict.fromkeys(_STORE_PRICES, np.zeros(len(network.stores)))),  # type: ignore[arg-type]
    )
