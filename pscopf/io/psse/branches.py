"""A RAW file's lines, switching devices and transformers, as rows of a bus-branch model."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from pscopf.io.components import BASE_MVA
from pscopf.io.psse.records import Records

Row = dict[str, Any]

FIRST_STAR = 1_000_001  # PSS/E's own bus numbers have six digits
_SHIFTING = ("active_flow", "asymmetric_active_flow")
_SWITCH_REACTANCE = 1e-4  # PSS/E's default


def branch_label(*parts: object) -> str:
    """From the buses and the circuit, as in 101-102-1."""
    return "-".join(map(str, parts))


def numbered(label: str, uses: Counter[str]) -> str:
    """Converters often give a line and a transformer beside it one circuit. The second is then 101-102-1#2."""
    uses[label] += 1
    return label if uses[label] == 1 else f"{label}#{uses[label]}"


def three_winding(tables: Row) -> list[Row]:
    """powerio wraps a transformer that has a winding out of service."""
    return [transformer.get("value", transformer) for transformer in tables["transformers_3w"]]


def transformer_label(transformer: Row) -> str:
    return branch_label(*(winding["bus"] for winding in transformer["windings"]), _circuit(transformer))


def read_branches(records: Records, tables: Row) -> Iterator[Row]:
    """Each row's `by_current` follows the file's header, which says how its ratings are meant."""
    scale = BASE_MVA / tables["base_mva"]
    transformers_by_current, lines_by_current = (flag > 0 for flag in records.header()[3:])
    uses = Counter[str]()
    for branch in tables["branches"]:
        by_current = transformers_by_current if branch["tap"] else lines_by_current
        row = _two_ended(branch, scale)
        yield row | {"label": numbered(row["label"], uses), "by_current": by_current}
    for switch in tables["switches"]:
        row = _switch(switch, scale)
        yield row | {"label": numbered(row["label"], uses), "by_current": lines_by_current}
    for star, transformer in enumerate(three_winding(tables), FIRST_STAR):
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
        factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
        where = shift if correction["variable"] == "angle" else tap
        curve = tuple(
            (point["value"], (impedance * factor).imag) for point, factor in zip(points, factors, strict=True)
        )
        if correction["variable"] == "angle" and len({x for _, x in curve}) > 1:
            row["reactance_by_shift"] = curve
        impedance *= complex(np.interp(where, [point["value"] for point in points], factors))
    row |= {"r": impedance.real, "x": impedance.imag}
    if control.get("mode") in _SHIFTING:
        row |= {"least_shift": control["tap_min"], "most_shift": control["tap_max"]}
        row["is_asymmetric"] = control["mode"] == _SHIFTING[1]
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
        # A transformer's are its iron losses.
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
            "label": f"{transformer_label(transformer)}#{side + 1}",
            "name": transformer.get("name") or "",
            "on": transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[side],
            "later_ratings": [each["rate_mva"] for each in extras.get("winding_rating_sets", [()] * 3)[side]],
            "from_shunt": magnetising * winding["tap"] ** 2 if side == 0 else 0j,
        }
