"""A RAW file as powerio parses it, and as records by section: to count what powerio returns, and read what it omits."""

import io
import json
import re
from itertools import zip_longest
from typing import Any

from pscopf.io.inspection import Inspection
from pscopf.plugins import import_extra

Row = dict[str, Any]  # of powerio's tables
FIRST_STAR = 1_000_001  # PSS/E's own bus numbers have six digits
VERSIONS = range(32, 36)
_SECTIONS = (
    *("system-wide", "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"),
    *("transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
)
_FULL_NAMES = {"switching device": "system switching device", "transfer": "inter-area transfer"}
_END = re.compile(r"\s*0\s*(?:$|,\s*$|[/A-Za-z])")
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(?:,|(/.*)|$)?""")
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-(?=\d)")
_NO_LIMIT = "9999"


def split_fields(line: str) -> list[str]:
    """A line's fields, with their quotes. An omitted one is empty."""
    return [field for field, _ in _FIELD.findall(line.rstrip())[:-1]]


def unquoted(field: str) -> str:
    return field.strip("'\"").strip()


class Records:
    """The text of a RAW file, by section. Lines are given by their position."""

    def __init__(self, inspection: Inspection, text: str) -> None:
        lines = text.split("\n")
        header = next((at for at, line in enumerate(lines) if _has_data(line)), 0)
        fields = split_fields(lines[header])
        version = fields[2].partition(".")[0] if len(fields) > 2 else ""
        if version not in map(str, VERSIONS):
            problem = f"gives the version {version[:20]}" if version.isdigit() else "gives no version"
            inspection.fail(f"line {header + 1} {problem}. Save the case from PSS/E as a RAW file of version 32 to 35.")
        data = [at for at in range(header + 3, len(lines)) if _has_data(lines[at])]
        names = [name for name in _SECTIONS if name != "switching device" or int(version) >= 34]
        if int(version) < 34 or (data and re.match(r"\s*[1-9]", lines[data[0]])):
            names.remove("system-wide")
        sections, ends = {name: list[int]() for name in _SECTIONS}, dict[str, int]()
        for at in data:
            if lines[at].strip().upper() == "Q" or len(ends) == len(names):
                break
            if _END.match(lines[at]):
                ends[names[len(ends)]] = at
            else:
                sections[names[len(ends)]].append(at)
        else:
            if "switched shunt" not in ends:
                inspection.fail(
                    f"the file ends in its {names[len(ends)]} data, so it may be cut short. If it is whole, end it "
                    "with a line that holds Q."
                )
        self.inspection, self.lines, self.version, self._header = inspection, lines, int(version), header
        self.sections = sections  # the positions in `lines` of each section's data
        self.ends = ends  # and of the line that closes it

    def fields(self, at: int, count: int) -> list[str]:
        """The first fields of a line, without quotes."""
        return ([unquoted(field) for field in split_fields(self.lines[at])] + [""] * count)[:count]

    def numbers(self, at: int, *defaults: float) -> list[float]:
        """The first fields of a line as numbers. A field whose default is NaN is skipped, and may be text."""
        try:
            pairs = zip(self.fields(at, len(defaults)), defaults, strict=True)
            return [float(field) if field and default == default else default for field, default in pairs]
        except ValueError as error:
            self.inspection.fail(f"line {at + 1}: {str(error)[:80]}. Give a number.")

    def records(self, section: str) -> list[list[int]]:
        """The lines of each record."""
        lines, records, start = self.sections[section], [], 0
        while start < len(lines):
            length = self._length(section, lines[start])
            if not 0 < length <= len(lines) - start:
                problem = f"this {section} record lacks some of its lines. Add them."
                self.inspection.fail(f"line {lines[start] + 1}: {problem}")
            records.append(lines[start : start + length])
            start += length
        return records

    def _length(self, section: str, first: int) -> int:
        if section == "transformer":
            return 4 if self.fields(first, 3)[2] in ("", "0") else 5
        if section == "multi-terminal DC":
            counts = self.fields(first, 4)[1:]
            return 1 + sum(map(int, counts)) if all(count.isdecimal() for count in counts) else 0
        return 3 if section in ("two-terminal DC", "VSC DC") else 1

    def header(self) -> list[float]:
        """IC, SBASE, REV, XFRRAT and NXFRAT."""
        return self.numbers(self._header, 0, 0, 0, 0, 0)

    def generator_column(self, name: str) -> int:
        """The position of a generator's field. Version 35 puts the regulated node ahead of these."""
        return {"STAT": 14, "PT": 16, "PB": 17}[name] + (self.version >= 35)

    def parsed(self) -> tuple[Any, dict[str, Any]]:
        """Mended first, since powerio refuses the minus of a metered end, and misreads some omitted fields."""
        lines = list(self.lines)

        def fill(at: int, defaults: dict[int, str]) -> None:
            pairs = zip_longest(split_fields(lines[at]), (defaults.get(n, "") for n in range(max(defaults) + 1)))
            lines[at] = ",".join(field or other or "" for field, other in pairs)

        for section, at in self.ends.items():  # powerio knows a section only by the comment on the line before it
            if "END OF" not in lines[at].upper():
                lines[at] = f"0 / END OF {_FULL_NAMES.get(section, section).upper()} DATA"
        for at in self.sections["branch"]:
            lines[at] = _METERED_END.sub(r"\1", lines[at])
        limits = {4: _NO_LIMIT, 5: f"-{_NO_LIMIT}"}
        limits |= {self.generator_column("PT"): _NO_LIMIT, self.generator_column("PB"): f"-{_NO_LIMIT}"}
        for at in self.sections["generator"]:
            fill(at, limits)
        for at in self.sections["bus"]:
            fill(at, {4: "1", 5: "1"})  # area and zone
        # After a leading comma, powerio would take every field one place early.
        if any(lines[at].lstrip().startswith(",") for at in self.sections["transformer"]):
            kv = {bus: base for bus, _, base in (self.fields(at, 3) for at in self.sections["bus"])}
            for first, impedances, *windings in self.records("transformer"):
                *buses, _, ratio_code = self.fields(first, 5)
                fill(impedances, {0: "0"})
                for bus, at in zip(buses, windings, strict=False):
                    fill(at, {0: kv.get(bus, "") if ratio_code == "2" else "1"})
        return parse(self.inspection, "\n".join(lines), "psse")


def _has_data(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("@!", "/"))


def parse(inspection: Inspection, text: str, kind: str) -> tuple[Any, dict[str, Any]]:
    """powerio's module, with its `diagnostics`, and its JSON tables, which alone hold circuits and `.mon` rules."""
    powerio = import_extra("powerio", "psse", f"{inspection.source}: reading a PSS/E file")
    try:
        module = powerio.parse(io.StringIO(text), format=kind)
        return module, json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        reason = str(error).rpartition("read error: ")[2][:300]
        inspection.fail(f"powerio cannot read it ({reason}). Correct that, or save the file again from PSS/E.")
