"""The unit of a column, wherever the table writes it, and the factor that leads to MW."""

import re
from collections.abc import Callable

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Floats
from pscopf.io.tables.headers import loose
from pscopf.io.tables.layout import Cells
from pscopf.io.tables.times import Times, even_step

_FACTORS = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3, "tw": 1e6, "pu": 1.0, "%": 0.01}
_SPELLED = {"kilowatt": "kw", "megawatt": "mw", "gigawatt": "gw", "hour": "h", "stunde": "h", "percent": "%"}
_SPELLED |= {"perunit": "pu", "wh/h": "w"}
_UNIT = re.compile(
    r"(?:(?:(?<![^\W\d_])|(?-i:(?<=[a-z])(?=[kMG]W))|(?=[kmg]wh))[kmgt]w(?:[ ·]?h(?: ?/ ?h|rs?)?)?"
    r"|(?:kilo|mega|giga)watts?[ _-]?(?:hours?|stunden?)?"
    r"|(?<![^\W\d_])(?:p\.u\.?|pu|per[ _]unit|percent))(?-i:(?![a-z]|(?<=[A-Z])[A-Z]))|%|(?<=[(\[])wh?(?=[)\]])",
    re.IGNORECASE,
)
# After a number, a unit is a rating or a multiple, as in "under 100 MW" or "1000 kWh".
_AFTER_NUMBER = re.compile(r"(?:(?<![\w.])[\d.,]*\d ?|\d)$")
_NO_POWER = re.compile(r"(?i)m/s|\b[km]var?\b|\b[kmgt]j\b|/ ?[km]wh|[€$£]")
_ENERGY = re.compile(r"(?i)energ[yi]|arbeit")


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text.strip("()[] ")) is not None


def to_megawatts(
    cells: Cells, column: int, name: str, written: list[str], key: str | None, hours: Callable[[], Floats | None]
) -> tuple[str | None, Floats | float]:
    """The column's unit as MW or pu, and the factor that leads there; None and 1 when none is stated.

    `written` has the units beside its values, and `hours` gives the length of each row.
    """
    place, header = f"{cells.origin}, column {cells.title(column)}", cells.header[column]
    in_header, doubts = _in_header(header, name)
    stated = {_plain(unit): unit for unit in [*written, *in_header, *_UNIT.findall(cells.below.get(column, ""))]}
    if not stated and not key:
        notes = [found[0] for found in _UNIT.finditer(cells.notes) if not _follows_number(found)]
        doubts = [unit for unit in doubts + notes if _plain(unit) != "mw"]
        if doubts and all(_plain(unit) == "mwh" or _ENERGY.match(unit) for unit in doubts):
            lengths = hours()
            doubts = doubts if lengths is not None and (lengths != 1).any() else []
        if doubts:
            raise InputError(
                f"{place}: its unit is unclear, since the table speaks of {listing(dict.fromkeys(doubts))}. Under "
                '[uncertainty] set `unit` to "MW", "kW", "MWh" or the like, or write the unit in the header as [MW].'
            )
    # `unit = "MW"` says of MWh that each row is an hour, which counts only where the table has no times.
    if key and f"{key.casefold()}h" not in stated:
        stated.setdefault(key.casefold(), f'`unit = "{key}"`')
    if len(stated) > 1:
        hint = " Or set `unit` for the other table alone." if key else ""
        raise InputError(f"{place}: has two units, {' and '.join(list(stated.values())[:2])}. Remove one.{hint}")
    if not stated:
        return None, 1.0
    ((unit, spelling),) = stated.items()
    factor = _FACTORS[unit.removesuffix("h")]
    if not unit.endswith("h"):
        return "pu" if unit in ("pu", "%") else "MW", factor
    if (lengths := hours()) is None and (key or "").casefold() != unit[:-1]:
        power = {"kwh": "kW", "gwh": "GW"}.get(unit, "MW")
        raise InputError(
            f"{place}: is energy in {spelling}, and no times show how long a row lasts. Add them, or convert it "
            f'to MW. If each row is an hour, set `unit = "{power}"` under [uncertainty].'
        )
    return "MW", factor if lengths is None else factor / lengths


def row_hours(times: Times, origin: str) -> Floats | None:
    if times.lengths is not None:
        return times.lengths / 3600
    seconds = times.instants[~np.isnat(times.instants)].astype(np.int64)
    if len(seconds) < 2:
        return None
    return np.full(len(times.clock), even_step(seconds, origin, "turning energy into power") / 3600)


def _in_header(header: str, name: str) -> tuple[list[str], list[str]]:
    """The unit that a header plainly states, and what else in it bears on the unit."""
    if loose(header) == loose(name):
        # A name is no unit, as in "KW Nord", unless it brackets one, speaks of energy or ends in kW.
        found = [each for each in _UNIT.finditer(header) if _is_bracketed(each) or _plain(each[0]).endswith("h")]
        if not found and re.search(r"(?<!\d)[ _]kW$", header):
            return ["kW"], []
        return [each[0] for each in found if not _follows_number(each) or each.end() == len(header)][-1:], []
    header = re.sub(rf"(?i)^{re.escape(name)}(?![^\W\d_])", "x", header)
    found = list(_UNIT.finditer(header))
    plain = [each for each in found if _is_bracketed(each)] or [each for each in found if not _follows_number(each)]
    if len({_plain(each[0]) for each in plain}) == 1 and not _NO_POWER.search(header):
        return [plain[0][0]], []
    return [], _NO_POWER.findall(header) + [each[0] for each in found] + _ENERGY.findall(header)


def _is_bracketed(found: re.Match[str]) -> bool:
    return found.string[: found.start()].rstrip().removesuffix("in").rstrip().endswith(("(", "["))


def _follows_number(found: re.Match[str]) -> bool:
    return _AFTER_NUMBER.search(found.string[max(found.start() - 20, 0) : found.start()]) is not None


def _plain(unit: str) -> str:
    unit = re.sub(r"[ ._·()\[\]-]|(?<=watt)s(?!t)|(?<=hour)s|(?<=stunde)n|(?<=wh)rs?", "", unit.casefold())
    for long, short in _SPELLED.items():
        unit = unit.replace(long, short)
    return unit
