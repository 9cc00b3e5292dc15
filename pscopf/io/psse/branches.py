"""A RAW file's lines, switching devices, transformers and DC lines, as rows of a bus-branch model."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pscopf.findings import Code
from pscopf.io.components import BASE_MVA
from pscopf.io.psse.records import FIRST_STAR, Records, Row
from pscopf.study.schema import MOST_TAPS

_SHIFTING = ("active_flow", "asymmetric_active_flow")
_SWITCH_REACTANCE = 1e-4  # PSS/E's default

# The usual figure for a line-commutated converter, whose firing angles are not solved for.
_MVAR_PER_MW = 0.5
_VOLTAGE_CONTROL, _POWER_CONTROL = 1, 2
_BY_POWER, _BY_CURRENT = 1, 2


def branch_label(*parts: object) -> str:
    """From the buses and the circuit, as in 101-102-1."""
    return "-".join(map(str, parts))


def numbered(label: str, uses: Counter[str]) -> str:
    """A repeated label gets a number, as in 101-102-1#2. Converted files often give two branches one circuit."""
    uses[label] += 1
    return label if uses[label] == 1 else f"{label}#{uses[label]}"


def three_winding(tables: Row) -> dict[int, Row]:
    """The three-winding transformers by the number of their star point, each with its `label`."""
    # powerio wraps a transformer that has a winding out of service.
    transformers = (each.get("value", each) for each in tables["transformers_3w"])
    return {
        star: each | {"label": branch_label(*(winding["bus"] for winding in each["windings"]), _circuit(each))}
        for star, each in enumerate(transformers, FIRST_STAR)
    }


def leg_labels(transformer: str) -> tuple[str, ...]:
    """The labels of the three lines that a three-winding transformer becomes."""
    return tuple(f"{transformer}#{side}" for side in "123")


def read_branches(records: Records, tables: Row) -> Iterator[Row]:
    """Each row's `by_current` follows the file's header, which says how its ratings are meant."""
    scale = BASE_MVA / tables["base_mva"]
    transformers_by_current, lines_by_current = (flag > 0 for flag in records.header()[3:])
    uses = Counter[str]()
    for branch in tables["branches"]:
        row, by_current = _two_ended(branch, scale), transformers_by_current if branch["tap"] else lines_by_current
        yield row | {"label": numbered(row["label"], uses), "by_current": by_current}
    for switch in tables["switches"]:
        row = _switch(switch, scale)
        yield row | {"label": numbered(row["label"], uses), "by_current": lines_by_current}
    for star, transformer in three_winding(tables).items():
        for leg in _legs(transformer, star, scale):
            yield leg | {"by_current": transformers_by_current}


def _circuit(element: Row) -> str:
    return str(element["extras"].get("id", "1")).strip().upper()


def _row(start: int, end: int, circuit: str, ratings: Any) -> Row:
    named = dict(zip(("rating", "rating_b", "rating_c"), (rating or np.nan for rating in ratings), strict=True))
    return {"label": branch_label(start, end, circuit), "start": start, "end": end, "circuit": circuit, **named}


def _winding(winding: Row, impedance: complex, correction: Row | None) -> Row:
    """The tap, the angle with its range, and the impedance as corrected for where they stand."""
    tap, shift, control = winding["tap"] or 1.0, winding["shift"], winding.get("control") or {}
    row: Row = {"tap": tap, "shift": shift}
    if correction:
        points = sorted(correction["points"], key=lambda point: point["value"])
        values = [point["value"] for point in points]
        factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
        reactances, is_by_angle = [(impedance * factor).imag for factor in factors], correction["variable"] == "angle"
        if is_by_angle and len(set(reactances)) > 1:
            row["reactance_by_shift"] = tuple(zip(values, reactances, strict=True))
        impedance *= complex(np.interp(shift if is_by_angle else tap, values, factors))
    row |= {"r": impedance.real, "x": impedance.imag}
    if control.get("mode") in _SHIFTING:
        row |= {"least_shift": control["tap_min"], "most_shift": control["tap_max"]}
        row["is_asymmetric"] = control["mode"] == _SHIFTING[1]
        if 1 < (count := control["ntp"]) <= MOST_TAPS:
            row["tap_table"] = tuple(enumerate(np.linspace(control["tap_min"], control["tap_max"], count), start=1))
    return row


def _two_ended(branch: Row, scale: float) -> Row:
    shunts = branch.get("charging") or {"g_fr": 0, "b_fr": branch["b"] / 2, "g_to": 0, "b_to": branch["b"] / 2}
    return {
        **_row(branch["from"], branch["to"], _circuit(branch), (branch[f"rate_{set}"] for set in "abc")),
        **_winding(branch, complex(branch["r"], branch["x"]) * scale, branch["extras"].get("impedance_correction")),
        "name": branch.get("name") or "",
        "on": branch["in_service"],
        "from_shunt": complex(shunts["g_fr"], shunts["b_fr"]) / scale,
        "to_shunt": complex(shunts["g_to"], shunts["b_to"]) / scale,
        "later_ratings": [each["rate_mva"] for each in branch.get("rating_sets") or ()],
        # The MW of a line's shunts. A transformer's conductance is its iron losses, and does not count.
        "drawn": 0 if branch["tap"] else (abs(shunts["g_fr"]) + abs(shunts["g_to"])) / scale * BASE_MVA,
    }


def _switch(switch: Row, scale: float) -> Row:
    extras = switch["extras"]
    ratings = switch["thermal_rating"], extras.get("psse_rate2"), extras.get("psse_rate3")
    return {
        **_row(switch["from"], switch["to"], str(extras.get("psse_ckt", "1")).strip().upper(), ratings),
        "name": extras.get("psse_name", ""),
        "on": switch["closed"],
        "later_ratings": [extras.get(f"psse_rate{number}", 0) for number in range(4, 13)],
        "x": extras.get("psse_xpu", _SWITCH_REACTANCE) * scale,
    }


def _legs(transformer: Row, star: int, scale: float) -> Iterator[Row]:
    extras = transformer["extras"]
    z12, z23, z31 = (complex(pair["r"], pair["x"]) * scale for pair in transformer["z"])
    impedances = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    magnetising = complex(transformer["mag_g"], transformer["mag_b"]) / scale
    for side, winding in enumerate(transformer["windings"]):
        yield {
            **_row(winding["bus"], star, _circuit(transformer), (winding[f"rate_{set}"] for set in "abc")),
            **_winding(winding, impedances[side], extras.get("impedance_correction", [None] * 3)[side]),
            "label": leg_labels(transformer["label"])[side],
            "name": transformer.get("name") or "",
            "on": transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[side],
            "later_ratings": [each["rate_mva"] for each in extras.get("winding_rating_sets", [()] * 3)[side]],
            "from_shunt": magnetising * winding["tap"] ** 2 if side == 0 else 0j,
        }


@dataclass(frozen=True)
class Branch:
    """What a list can name: a line, a transformer, or a multi-section line, which is a chain switched as one."""

    label: str
    buses: tuple[int, ...]  # its ends
    lines: tuple[str, ...]
    inner: tuple[int, ...] = ()  # de-energised with it: its star point, or the buses that only the chain reaches
    # Of a multi-section line, such as 101-102-&1:
    spellings: tuple[str, ...] = ()  # from either end, and with # before the circuit
    between: tuple[int, ...] = ()  # the buses on the way
    metered: tuple[str, bool] | None = None  # the section at its metered end, and whether that runs the same way

    @property
    def elements(self) -> list[str]:
        """What its outage loses, inner buses included: left as islands, `islanding = "skip"` would skip the outage."""
        lines = self.lines if len(self.buses) == 2 else ()
        return [f"line:{label}" for label in lines] + [f"bus:{bus}" for bus in self.inner if self.lines]


def read_stars(tables: Row) -> list[Branch]:
    return [
        Branch(each["label"], tuple(winding["bus"] for winding in each["windings"]), leg_labels(each["label"]), (star,))
        for star, each in three_winding(tables).items()
    ]


def read_multi_sections(records: Records, branches: Iterable[Row]) -> list[Branch]:
    at_bus = defaultdict[int, list[Row]](list)
    for branch in branches:
        at_bus[branch["start"]].append(branch)
        at_bus[branch["end"]].append(branch)
    chains, broken = list[Branch](), list[str]()
    for at in records.sections["multi-section line"]:
        start, end, circuit, metered, *between = records.fields(at, 13)
        circuit, words = circuit.upper() or "&1", [start, *(bus for bus in between if bus not in ("", "0")), end]
        buses = tuple(int(word) if word.isdecimal() else 0 for word in (word.lstrip("-") for word in words))
        steps = [[row for row in at_bus[a] if {row["start"], row["end"]} == {a, b}] for a, b in pairwise(buses)]
        if any(len(step) != 1 for step in steps):
            broken.append(branch_label(start, words[-1].lstrip("-"), circuit))
            continue
        ends, sections = (buses[0], buses[-1]), tuple(row["label"] for [row] in steps)
        names = tuple(f"{branch_label(*pair)}{mark}{circuit}" for mark in "-#" for pair in (ends, ends[::-1]))
        inner = tuple(bus for bus in buses[1:-1] if len(at_bus[bus]) == 2)
        step = len(steps) - 1 if metered not in ("", "0", "1") or end.startswith("-") else 0
        meter = sections[step], steps[step][0]["start"] == buses[step]
        chains.append(Branch(names[0], ends, sections, inner, names, buses[1:-1], meter))
    problem = "exactly one branch must join each of its buses to the next. Correct that, or no list can name it."
    records.inspection.warn(Code.GRID, "multi-section line", broken, problem)
    return chains


def read_links(records: Records, tables: Row) -> Iterator[tuple[Row, list[Row]]]:
    """Each DC line, with its two converters as sources of reactive power."""
    for link, lines in zip(tables["hvdc"], records.records("two-terminal DC"), strict=True):
        # powerio's limits are made up from the set-point, so they are not taken.
        label = records.fields(lines[0], 1)[0]
        row = {"label": label, "start": link["from"], "end": link["to"]}
        converters = [{"owner": f"hvdc:{label}", "bus": link[end], "absorbs": _MVAR_PER_MW} for end in ("from", "to")]
        yield row | _line_commutated(records, label, lines), converters
    kv = {bus["id"]: bus["base_kv"] for bus in tables["buses"]}
    for lines in records.records("VSC DC"):
        yield _voltage_source_link(records, lines, kv)


def _line_commutated(records: Records, label: str, lines: list[int]) -> Row:
    """A two-terminal line's flow and losses. The inverter is at VSCHD less current × RCOMP, which powerio omits."""
    _, mode, ohms, order, kv, least_kv, compounding = records.numbers(lines[0], np.nan, 0, 0, 0, 0, 0, 0)
    if not mode:
        return {"on": False}
    # An order in MW holds at the rectifier, or if negative at the inverter: |order| = current · (kv + rise · current).
    rise = ohms * (order > 0) - compounding
    square = kv**2 + 4 * rise * abs(order)
    if not (kv > 0 and ((mode == _BY_POWER and square >= 0) or (mode == _BY_CURRENT and order >= 0))):
        problem = "MDC, SETVL and VSCHD give it no DC current, so it is taken as lossless. Correct them."
        records.inspection.warn(Code.VALUE_GUESSED, "DC line", [label], problem)
        return {"on": True, "schedule": order * kv / 1000 if mode == _BY_CURRENT else abs(order), "loss": 0.0}
    kiloamps = order / 1000 if mode == _BY_CURRENT else 2 * abs(order) / (kv + square**0.5)
    sent = order if mode == _BY_POWER and order > 0 else kiloamps * (kv + (ohms - compounding) * kiloamps)
    if mode == _BY_POWER and kv - compounding * kiloamps < least_kv:  # below VCMOD it holds a current
        kiloamps = abs(order) / kv
        sent = kiloamps * (kv + (ohms - compounding) * kiloamps)
    converters = (records.numbers(line, np.nan, 0, np.nan, np.nan, 0) for line in lines[1:])
    commutating = sum(2 * bridges * each for _, bridges, _, _, each in converters)
    return {"on": True, "schedule": sent, "loss": (ohms + commutating) * kiloamps**2}


def _voltage_source_link(records: Records, lines: list[int], kv: dict[int, float]) -> tuple[Row, list[Row]]:
    """A VSC line, which powerio leaves out. Its losses are the converters' and those of the DC current."""
    label, (_, status, ohms) = records.fields(lines[0], 1)[0], records.numbers(lines[0], np.nan, 1, 0)
    ends = [records.numbers(line, 0, 0, 1, 0, 1, 0, 0, 0, 0, 0, 1, 9999, -9999) for line in lines[1:]]
    bus, control, mode, dc_set, ac_set, fixed_kw, kw_per_amp, least_kw, mva, amps, _, most, least = np.array(ends).T
    if not np.isfinite(bus).all():
        records.inspection.fail(f"line {lines[0] + 1}: a converter's bus is not a number. Correct it.")
    row = {"label": label, "start": int(bus[0]), "end": int(bus[1]), "on": bool(status and control.all())}
    if not row["on"]:
        return row, []
    if sorted(control) != [_VOLTAGE_CONTROL, _POWER_CONTROL] or not dc_set[control.argmin()] > 0:
        records.inspection.fail(
            f"line {lines[0] + 1}: one converter of {label} must hold a DC voltage above 0, and the other the MW. "
            "Correct their TYPE and DCSET."
        )
    side = int(control.argmax())
    fed, kiloamps = dc_set[side], abs(dc_set[side]) / dc_set[1 - side]
    loss = ohms * kiloamps**2 + np.maximum(fixed_kw + kw_per_amp * 1000 * kiloamps, least_kw).sum() / 1000
    sent = fed + loss if fed > 0 else -fed
    row |= {"schedule": sent if (fed > 0) == (side == 1) else -sent, "loss": loss}
    rating = np.append(mva, 3**0.5 * amps / 1000 * [kv.get(int(end), 0) for end in bus])
    if (rating > 0).any():
        # Where the receiving end is set at its rating, the sending end passes that by the losses.
        limit = rating[rating > 0].min()
        limit = max(limit, sent) if abs(fed) <= limit else limit
        row |= {"minimum": -limit, "maximum": limit}
    converters = []
    for end in range(2):
        holding = {"voltage": ac_set[end], "least": least[end], "most": most[end]}
        by_factor = {"absorbs": -np.tan(np.arccos(np.clip(ac_set[end], -1, 1)))}
        place = {"owner": f"hvdc:{label}", "bus": int(bus[end])}
        converters.append(place | (holding if mode[end] == _VOLTAGE_CONTROL else by_factor))
    is_remote = [records.fields(lines[1 + end], 14)[13] not in ("", "0", f"{bus[end]:.0f}") for end in range(2)]
    if ((mode == _VOLTAGE_CONTROL) & is_remote).any():
        problem = "a converter regulates another bus, and in the AC check holds its own at that voltage."
        records.inspection.warn(Code.AC_DATA_DROPPED, "DC line", [label], problem)
    return row, converters
