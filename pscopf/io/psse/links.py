"""A RAW file's DC lines. Each gives its link, and the two converters as sources of reactive power."""

from collections.abc import Iterator

import numpy as np

from pscopf.findings import Code
from pscopf.io.psse.branches import Row
from pscopf.io.psse.records import Records

# The usual figure for a line-commutated converter, whose firing angles are not solved for.
_MVAR_PER_MW = 0.5
_VOLTAGE_CONTROL, _POWER_CONTROL = 1, 2
_BY_POWER, _BY_CURRENT = 1, 2


def read_links(records: Records, tables: Row) -> Iterator[tuple[Row, list[Row]]]:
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
    """The inverter's DC voltage is VSCHD less the current times RCOMP, which powerio leaves out."""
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
    """powerio leaves these out. The losses are the converters' fixed ones and those of the DC current."""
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
    regulated = (records.fields(line, 14)[13] for line in lines[1:])
    if any(
        m == _VOLTAGE_CONTROL and far not in ("", "0", f"{b:.0f}")
        for m, far, b in zip(mode, regulated, bus, strict=True)
    ):
        problem = "a converter regulates another bus, and in the AC check holds its own at that voltage."
        records.inspection.warn(Code.AC_DATA_DROPPED, "DC line", [label], problem)
    converters = [
        {"owner": f"hvdc:{label}", "bus": int(bus[end])}
        | (
            {"voltage": ac_set[end], "least": least[end], "most": most[end]}
            if mode[end] == _VOLTAGE_CONTROL
            else {"absorbs": -np.tan(np.arccos(np.clip(ac_set[end], -1, 1)))}
        )
        for end in range(2)
    ]
    return row, converters
