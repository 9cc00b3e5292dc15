"""Columns of cells as a table in MW, through their units and gaps, with the time of each row where there is one."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from pscopf.errors import InputError, listing
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.io.tables.cells import MISSING, Place, cell_text, looks_numeric, loose, parse_numbers, words
from pscopf.io.tables.layout import Cells, Unsettled
from pscopf.io.tables.times import Times, even_step, read_times, time_roles
from pscopf.study.base import toml_value
from pscopf.study.uncertainty import TableFormat

_TOTALS = {"total", "sum", "summe", "gesamt"}
_OF_A_TOTAL = {"grand", "system", "load", "demand", "generation", "output", "power", "wind", "in", "mw", "mwh", "last"}

_NINES = np.array([10.0**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01)])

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


@dataclass(frozen=True, eq=False)
class PowerTable:
    origin: str
    names: tuple[str, ...]
    values: Floats  # row × name: MW, or a share of capacity where `units` has "pu"
    units: Sequence[str | None]  # "MW" or "pu" where the file or the `unit` key says so, else None
    lines: Ints  # row × name, or × 1 where they share them: as an editor or spreadsheet numbers them
    counted_in: str
    warnings: tuple[str, ...] = ()
    # A fault in the times is raised only when they are asked for, since many uses need none.
    _times: Times | InputError | None = None
    _clash: InputError | None = None  # two rows have one time
    # Power that was not asked for, a column by its title or a long table's rows, and whether it is 0 throughout.
    unused: Mapping[str, bool] = field(default_factory=dict)

    @property
    def numbers(self) -> Ints:
        return self.lines[:, 0]

    @property
    def times(self) -> Times | None:
        """None when the table has no times. Raises when it has some that cannot be read."""
        if isinstance(self._times, InputError):
            raise self._times
        return self._times

    @property
    def repeats_times(self) -> bool:
        return self._clash is not None and isinstance(self._times, Times) and self._times.repeat

    def required_times(self, purpose: str) -> Times:
        if (times := self.times) is None:
            raise InputError(
                f"{self.origin}: has no times, which {purpose} needs. Add a column of times such as "
                "2020-01-31 13:45, or name them with `time_column` under [uncertainty]."
            )
        return times

    def place(self, row: int, column: int = 0) -> str:
        return f"{self.origin}, {self.counted_in} {self.lines[row, column % self.lines.shape[1]]}"

    def time_order(self) -> Ints:
        """The rows from first to last. Two rows for one time are refused."""
        if (times := self.times) is None:
            return np.arange(len(self.values))
        if self._clash:
            raise self._clash
        return np.argsort(times.instants, kind="stable")

    def megawatts(self, capacity: Floats | None = None) -> Floats:
        """The values in MW. `capacity`, one for each name, is the base of columns in per unit."""
        if "pu" not in self.units:
            return self.values
        if capacity is None:
            name = self.names[self.units.index("pu")]
            raise InputError(f"{self.origin}: '{name}' is in per unit, but has no capacity. Give it in MW.")
        return self.values * np.where([unit == "pu" for unit in self.units], capacity, 1.0)


def require_one_clock(first: PowerTable, second: PowerTable) -> None:
    """Stop unless the times of two tables can be compared."""
    times, other = first.required_times(f"matching {second.origin}"), second.required_times(f"matching {first.origin}")
    if (times.utc is None) != (other.utc is None):
        bare, zoned = (first, second) if times.utc is None else (second, first)
        raise InputError(
            f"{bare.origin}: its times have no zone, but those of {zoned.origin} have. Name the first "
            'one\'s under [uncertainty], such as `time_zone = "UTC"`.'
        )
    apart = (times.instants.min() - other.instants.min()) % np.timedelta64(1, "D")
    if apart and (times.may_end or other.may_end):
        raise InputError(
            f"{(first if times.may_end else second).origin}: its times run from one step after midnight to midnight, "
            'as if each ended its period. Set `time_marks = "end"` or "start" under [uncertainty], or for one '
            "table alone under [uncertainty.forecast] or [uncertainty.actual]."
        )


def value_columns(cells: Cells, taken: Collection[int] = ()) -> list[int]:
    """The columns that hold numbers and are no part of a time."""
    others = {*taken, *(column for columns in time_roles(cells, taken).values() for column in columns)}
    return [at for at in range(len(cells.columns)) if at not in others and _holds_numbers(cells, at)]


def _holds_numbers(cells: Cells, column: int) -> bool:
    """Whether most of the filled cells are numbers, in a sample of about 200."""
    sample = map(cell_text, cells.columns[column][:: 1 + len(cells.numbers) // 200])
    filled = [text for text in sample if text.casefold() not in MISSING]
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def read_columns(cells: Cells, column_of: dict[str, int], form: TableFormat, keys: Collection[int] = ()) -> PowerTable:
    """The named columns as a table of power. `keys` are the columns by which these rows were chosen."""
    columns, warnings = list(column_of.values()), list(cells.warnings)

    def place(index: int, row: int) -> str:
        return cells.place(columns[index], row)

    values, cell_units = parse_numbers([cells.columns[at] for at in columns], place, form, cells.point_is_usual)
    for index in range(len(columns) if form.missing != () else 0):
        _refuse_marks(values[:, index], partial(place, index))
    used, empty = {*columns, *keys}, np.isnan(values)
    times: Times | InputError | None
    try:
        times, timed = read_times(cells, used, np.asarray(~empty.all(axis=1)), form, warnings)
    except InputError as fault:
        times, timed = fault, {column for role in time_roles(cells, used).values() for column in role}
    spare = [column for column in range(len(cells.header)) if column not in used | timed]
    rows = np.flatnonzero(~np.isnat(times.instants)) if isinstance(times, Times) else np.arange(len(values))
    if len(rows) < len(values):
        skipped = listing((cells.numbers[row] for row in np.setdiff1d(np.arange(len(values)), rows).tolist()), 4)
        warnings.append(f"{cells.origin}: left out, as empty and skipped by the clocks: {cells.counted_in} {skipped}.")
    rows = rows[complete_rows(empty[rows], form.skip_incomplete, lambda at, row: place(at, rows[row]), warnings)]
    clash = _clash(cells, times, rows, spare) if isinstance(times, Times) else None

    @cache
    def hours() -> Floats | None:
        if isinstance(times, InputError):
            raise times
        if clash and times and times.lengths is None and times.take(rows).repeat:
            raise clash
        return _row_hours(times) if times else None

    unit_columns = [column for column in spare if _is_unit(cells.first(column))]
    units = []
    for index, (name, column) in enumerate(column_of.items()):
        written = [*filter(None, [cell_units[index]]), *_beside(cells, column, unit_columns)]
        unit, factor = _to_megawatts(cells, column, name, written, form.unit, hours)
        values[:, index] *= factor
        units.append(unit)
    lines = np.asarray(cells.numbers, dtype=np.intp)[rows, None]
    if not isinstance(times, Times):
        _refuse_total(values[rows], f"{cells.origin}, {cells.counted_in} {lines[-1, 0]}")
    unused = [at for at in spare if at not in unit_columns and (cells.header[at] or any(cells.texts(at)))]
    if unused:
        warnings.append(f"{cells.origin}: columns not used: {listing(map(cells.title, unused))}.")
    kept = times.take(rows) if isinstance(times, Times) else times
    powers = {cells.title(at): _is_zero(cells, at) for at in unused if _holds_values(cells, at)}
    table = PowerTable(cells.origin, tuple(column_of), values[rows], units, lines, cells.counted_in)
    return replace(table, warnings=tuple(warnings), _times=kept, _clash=clash, unused=powers)


def _holds_values(cells: Cells, column: int) -> bool:
    """Numbers that are neither the table's total nor the row numbers that pandas writes first."""
    title = set(words(cells.header[column]))
    is_total = title & _TOTALS and title <= _TOTALS | _OF_A_TOTAL
    return not is_total and bool(column or cells.header[column]) and _holds_numbers(cells, column)


def _is_zero(cells: Cells, column: int) -> bool:
    return not any(re.search("[1-9]", cell_text(cell).partition("e")[0]) for cell in cells.columns[column])


def _beside(cells: Cells, column: int, unit_columns: list[int]) -> list[str]:
    """The units in a column of their own: the next one to the right, or else the last to the left."""
    for unit_column in [at for at in unit_columns if at > column][:1] or unit_columns[-1:]:
        texts = cells.texts(unit_column)
        if odd := [text for text in dict.fromkeys(texts) if text and not _is_unit(text)]:
            place = cells.place(unit_column, texts.index(odd[0]))
            raise InputError(f"{place}: '{odd[0][:40]}' is no unit of power or energy.")
        return [text for text in dict.fromkeys(texts) if text]
    return []


def _clash(cells: Cells, times: Times, rows: Ints, spare: list[int]) -> InputError | None:
    """The error for two rows with one time, if there are any. Its advice depends on how they differ."""
    order = rows[np.argsort(times.instants[rows], kind="stable")]
    if not len(twice := np.flatnonzero(np.diff(times.instants[order]).astype(np.int64) == 0)):
        return None
    first, second = order[twice[0] : twice[0] + 2].tolist()
    advice = "Keep one row for each time."
    differ = [at for at in spare if cells.columns[at][first] != cells.columns[at][second]]
    differ.sort(key=lambda at: (looks_numeric(cells.first(at)), len(set(cells.columns[at]))))
    if differ and times.take(rows).repeat:
        key, text = toml_value(cells.key(differ[0])), toml_value(cell_text(cells.columns[differ[0]][first]))
        advice = (
            f"They differ in column {cells.title(differ[0])}. If that names the farm, set `farm_column = {key}` "
            f"under [uncertainty], or keep some rows with `where = {{{key} = {text}}}`. If it is part of the time, "
            "list it with the date in `time_column`."
        )
    elif times.utc is None and not times.take(rows).repeat:
        advice = (
            "If the clocks went back then, name the zone under [uncertainty], such as "
            '`time_zone = "Europe/Berlin"`. If not, delete one of the rows.'
        )
    return InputError(
        f"{cells.origin}, {cells.counted_in} {cells.numbers[second]}: the time {times.clock[second].item()} is also "
        f"that of {cells.counted_in} {cells.numbers[first]}. {advice}"
    )


def _refuse_marks(values: Floats, place: Callable[[int], str]) -> None:
    """Refuse a likely mark for missing data, such as -999, that is far from the column's other values or recurs."""
    is_nines = np.isin(np.abs(values).round(2), _NINES.round(2))
    if not is_nines.any():
        return
    others, counts = np.unique(values[~is_nines & ~np.isnan(values) & (values != 0)], return_counts=True)
    for mark, count in zip(*np.unique(values[is_nines], return_counts=True), strict=True):
        # 99 or 999 may well be the full output of a plant.
        is_low = mark < 2 * others.min(initial=0) and len(values) > 1
        is_high = mark >= 999 and len(others) >= 10 and mark > 1.2 * others.max() > 0
        recurs = not 0 < mark < 9999 and len(others) >= 10 and count > counts.max() + 1
        if is_low or is_high or recurs:
            raise Unsettled(
                f"{place(int((values == mark).argmax()))}: {mark:.12g} looks like a mark for missing data. If so, "
                f'set `missing = ["{mark:.12g}"]` and `skip_incomplete = true` under [uncertainty]; '
                "if not, `missing = []`.",
                {"missing": [f"{mark:.12g}"], "skip_incomplete": True},
            )


def complete_rows(empty: Bools, skip: bool, place: Place, warnings: list[str]) -> Ints:
    """The rows with no gap. Others are refused unless `skip`. `empty` is by row and column."""
    gaps = np.flatnonzero(empty.any(axis=1))
    if len(gaps):
        first = place(int(empty[gaps[0]].argmax()), int(gaps[0]))
        if len(gaps) == len(empty):
            raise InputError(
                f"{first}: has no value, and no row is complete. Check that the column is the right one. If its "
                "cells hold formulas, open the workbook and save it, so that it stores their values."
            )
        others = f" ({len(gaps):,} rows lack one)" if len(gaps) > 1 else ""
        if not skip:
            raise Unsettled(
                f"{first}: has no value{others}. Fill it in, or leave such rows out with "
                "`skip_incomplete = true` under [uncertainty].",
                {"skip_incomplete": True},
            )
        warnings.append(f"{first}: has no value{others}. Such rows are left out.")
    return np.flatnonzero(~empty.any(axis=1))


def _refuse_total(values: Floats, place: str) -> None:
    """Refuse an unlabelled total in the last row, which would pass for one more sample, and an extreme one."""
    sums = values[:-1].sum(axis=0)
    # One column may match by chance, so there the last value must also stand out.
    is_telling = np.count_nonzero(sums) > 1 or np.abs(sums).max() > np.abs(values[:-1]).max(initial=0)
    if len(values) > 5 and is_telling and np.allclose(values[-1], sums, rtol=1e-4, atol=1e-9):
        raise InputError(f"{place}: is the total of the rest. Delete it.")


def _is_unit(text: str) -> bool:
    return _UNIT.fullmatch(text.strip("()[] ")) is not None


def _to_megawatts(
    cells: Cells, column: int, name: str, written: list[str], key: str | None, hours: Callable[[], Floats | None]
) -> tuple[str | None, Floats | float]:
    """The column's unit as MW or pu, and the factor that leads there; None and 1 when none is stated.

    `written` has the units beside its values, and `hours` gives the length of each row.
    """
    place, header = f"{cells.origin}, column {cells.title(column)}", cells.header[column]
    in_header, doubts = _in_header(header, name)
    stated = {_plain(unit): unit for unit in [*written, *in_header, *_UNIT.findall(cells.below.get(column, ""))]}
    if not stated and not key:
        notes = [match[0] for match in _UNIT.finditer(cells.notes) if not _follows_number(match)]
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


def _row_hours(times: Times) -> Floats | None:
    if times.lengths is not None:
        return times.lengths / 3600
    seconds = times.instants[~np.isnat(times.instants)].astype(np.int64)
    if len(seconds) < 2:
        return None
    return np.full(len(times.clock), even_step(seconds, times.origin, "turning energy into power") / 3600)


def _in_header(header: str, name: str) -> tuple[list[str], list[str]]:
    """The unit that a header plainly states, and what else in it bears on the unit."""
    if loose(header) == loose(name):
        # A name is no unit, as in "KW Nord", unless it brackets one, speaks of energy or ends in kW.
        matches = [each for each in _UNIT.finditer(header) if _is_bracketed(each) or _plain(each[0]).endswith("h")]
        if not matches and re.search(r"(?<!\d)[ _]kW$", header):
            return ["kW"], []
        return [each[0] for each in matches if not _follows_number(each) or each.end() == len(header)][-1:], []
    header = re.sub(rf"(?i)^{re.escape(name)}(?![^\W\d_])", "x", header)
    matches = list(_UNIT.finditer(header))
    plain = [each for each in matches if _is_bracketed(each)] or [each for each in matches if not _follows_number(each)]
    if len({_plain(each[0]) for each in plain}) == 1 and not _NO_POWER.search(header):
        return [plain[0][0]], []
    return [], _NO_POWER.findall(header) + [each[0] for each in matches] + _ENERGY.findall(header)


def _is_bracketed(match: re.Match[str]) -> bool:
    return match.string[: match.start()].rstrip().removesuffix("in").rstrip().endswith(("(", "["))


def _follows_number(match: re.Match[str]) -> bool:
    return _AFTER_NUMBER.search(match.string[max(match.start() - 20, 0) : match.start()]) is not None


def _plain(unit: str) -> str:
    unit = re.sub(r"[ ._·()\[\]-]|(?<=watt)s(?!t)|(?<=hour)s|(?<=stunde)n|(?<=wh)rs?", "", unit.casefold())
    for long, short in _SPELLED.items():
        unit = unit.replace(long, short)
    return unit
