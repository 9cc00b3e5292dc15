"""The text of a RAW file with the result in it. Every record that the result does not change stays as it is."""

from collections import Counter, defaultdict
from itertools import count
from pathlib import Path

import pandas as pd

from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.io.inspection import Inspection
from pscopf.io.originals import LOSSES_MOVED, Changes, Original, load_factors
from pscopf.io.psse.branches import branch_label, leg_labels, numbered
from pscopf.io.psse.reader import case_from_text, unit_labels
from pscopf.io.psse.records import FIRST_STAR, Records, split_fields, unquoted

SUFFIXES = (".raw",)
_LOAD_COLUMNS = (5, 6, 7, 8, 9, 10, 14, 15)  # constant power, current and admittance, and distributed generation
_WINDING_OUT = {"1": 4, "2": 2, "3": 3}  # the status that says so
_POWER_CONTROL = "2"


class _Text(Records):
    """Records that can be edited. New ones wait in `added`, by the line that closes their section."""

    def __init__(self, inspection: Inspection, text: str) -> None:
        super().__init__(inspection, text)
        self.added = defaultdict[int, list[str]](list)

    def put(self, line: int, column: int, value: float) -> None:
        fields = split_fields(self.lines[line])
        fields += [""] * (column + 1 - len(fields))
        fields[column] = f"{value:.12g}"
        self.lines[line] = ",".join(fields)

    def add(self, section: str, *fields: object) -> None:
        if section not in self.ends:
            self.inspection.fail(f"ends before its {section} data, which the copy needs. Save it again from PSS/E.")
        self.added[self.ends[section]].append(",".join(f"{f:.12g}" if isinstance(f, float) else str(f) for f in fields))

    def free_mark(self, section: str, bus: str) -> str:
        """An identifier that nothing of this section has at the bus."""
        if int(bus) >= FIRST_STAR:
            self.inspection.fail(f"bus {bus}: is a star point, where PSS/E can hold nothing. Use another bus.")
        lines = [*(self.lines[at] for at in self.sections[section]), *self.added[self.ends[section]]]
        candidates = (split_fields(line) for line in lines if line.lstrip().startswith(bus))
        taken = {unquoted(fields[1]) for fields in candidates if fields[0] == bus}
        return next(f"'{mark}'" for mark in count(1) if str(mark) not in taken)

    def __str__(self) -> str:
        return "\n".join(line for at, kept in enumerate(self.lines) for line in (*self.added.get(at, ()), kept))


def updated(original: Original, changes: Changes) -> str:
    case, inspection = original.case, original.inspection
    text = _Text(inspection, case.raw_text)
    _units(text, changes)
    _bus_types(text, changes)
    _loads(text, changes, pd.Series(case.network.buses.load, changes.area.index))
    _branches(text, changes)
    _links(text, changes, pd.Series(case.network.links.schedule, case.network.links.label))
    return _with_fixed_link_losses(inspection, str(text), case, changes)


def save(original: Original, text: str, scratch: Path, target: Path) -> None:
    scratch.write_text(text, encoding="utf-8")


def _units(text: _Text, changes: Changes) -> None:
    line = dict(zip(unit_labels(text), text.sections["generator"], strict=True))
    status, most, least = map(text.generator_column, ("STAT", "PT", "PB"))
    for label, unit in changes.units.iterrows():
        if unit["new"]:
            head = [unit["bus"], text.free_mark("generator", unit["bus"]), unit["power"], 0, 0, 0, 1, 0]
            head += [0] * (text.version >= 35) + [100, 0, 1, 0, 0, 1]
            text.add("generator", *head, 1, 100, unit["highest"], unit["minimum"], *[0] * (text.version >= 35), 1, 1)
            continue
        text.put(line[label], status, unit["on"])
        if unit["on"]:
            text.put(line[label], 2, unit["power"])
        if unit["is_farm"]:
            text.put(line[label], most, unit["highest"])
            text.put(line[label], least, 0)


def _bus_types(text: _Text, changes: Changes) -> None:
    """PSS/E uses a unit only at a bus of type 2 or 3, and each island needs a running unit at a bus of type 3."""
    running = changes.slack_candidates()
    line = {text.fields(at, 1)[0]: at for at in text.sections["bus"]}
    kind, supplied = {bus: text.fields(at, 4)[3] for bus, at in line.items()}, set(running["bus"])
    swings = [bus for bus in changes.area.index if kind.get(bus) == "3"]
    balanced = {changes.area[bus] for bus in swings if bus in supplied}
    promoted = running[~running["area"].isin(balanced)].drop_duplicates("area")["bus"].tolist()
    fed = set(running["area"])
    stranded = [bus for bus in swings if changes.area[bus] not in fed]
    wanted = {bus: 2 for bus in supplied if kind[bus] in ("", "1")}
    wanted |= {bus: 2 for bus in swings if bus not in supplied and bus not in stranded} | dict.fromkeys(promoted, 3)
    for bus, code in wanted.items():
        text.put(line[bus], 3, code)
    problem = "is the copy's swing bus, since no unit ran at one in its island."
    text.inspection.warn(Code.COPY, "bus", promoted, problem)
    problem = "is a swing bus, yet no unit runs in its island. Give it one before PSS/E solves the copy."
    text.inspection.warn(Code.COPY, "bus", stranded, problem)


def _loads(text: _Text, changes: Changes, bus_load: pd.Series) -> None:
    factor, added = load_factors(changes.load, pd.Series(bus_load.index, bus_load.index), bus_load)
    for at in text.sections["load"] if len(changes.load) else ():
        fields = text.fields(at, max(_LOAD_COLUMNS) + 1)
        if fields[2] != "0" and factor.get(fields[0], 1) != 1:
            for column in (column for column in _LOAD_COLUMNS if fields[column]):
                text.put(at, column, float(fields[column]) * factor[fields[0]])
    _add_loads(text, added)


def _add_loads(text: _Text, power: pd.Series) -> None:
    places = {fields[0]: fields[4:] for fields in (text.fields(at, 7) for at in text.sections["bus"])}
    for bus, megawatts in power.items():
        mark = text.free_mark("load", bus)
        area, zone, owner = (place or 1 for place in places[bus])
        text.add("load", bus, mark, 1, area, zone, megawatts, 0, 0, 0, 0, 0, owner, 1)


def _branches(text: _Text, changes: Changes) -> None:
    off, added_shift = set(changes.lines_off), changes.added_shift.to_dict()
    if not off and not added_shift:
        return
    uses = Counter[str]()

    def switch_off(section: str, status: int) -> None:
        for at in text.sections[section]:
            start, end, circuit = text.fields(at, 3)
            if numbered(branch_label(start, end.lstrip("-"), circuit.upper() or 1), uses) in off:
                text.put(at, status, 0)

    # In the reader's order, on which numbered labels depend.
    switch_off("branch", 13 if text.version < 34 else 23)
    for lines in text.records("transformer"):
        *buses, circuit = text.fields(lines[0], 4)
        whole = branch_label(*buses[: len(lines) - 2], circuit.upper() or 1)
        windings = {leg: leg[-1] for leg in leg_labels(whole)} if len(lines) == 5 else {numbered(whole, uses): "1"}
        for label, side in windings.items():
            if label in added_shift:
                at = lines[1 + int(side)]
                text.put(at, 2, text.numbers(at, 1, 0, 0)[2] + added_shift.pop(label))
        if lost := [side for label, side in windings.items() if label in off]:
            one_of_three = len(lost) == 1 and len(windings) == 3 and text.fields(lines[0], 12)[11] in ("", "1")
            text.put(lines[0], 11, _WINDING_OUT[lost[0]] if one_of_three else 0)
    switch_off("switching device", 16)
    text.inspection.refuse("line", list(added_shift), "is no transformer, so it has no angle in PSS/E. Make it one.")


def _links(text: _Text, changes: Changes, schedule: pd.Series) -> None:
    links = changes.links
    for section in ("two-terminal DC", "VSC DC"):
        for lines in text.records(section):
            if (label := text.fields(lines[0], 1)[0]) not in schedule.index:
                continue
            if not links.loc[label, "on"]:
                text.put(lines[0], 1, 0)
            elif section == "VSC DC" and abs(links.loc[label, "power"] - schedule[label]) > 1e-9:
                # The set-point is what the converter feeds into its bus.
                at_start = text.fields(lines[1], 2)[1] == _POWER_CONTROL
                text.put(lines[1 if at_start else 2], 3, links.loc[label, "power"] * (-1 if at_start else 1))
    for label, link in links[links["new"]].iterrows():
        name = "".join(letter for letter in label if letter not in "'\"" and letter.isprintable())[:12]
        text.add("VSC DC", f"'{name}'", 1, 0, 1, 1)
        # The first converter sets the MW, and the second holds 320 kV. Both are lossless, at a power factor of 1.
        regulated = [0, 0] if text.version >= 35 else [0]  # the bus, and from version 35 its node
        for bus, control, setting in ((link["start"], 2, -link["power"]), (link["end"], 1, 320)):
            text.add("VSC DC", bus, control, 2, setting, 1, 0, 0, 0, link["maximum"], 0, 1, 0, 0, *regulated, 100)


def _with_fixed_link_losses(inspection: Inspection, written: str, case: Case, changes: Changes) -> str:
    """Add loads that offset the change in the links' losses, which the study held fixed and PSS/E works out anew."""
    copy, links = case_from_text(Inspection(inspection.source), "", written).network, changes.links
    bus, power = copy.buses.label.astype(str), links["power"]  # which is 0 for a link that is off
    drawn = [  # as the study has it, less as the copy has it
        pd.Series(case.network.buses.shunt, changes.area.index),
        power.set_axis(links["start"]),
        -power.set_axis(links["end"]),
        pd.Series(-copy.buses.shunt, bus),
        pd.Series(-copy.links.schedule, bus[copy.links.from_bus]),
        pd.Series(copy.links.schedule, bus[copy.links.to_bus]),
    ]
    moved = pd.concat(drawn).groupby(level=0).sum()
    moved = moved[moved.abs() > 1e-7]
    inspection.warn(Code.COPY, "bus", moved.index, LOSSES_MOVED)
    text = _Text(inspection, written)
    _add_loads(text, moved)
    return str(text)
