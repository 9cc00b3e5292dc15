"""Which units may start and stop, from which state, and what is wrong with that before anything is solved."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.findings import Code, Finding
from pscopf.grid.case import Case, Period
from pscopf.grid.network import Bools, Floats, Generators, Ints, Network
from pscopf.io.assembly.generators import Rules
from pscopf.io.files import PresetCase
from pscopf.io.inspection import areas
from pscopf.study.schema import Study

_KEYS = ("start_cost", "stop_cost", "minimum_up", "minimum_down", "start_ramp", "stop_ramp")
_ROUNDING = 1e-4  # MW


class Commitment:
    """It is given each period's units in turn."""

    def __init__(self, units: Generators, rules: Rules, study: Study, case: Case) -> None:
        """`units` are as the case has them."""
        self._in_case, self._rules = units, rules
        self.committable: Bools = rules.value("committable", units.committable & study.control.commitment) > 0
        self._is_scheduled_free = not case.has_costs or bool(study.schedule and not study.schedule.generation_cost)
        self._has_state = self.committable | isinstance(case, PresetCase)  # a result's network has its study's word
        self._initial: dict[str, Any] = {}
        self._was_scheduled = np.zeros(len(units), dtype=bool)

    def unused(self, study: Study) -> Iterator[str]:
        """The settings that change nothing."""
        for key in _KEYS:
            if (idle := ~self.committable & (self._rules.value(key, -1) > 0)).any():
                units = listing(self._in_case.known_as[idle])
                yield f"generator: {key} counts only with committable = true, and so not for {units}."
        if study.control.commitment and not self.committable.any():
            yield "control.commitment: the grid file marks no unit as committable. Name some in [[generator]]."

    def applied(
        self, units: Generators, committed: Bools, startable: Bools, initial: tuple[Floats, Floats] | None
    ) -> Generators:
        """`committed` are those that would be on if none were committable. `initial` is a stored plan's state."""
        values: dict[str, Any] = {key: self._rules.value(key, getattr(units, key)) for key in _KEYS}
        if not self._initial:
            hours, output = initial or self._initial_state(units, committed)
            # A unit that ran in the plan and is now out has tripped, whatever its minimum time and its ramp.
            tripped = self.committable & ~startable & (hours > 0) & (initial is not None)
            values["minimum_up"][tripped], values["stop_ramp"][tripped] = 0.0, np.inf
            self._initial = {"initial_hours": np.where(tripped, np.inf, hours), "initial_output": output}
            self._was_scheduled = hours > 0
        is_scheduled = units.schedule != 0
        if self._is_scheduled_free:  # The market has paid for its own starts and stops.
            values["start_cost"] *= self._was_scheduled | ~is_scheduled
            values["stop_cost"] *= ~self._was_scheduled | is_scheduled
        self._was_scheduled, may_run = is_scheduled, self.committable & startable
        _refuse(units, may_run & np.isinf(units.maximum - units.minimum), "committable needs limits. Give it some")
        for key in ("start_ramp", "stop_ramp"):
            is_short = may_run & (values[key] < units.minimum - _ROUNDING)
            _refuse(units, is_short, f"{key} is below its minimum output, so it could never {key[:-5]}. Raise it")
        return replace(units, committable=self.committable, startable=startable, **values, **self._initial)

    def _initial_state(self, units: Generators, committed: Bools) -> tuple[Floats, Floats]:
        hours, output = (
            self._rules.value(key, np.where(self._has_state, getattr(units, key), np.nan))
            for key in ("initial_hours", "initial_output")
        )
        hours = np.where(np.isnan(hours), np.where(committed, np.inf, -np.inf), hours)
        _refuse(units, (hours < 0) & (np.abs(output) > 0), "it has an initial_output, but is off. Give initial_hours")
        # The limits of the period before are unknown, and may be wider than this one's.
        least, most = np.minimum(units.minimum, self._in_case.minimum), np.maximum(units.maximum, self._in_case.maximum)
        # A file may fix a unit's output for the periods alone.
        counts = (hours > 0) & (self.committable | ~np.isnan(self._rules.value("initial_output", np.nan)))
        for at in np.flatnonzero(counts & ((output < least - _ROUNDING) | (output > most + _ROUNDING))):
            problem = f"initial_output is {output[at]:g} MW, outside its limits of {least[at]:g} to {most[at]:g} MW"
            _refuse(units, np.array([at]), f"{problem}. Correct it; for a unit that is off, give initial_hours below 0")
        return hours, output


def _refuse(units: Generators, wrong: Bools | Ints, problem: str) -> None:
    for label, name in zip(units.label[wrong], units.name[wrong], strict=True):
        raise InputError(f"generator: unit {label}{f' ({name})' * bool(name)}: {problem}.")


def inspect_commitment(periods: Sequence[Period], study: Study) -> Iterator[Finding]:
    begins, said = np.cumsum([0, *(period.hours for period in periods)]), False
    for period, begin in zip(periods, begins, strict=False):
        units = period.network.generators
        if units.committable.any():
            when = "in the first period" if period.time is None else f"at {period.time}"
            problem = f"minimum_up keeps it on {when}, when it is not available. Lower that"
            problem += ", or raise initial_hours" * (not (study.schedule and study.schedule.plan))
            _refuse(units, units.keeps_initial_state(begin) & (units.initial_hours > 0) & ~units.startable, problem)
            if not said and (finding := _without_agc(period.network, study)):
                said = True
                yield finding


def _without_agc(network: Network, study: Study) -> Finding | None:
    """It is refused where nothing else could answer a lost unit or load, or a wind error."""
    units, area = network.generators, areas(len(network.buses), network.lines)
    weight = np.bincount(area[units.bus], units.participation)[area[units.bus]]
    if not (bare := np.flatnonzero(units.may_share & (weight == 0))).size:
        return None
    bare = bare[area[units.bus[bare]] == (where := area[units.bus[bare[0]]])]
    largest = bare[np.argsort((units.minimum - units.maximum)[bare], kind="stable")][: max(2, len(bare) // 5)]
    message = (
        f"generator: a committable unit has no AGC weight, which leaves the area of bus "
        f"{network.buses.label[area == where][0]} with no AGC. Keep some units on with committable = false, such as "
        f"{listing(units.known_as[largest])}."
    )
    failing = (
        network.losses.component[network.losses.kind == "load"],
        units.bus[network.losses.component[network.losses.kind == "generator"]],
    )
    loses_power = where in area[np.concatenate(failing)] and study.formulation_name != "opf"
    has_errors = where in area[network.farms.bus] and study.formulation_name not in ("opf", "scopf")
    is_linked = where in area[np.append(network.links.from_bus, network.links.to_bus)]
    is_answered = units.corrective[area[units.bus] == where].any()
    if not is_linked and ((loses_power and not is_answered) or (has_errors and not study.control.optimise_shares)):
        raise InputError(message)
    return Code.AGC.finding(message)
