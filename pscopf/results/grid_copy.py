"""From an answer to a copy of its grid, in the form of the tool that owns the grid."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing
from pscopf.files import replacing
from pscopf.findings import Code, messages
from pscopf.grid.case import Case
from pscopf.grid.network import Floats, Links, labels
from pscopf.io.cases import Format
from pscopf.io.inspection import connected_groups
from pscopf.io.originals import NEGLIGIBLE, Changes, free_name, open_original, owner_of
from pscopf.model.controls.base import TOLERANCE
from pscopf.results.answer import Answer
from pscopf.verification.plans import operation_of

# No grid file says who takes part in AGC as a study does, and after a unit's loss that decides the flows.
_FARM_IN_AGC = (
    "is an ordinary unit in the copy, so a check of the copy may have it take part in AGC. Name it there in a "
    "[[wind]] table, or give it participation = 0."
)


def require_format(source: Any, path: str | os.PathLike[str], several_periods: bool = False) -> None:
    """Refuse what the grid's format cannot hold, before the solve that fills it."""
    _require_fit(owner_of(source)[0], path, several_periods)


def _require_fit(format: Format, path: str | os.PathLike[str] | None, several_periods: bool) -> None:
    owner = format.owner
    if several_periods and not format.holds_periods:
        raise InputError(f"A {owner} grid holds one period. Choose one, as in --period 0, or in Python period=0.")
    if path is not None and Path(path).suffix.lower() not in (suffixes := format.module("writer").SUFFIXES):
        raise InputError(
            f"{path}: the copy of a {owner} grid is in that tool's form. End its name in {' or '.join(suffixes)}."
        )


def write_grid(answer: Answer, path: str | os.PathLike[str] | None, grid: Any, period: Any) -> tuple[Any, list[str]]:
    """The copy, and what it warns of. The grid itself is never changed."""
    if answer.status != "optimal":
        raise InputError("The study is infeasible, so there is no dispatch to write into the grid.")
    every = answer.each_period
    periods = every if period is None else [every[position_of(period, [each.time for each in every])]]
    original = open_original(answer.study, periods[0].network, grid, periods[0].time)
    writer, farm_units = original.format.module("writer"), original.farm_units(answer.study)
    _require_fit(original.format, path, len(periods) > 1)
    if original.format.holds_periods:
        times = [each.time for each in periods]
        copy = writer.updated(original, times, lambda at, case: changes_of(periods[at], case, farm_units))
    else:
        copy = writer.updated(original, changes_of(periods[0], original.case, farm_units))
    farms = periods[0].network.farms
    added = [farm for farm in farms.label[~farms.is_load] if farm not in original.case.network.farms.label]
    original.inspection.warn(Code.COPY, "farm", [farm_units.get(farm, farm) for farm in added], _FARM_IN_AGC)
    if path is not None:
        with replacing(path) as scratch:
            writer.save(original, copy, scratch, Path(path))
    return copy, list(messages(original.inspection.findings))


def changes_of(answer: Answer, case: Case, farm_units: dict[str, str]) -> Changes:
    """`case` is as its file has it in this period."""
    network, in_file, operation = answer.network, case.network, operation_of(answer)
    bus, units, lines, produces = labels(network.buses.label), network.generators, network.lines, ~network.farms.is_load
    farms, cap = network.farms.take(produces), operation.cap[produces]
    ordinary = {"bus": bus[units.bus], "power": operation.dispatch, "minimum": units.minimum, "maximum": units.maximum}
    known = in_file.generators.join(case.idle)
    taken = {*known.label, *units.label, *in_file.farms.label}
    wind = {"bus": bus[farms.bus], "power": operation.wind[produces], "minimum": 0.0, "maximum": farms.capacity}
    wind |= {"cap": np.where(np.isinf(cap), np.nan, cap), "is_farm": True}
    names = [farm_units.get(farm) or free_name(farm, taken) for farm in farms.label]
    used = pd.concat(
        [pd.DataFrame(ordinary | {"cap": np.nan, "is_farm": False}, units.label), pd.DataFrame(wind, names)]
    )
    resting = {"bus": bus[known.bus], "power": 0.0, "minimum": known.minimum, "maximum": known.maximum, "cap": np.nan}
    every_unit = _with_the_rest(used, pd.DataFrame(resting | {"is_farm": False}, known.label))
    every_unit["new"] &= ~every_unit.index.isin(in_file.farms.label)
    every_unit.loc[units.label[operation.on < 0.5], ["on", "power"]] = False, 0.0
    every_unit["starts"] = every_unit.index.isin(units.label[units.committable][answer.values("start") > 0])
    every_unit["highest"] = every_unit["cap"].fillna(every_unit["maximum"])

    def links(table: Links, power: Floats | float) -> pd.DataFrame:
        ends = {"start": bus[table.from_bus], "end": bus[table.to_bus]}
        return pd.DataFrame(ends | {"power": power, "minimum": table.minimum, "maximum": table.maximum}, table.label)

    degrees = pd.Series(np.degrees(lines.shift), lines.label)
    degrees.iloc[network.shifters.line] = operation.shift
    turn = degrees - pd.Series(np.degrees(in_file.lines.shift), in_file.lines.label)[degrees.index]
    load = pd.Series(network.buses.load - operation.load_relief - in_file.buses.load, bus)
    turn, tables = turn[turn.abs() > NEGLIGIBLE], case.tap_tables if answer.study.control.whole_taps else {}
    taps = {
        label: position
        for label in tables.keys() & {*turn.index}
        for position in tables[label][0][np.abs(tables[label][1] - degrees[label]) <= TOLERANCE][:1]
    }
    return Changes(
        every_unit,
        _with_the_rest(links(network.links, operation.setpoint), links(in_file.links, 0.0)),
        load[load.abs() > NEGLIGIBLE],
        turn,
        taps,
        in_file.lines.label[~pd.Index(in_file.lines.label).isin(lines.label)].tolist(),
        pd.Series(connected_groups(len(bus), lines.from_bus, lines.to_bus), bus),
    )


def _with_the_rest(used: pd.DataFrame, of_case: pd.DataFrame) -> pd.DataFrame:
    """The rows that the study used, which are `on`, and then the case's other rows."""
    rest = of_case[~of_case.index.isin(used.index)].assign(on=False, new=False)
    return pd.concat([used.assign(on=True, new=~used.index.isin(of_case.index)), rest])


def position_of(period: Any, times: Sequence[Any]) -> int:
    """A whole number counts the periods from 0, and anything else is a time."""
    if isinstance(period, Integral) and 0 <= int(period) < len(times):
        return int(period)
    try:
        wanted = None if isinstance(period, Integral) else np.datetime64(period)
    except (TypeError, ValueError):
        wanted = None
    for at, time in enumerate(times):
        if wanted is not None and isinstance(time, np.datetime64) and time == wanted:
            return at
    known = f", or one of {listing(times, 3)}" if times[0] is not None else ""
    raise InputError(
        f"period: the study has no period {str(period)[:40]}. Give a number from 0 to {len(times) - 1}{known}."
    )
