"""From a case and a study to the network of each period. Errors name the study's key; the caller adds its file."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing, with_warnings
from pscopf.findings import Code, Finding, distinct, in_scope
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Bools, Farms, Generators, Ints, Lines, LostElements, Network, Outages, Stores
from pscopf.io.assembly import balance
from pscopf.io.assembly.additions import Additions, positions, renumbered
from pscopf.io.assembly.commitment import Commitment, inspect_commitment
from pscopf.io.assembly.generators import (
    RESERVE_KEYS,
    make_bids,
    require_enough_bids,
    require_enough_moves,
    without_costs,
)
from pscopf.io.assembly.lists import Lists
from pscopf.io.assembly.names import GROUPS
from pscopf.io.assembly.outages import Faults, OutageList, can_fail
from pscopf.io.assembly.plants import load_buses, with_uncertain_loads
from pscopf.io.assembly.replanning import Planned, following
from pscopf.io.assembly.timetable import Conditions, list_conditions, loaded, overlaid, rated
from pscopf.io.files import PresetCase
from pscopf.io.inspection import areas
from pscopf.io.tables.cache import Tables
from pscopf.progress import Clock
from pscopf.study.schema import Study

Masks = dict[str, Bools]  # by kind of component, over the whole network


def assemble(case: Case, study: Study, tables: Tables | None = None) -> Network:
    """The network of the study's first period."""
    return assemble_periods(case, study, tables)[0][0].network


def assemble_periods(
    case: Case,
    study: Study,
    tables: Tables | None = None,
    is_checked: bool = False,
    plan: Sequence[Planned] = (),
    clock: Clock | None = None,
) -> tuple[list[Period], list[Finding]]:
    """The study's periods and their findings. `is_checked`: the schedule is to be checked, and not optimised.

    `plan` has the periods of the stored result that `schedule.plan` names.
    """
    tables, findings = tables or Tables(), list(case.findings)
    if isinstance(case, PresetCase):
        study = case.preset(study, findings)
    if study.periods and len(case.period_stores):
        case = replace(case, network=replace(case.network, stores=case.period_stores))
    try:
        assembler = Assembler(case, study, tables, is_checked)
        conditions = list_conditions(case, study, assembler.lookup, tables, assembler.findings)
        if plan and study.schedule:
            conditions = following(conditions, plan, study.schedule, assembler.lookup.network)
        periods = assembler.periods(conditions, clock or Clock())
        assembler.findings += () if is_checked else inspect_commitment(periods, study)
    except InputError as error:
        raise InputError(with_warnings(str(error), case.warnings)) from None
    return periods, _as_they_matter([*findings, *assembler.findings], periods, study, is_checked)


def startable_units(case: Case, study: Study, tables: Tables | None) -> Generators:
    """Those that could be made committable, unless the study says that they are, or that they are on or off."""
    lookup = Additions(case, study).lookup()
    units, rules = lookup.network.generators, Lists(case, study, lookup, tables or Tables(), []).rules
    none = np.zeros(len(units))
    least, most = (rules.value(key, getattr(units, key), none) for key in ("minimum", "maximum"))
    is_open = np.isnan([rules.value(key, np.nan) for key in ("on", "committable")]).all(axis=0) & ~rules.is_store
    return units.take(is_open & (most > 0) & np.isfinite(most - least + units.linear))


def _as_they_matter(
    findings: Sequence[Finding], periods: list[Period], study: Study, is_checked: bool
) -> list[Finding]:
    """Set each finding's effect for this study, since a reader cannot know whether what it left out matters."""
    findings = in_scope(findings, "schedule") if is_checked else findings
    findings = in_scope(findings, "periods") if len(periods) > 1 else findings
    every = {id(period.network.lines): period.network.lines for period in periods}.values()
    unrated = [np.isinf(lines.rating) & np.isinf(lines.outage_rating(study.network.outage_rating)) for lines in every]
    if not any((lines.monitored & without).any() for lines, without in zip(every, unrated, strict=True)):
        findings = [replace(each, effect="note") if each.code == Code.RATING_DROPPED else each for each in findings]
    if any(len(without) and without.all() for without in unrated) and not study.network.angle_limits:
        caveat = f"{periods[0].network.name}: no line has a rating, so no line is limited."
        return [*findings, Code.NO_RATINGS.finding(caveat)]
    return list(findings)


def _with_levels(stores: Stores, now: Conditions) -> Stores:
    least, most = (overlaid(level, now.final_level) for level in (stores.least_energy, stores.energy))
    return replace(stores, initial=overlaid(stores.initial, now.initial_level), least_energy=least, energy=most)


class Assembler:
    """Looks names up once, in the whole network, from which each period then leaves parts out."""

    def __init__(self, case: Case, study: Study, tables: Tables, is_checked: bool) -> None:
        self._case, self._study, self._additions = case, study, Additions(case, study)
        self.lookup = lookup = self._additions.lookup()
        self.findings = list(self._additions.findings)
        self._lists = lists = Lists(case, study, lookup, tables, self.findings)
        self._rules = rules = lists.rules
        self._load_buses = [load_buses(case, lookup, series) for series in study.uncertain_load]
        self._commits = study.schedule is not None and study.schedule.commitment == "schedule"
        self._by_case = np.isnan(rules.value("on", np.nan))  # the units that no entry switches on or off
        # A check moves no unit, so it drops the findings about the prices of moves.
        about_prices = [] if is_checked else self.findings
        self._bids = make_bids(lookup.network, rules, study.schedule, case.has_costs, about_prices)
        self._commitment = Commitment(lookup.network.generators, rules, study, case)
        self.findings += Code.LIST.findings(self._commitment.unused(study))
        may_run = rules.value("on", self._additions.running | self._commits).astype(bool) | self._commitment.committable
        may_respond = may_run & ~rules.is_store
        factors = rules.value("participation", balance.listed_factors(lookup, study.control, may_respond))
        self._participation = np.where(rules.is_store, 0.0, factors)
        self._lines: dict[Hashable, tuple[Lines, Ints]] = {}
        self._is_checked, self._by_period = is_checked, list[list[Finding]]()
        # The labels of the units that each finding of `_about_units` names, over all periods.
        self._dwarfing, self._off_but_scheduled = dict[str, None](), dict[str, None]()
        self._unscheduled, self._stopped = dict[str, None](), dict[str, None]()

    def periods(self, conditions: Sequence[Conditions], clock: Clock) -> list[Period]:
        """Periods with the same lines share one `Lines`, and likewise their outages."""
        networks, keys, masks = [], [], {}
        for now in clock.in_time(conditions):
            try:
                network, present, failing = self._network(now)
            except InputError as error:
                raise error if now.time is None else InputError(f"{error} This is in period {now.time}.") from None
            key = b"".join(np.packbits(mask).tobytes() for mask in (*present.values(), *failing.values()))
            masks[key] = present, failing
            networks.append(network)
            keys.append(key)
        ever = {kind: np.any([failing[kind] for _, failing in masks.values()], axis=0) for kind in GROUPS}
        faults = Faults(self.lookup, self._case, self._study.network.breakers)
        whole = OutageList(faults, self._study.security, ever, self._lists)
        outages: dict[bytes, tuple[Outages, LostElements]] = {key: whole.within(*pair) for key, pair in masks.items()}
        self.findings += [*whole.findings(), *self._about_units(), *distinct(self._by_period)]
        return [
            Period(replace(network, outages=outages[key][0], losses=outages[key][1]), now.time, now.hours, now.weight)
            for network, key, now in zip(networks, keys, conditions, strict=True)
        ]

    def _about_units(self) -> Iterator[Finding]:
        if self._dwarfing:
            yield Code.AGC.finding(balance.dwarfing_warning(self._case.network.name, list(self._dwarfing)))
        if self._off_but_scheduled:
            yield Code.SCHEDULE_DROPPED.finding(
                f"schedule: generator {listing(self._off_but_scheduled)} has a schedule, but is off in the case and "
                'gives nothing. Set schedule.commitment = "schedule", or say `on` in a [[generator]] entry.'
            )
        if (stopped := [unit for unit in self._stopped if unit not in self._off_but_scheduled]) and self._is_checked:
            yield Code.IMBALANCE.finding(
                f"schedule: generator {listing(stopped)} has a schedule, but the study takes it out. AGC makes that up."
            )
        if self._unscheduled and self._is_checked:
            yield Code.SCHEDULE_DROPPED.finding(
                f"schedule: it falls short of the demand, and generator {listing(self._unscheduled)} is on but has no "
                "column. Give each a column, if only of zeros."
            )

    def _network(self, now: Conditions) -> tuple[Network, Masks, Masks]:
        """The period's network without its outages, the components that it has, and those of them that can fail."""
        case, study = self._case, self._study
        whole = self.lookup.network if now.in_case is None else self._additions.made_to(case.at(now.in_case).network)
        present = {kind: np.ones(len(getattr(whole, group)), dtype=bool) for kind, group in GROUPS.items()}
        for kind, at in now.planned:
            present[kind][at] = False
        units, present["generator"] = self._units(whole.generators, now, present["generator"])
        whole = replace(whole, generators=units, buses=loaded(whole.buses, case.regions, study, now))
        on, (lines, area) = present["generator"], self._lines_of(whole, now, present["line"])
        unit_at, line_at = positions(on), positions(present["line"])
        network = replace(
            whole,
            lines=lines,
            generators=units.take(on),
            links=whole.links.take(present["hvdc"]),
            farms=self._farms(whole.farms, now),
            segments=renumbered(whole.segments, "generator", unit_at),
            bids=renumbered(self._bids, "generator", unit_at),
            stores=renumbered(_with_levels(whole.stores, now), "generator", unit_at),
            shifters=renumbered(self._lists.shifters, "line", line_at),
            taps=renumbered(self._lists.taps, "line", line_at),
            interfaces=self._lists.interfaces,
            interface_lines=renumbered(self._lists.interface_lines, "line", line_at),
        )
        if not case.has_costs or (study.schedule and not study.schedule.generation_cost):
            network = without_costs(network)
        for label in network.generators.label[np.isnan(network.generators.linear)]:
            raise InputError(
                f"generator: unit {label} is switched on, but its data in {network.name} is faulty, or varies in time. "
                "Correct it, or switch the unit on in the case itself."
            )
        if now.losses is not None:  # Beside new forecasts, a plan's excess is no longer its losses.
            losses = now.losses - network.buses.losses
            network = replace(
                network, buses=replace(network.buses, shunt=network.buses.shunt + losses, losses=now.losses)
            )
        elif self._is_checked or len(network.bids):  # a solve with no bids ignores the schedule, and so its AC losses
            network, findings = balance.with_losses(network, area, study.counts_losses, self._is_checked)
            self._by_period.append(findings)
        if now.schedule is not None and balance.is_short(network, area):
            self._unscheduled.update(dict.fromkeys(units.label[np.isnan(now.schedule) & on & ~self._rules.is_store]))
        balance.require_supply(network, area)
        require_enough_bids(network)
        require_enough_moves(network, None if self._is_checked else study.schedule)
        factors, dwarfing = balance.participation_factors(network, area, study.control, self._participation[on])
        units, is_free = network.generators, network.generators.committable
        self._dwarfing.update(dict.fromkeys(units.label[dwarfing & ~is_free]))
        # AGC's shares would else depend on who is on.
        units = replace(units, participation=factors * ~is_free, may_share=is_free & (units.may_share | (factors > 0)))
        failing = {kind: mask & present[kind] for kind, mask in can_fail(whole).items()}
        network = with_uncertain_loads(replace(network, generators=units), study.uncertain_load, self._load_buses)
        return network, present, failing

    def _units(self, units: Generators, now: Conditions, in_service: Bools) -> tuple[Generators, Bools]:
        """Every unit as the period has it, and which are on."""
        rules, is_store = self._rules, self._rules.is_store
        # A store with no column keeps the grid file's dispatch, and any other unit has 0.
        schedule = overlaid(units.schedule * (is_store | (now.schedule is None)), now.schedule) + 0.0
        committed = schedule != 0 if self._commits else self._additions.running
        committed, committable = rules.value("on", committed).astype(bool), self._commitment.committable
        on = ((committed | committable) & in_service) | is_store
        self._off_but_scheduled.update(dict.fromkeys(units.label[~on & (schedule != 0) & in_service & self._by_case]))
        self._stopped.update(dict.fromkeys(units.label[~on & (schedule != 0)]))
        scale = np.where((units.minimum > 0) & ~is_store, self._study.network.minimum_output_scale, 1.0)
        minimum = rules.value("minimum", units.minimum * scale, schedule)
        maximum = rules.value("maximum", overlaid(units.maximum, now.available), schedule)
        if now.available is not None:
            maximum = np.fmin(maximum, now.available)
        # A store on planned outage stays, idle, so that it keeps its level. So does a committable unit, for its times.
        startable = ~committable | (in_service & (minimum <= overlaid(np.full(len(units), np.inf), now.available)))
        minimum, maximum = np.where((is_store & ~in_service) | ~startable, 0.0, [minimum, maximum])
        for at in np.flatnonzero(on & ~(minimum <= maximum)):
            name = f" ({units.name[at]})" if units.name[at] else ""
            raise InputError(
                f"generator: unit {units.label[at]}{name} has a minimum of {minimum[at]:g} MW, above its maximum of "
                f"{maximum[at]:g} MW. Set both in a [[generator]] entry, or switch it off."
            )
        reserves: dict[str, Any] = {key: rules.value(key, getattr(units, key)) for key in RESERVE_KEYS}
        changed = replace(
            units,
            minimum=minimum,
            maximum=maximum,
            schedule=overlaid(schedule, now.replanned),
            corrective=rules.value("corrective", units.corrective),
            ramp_up=rules.value("ramp", units.ramp_up),
            ramp_down=rules.value("ramp", units.ramp_down),
            **reserves,
        )
        return self._commitment.applied(changed, committed, startable, now.initial), on | committable

    def _lines_of(self, whole: Network, now: Conditions, present: Bools) -> tuple[Lines, Ints]:
        """The period's lines, and the area of each bus."""
        columns = self._case.timeline.columns if self._case.timeline and now.in_case is not None else {}
        varying = [values[now.in_case] for (group, _), values in columns.items() if group == "lines"]
        key = tuple(values.tobytes() for values in (present, now.rating, *varying) if values is not None)
        if key not in self._lines:
            lines = rated(whole.lines, now.rating, self._study.network.rating_scale)
            lines = replace(lines, monitored=self._lists.monitored).take(present)
            self._lines[key] = lines, areas(len(whole.buses), lines)
        return self._lines[key]

    def _farms(self, farms: Farms, now: Conditions) -> Farms:
        """A farm's own price comes first, then that of `[control]`, then the case's."""
        study = self._study
        usual, price = study.control.curtailment_price, farms.curtailment_price
        is_of_case = (np.arange(len(farms)) < len(self._case.network.farms)) & ~farms.is_load
        price = np.where(
            np.isnan(price) | (is_of_case & (usual is not None)), np.inf if usual is None else usual, price
        )
        # A schedule file replaces the grid file's dispatch of every farm, even of one that it has no column for.
        schedule = overlaid(farms.schedule if now.schedule is None else np.full(len(farms), np.inf), now.farm_schedule)
        forecast = overlaid(farms.forecast, now.forecast)
        if len(lacking := farms.label[np.isnan(forecast)]):
            raise InputError(
                f"wind: the grid file gives {listing(lacking)} no forecast, being off. Give the fleet a `forecast`, "
                "or a table under periods.forecasts."
            )
        return replace(farms, forecast=forecast, curtailment_price=price, schedule=schedule)
