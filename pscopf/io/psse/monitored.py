"""A `.mon` file as monitored lines and interfaces."""

import re

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.psse.branches import Row
from pscopf.io.psse.documents import parse
from pscopf.io.psse.names import Branch, Names, Unresolved, as_written, with_named_scopes
from pscopf.study.operation import Interface

_SEVERAL_RATINGS = re.compile(
    r"(?im)^(\s*MONITOR\s+INTERFACE\s+(.+?))\s+RATINGS?\s+(\d+\.?\d*)((?:[ \t]+[\d.]+)*)[ \tMW]*$"
)
_EVERY_BRANCH = re.compile(r"(?i)MONITOR\s+ALL\s+(?:BRANCHES|LINES)")
# Whatever such a statement selects, monitoring every line covers it.
_ONLY_LINES = re.compile(r"(?i)MONITOR\s+(?:BRANCH|LINE|TIE|TRANSFORMER|BREAKER)")
_NAME = r"""('[^']*'|"[^"]*"|\S+)"""
_TIES_BETWEEN = re.compile(rf"(?i)MONITOR\s+TIES\s+FROM\s+(?:SUB)?SYSTEM\s+{_NAME}\s+TO\s+(?:SUB)?SYSTEM\s+{_NAME}")
_THREE_WINDING = re.compile(
    rf"(?i)MONITOR\s+(?:BRANCH|LINE)\s+FROM\s+BUS\s+(\d+)\s+TO\s+BUS\s+(\d+)\s+TO\s+BUS\s+(\d+)(?:\s+\w+\s+{_NAME})?"
)


def read_monitored(
    names: Names, inspection: Inspection, text: str
) -> tuple[tuple[str, ...] | None, tuple[Interface, ...]]:
    """The lines are None, for all, where a statement that may have meant more of them cannot be followed."""
    for found in _SEVERAL_RATINGS.finditer(text):
        if others := [float(word) for word in re.findall(r"\d+\.?\d*", found[4])]:
            is_tightest = all(float(found[3]) <= other for other in others if other)
            problem = "has several ratings, and the first holds in every state."
            inspection.warn(Code.LIST if is_tightest else Code.MONITOR_DROPPED, "interface", [found[2]], problem)
    _, tables = parse(inspection, _SEVERAL_RATINGS.sub(r"\1 RATING \3 MW", with_named_scopes(text)), "psse-mon")
    statements = tables.get("statements", [])
    branches, interfaces, absent, unknown = list[Branch](), list[Interface](), list[str](), list[str]()
    everything, may_hide_a_limit = False, False
    for statement in statements:
        kind = statement["kind"]
        try:
            if kind == "interface":
                interfaces += _interfaces(inspection, names, statement)
            elif kind == "branches_in_subsystem":
                branches += names.within(names.subsystem(statement["subsystem"]), statement["low_voltage_3w"])
            elif kind == "ties_from_subsystem":
                branches += names.ties(names.subsystem(statement["subsystem"]))
        except Unresolved as reason:
            unknown.append(str(reason))
        for entry in statement.get("branches", []) if kind == "branches" else ():
            branches += (named := names.circuits([entry["from"], entry["to"]], entry["circuit"]))
            if not named:
                absent.append("{from}-{to}-{circuit}".format(**entry))
    blocks = [
        line for statement in statements if statement["kind"] == "branches" for line in statement.get("retained", [])
    ]
    for line in (*blocks, *tables.get("retained", [])):
        words = line["text"].partition(" /")[0].strip()
        try:
            if _EVERY_BRANCH.fullmatch(words):
                everything = True
            elif not re.match(r"(?i)MONITOR\s+VOLTAGE|END$", words):
                branches += _kept_as_text(names, words, line)
        except Unresolved as reason:
            unknown.append(str(reason))
            may_hide_a_limit |= not (line in blocks or _ONLY_LINES.match(words))
    if re.search(r"(?im)^\s*MONITOR\s+VOLTAGE", text):
        inspection.note(
            Code.AC_DATA_DROPPED,
            "its voltage rules are not used. The AC check takes each bus's limits from the RAW file.",
        )
    inspection.warn(Code.MONITOR_DROPPED, "branch", absent, "is not in the case, so it is not monitored.")
    if unknown:
        code = Code.MONITOR_DROPPED if may_hide_a_limit else Code.LIST
        inspection.note(
            code, f"every line is monitored, since not all of the list can be followed: {listing(unknown)}."
        )
    elif not branches and not interfaces and not everything:
        inspection.fail("monitors no line and no interface of this case, so nothing could be overloaded. Check it.")
    lines = tuple(dict.fromkeys(line for branch in branches for line in branch.lines))
    return None if unknown or everything else lines, tuple(interfaces)


def _kept_as_text(names: Names, words: str, line: Row) -> list[Branch]:
    if found := _TIES_BETWEEN.fullmatch(words):
        return names.ties(names.subsystem(found[1]), names.subsystem(found[2]))
    if found := _THREE_WINDING.fullmatch(words):
        return [names.branch([int(bus) for bus in found.groups()[:3]], (found[4] or "1").strip("'\""))]
    problem = "is after the last END" if line["after_end"] else "is not understood"
    raise Unresolved(f"line {line['line']} ({as_written(words)}) {problem}")


def _interfaces(inspection: Inspection, names: Names, statement: Row) -> list[Interface]:
    """The rating holds in both directions, and after outages too. An interface of ours has one direction."""
    name, rating = statement["name"].strip() or "unnamed", statement.get("rating_mw")
    along, against = list[str](), list[str]()
    try:
        if not rating:
            raise Unresolved("it has no rating")
        for line in statement.get("retained", []):
            raise Unresolved(f"line {line['line']} ({as_written(line['text'])}) is not understood")
        for entry in statement.get("branches", []):
            branch = names.branch([entry["from"], entry["to"]], entry["circuit"])
            lines, is_forward = branch.lines, branch.buses[0] == entry["from"]
            if chain := branch.chain:  # its flow is one section's, which may be written the other way round
                section = chain.sections[chain.metered]
                lines = (section,) if section in lines else ()
                is_forward ^= names.starts[section] != chain.buses[chain.metered]
                if section in names.tapped:
                    inspection.note(
                        Code.LIST_GUESSED,
                        f"interface {name}: the sections of {branch.label} carry different flows, and that of "
                        f"{section} at its metered end is taken. Name one section.",
                    )
            (along if is_forward else against).extend(lines)
    except Unresolved as reason:
        inspection.note(Code.MONITOR_DROPPED, f"interface {name} is left out, since {reason}.")
        return []
    if not along and not against:
        inspection.note(Code.LIST, f"interface {name} is left out, since none of its lines is in service.")
        return []
    directions = {name: (along, against), f"{name} reversed": (against, along)}
    return [
        Interface(name=own, lines=tuple(lines), reversed=tuple(others), limit=rating, outage_limit=rating)
        for own, (lines, others) in directions.items()
    ]
