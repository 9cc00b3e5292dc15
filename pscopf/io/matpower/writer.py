"""A MATPOWER case with the result in it, as a dictionary of its fields, and as a `.m` or `.mat` file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.io.matpower.tables import BUS_TYPES, COST_MODELS, LAYOUTS, CaseTable
from pscopf.io.originals import LOSSES_ZEROED, Changes, Original

SUFFIXES = (".m", ".mat")
# The last column of each table that is data. Those after it hold an earlier solution.
_TABLES = {"bus": "VMIN", "gen": "APF", "branch": "ANGMAX", "dcline": "LOSS1"}
_FULL_TURN = 360


def updated(original: Original, changes: Changes) -> dict[str, Any]:
    base = float(original.native["baseMVA"].item())
    fields = original.native | {"version": "2", "baseMVA": base}
    if original.case.network.buses.label.dtype == object:
        original.inspection.fail("MATPOWER's power flow knows no DC grid, so a case that has one is not written back.")
    bus, gen, branch, dcline = (_table(fields, name) for name in _TABLES)
    bus.index = bus["BUS_I"].astype(np.int64).astype(str)
    served = bus["PD"] + changes.load.reindex(bus.index, fill_value=0.0)
    bus["QD"] *= (served / bus["PD"]).where(bus["PD"] != 0, 1.0)
    bus["PD"] = served
    branch.loc[changes.added_shift.index, "SHIFT"] += changes.added_shift
    branch.loc[changes.lines_off, "BR_STATUS"] = 0
    lines = original.case.network.lines
    if np.isinf(lines.angle_min).all() and np.isinf(lines.angle_max).all():  # version 1 has flows there
        branch[["ANGMIN", "ANGMAX"]] = -_FULL_TURN, _FULL_TURN
    gen = _units(gen, changes.units, base)
    dcline = _links(original, dcline, changes.links, gen[gen["GEN_STATUS"] > 0].groupby("GEN_BUS")["VG"].last())
    _choose_references(bus, changes)
    for name, table in zip(_TABLES, (bus, gen, branch, dcline), strict=True):
        fields[name] = table.to_numpy(float, copy=True)
    _extend_others(fields, "gen", changes.units)
    _extend_others(fields, "dcline", changes.links)
    if dcline.empty:
        del fields["dcline"]
    return fields


def _table(fields: dict[str, Any], name: str) -> pd.DataFrame:
    table = CaseTable.read(Inspection(""), fields, name)
    columns = list(table.columns)[: table.columns[_TABLES[name]]]
    return pd.DataFrame({column: table[column] for column in columns}, table.label)


def _appended(table: pd.DataFrame, new: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    return pd.concat([table, pd.DataFrame(columns, new.index).reindex(columns=table.columns, fill_value=0.0)])


def _units(gen: pd.DataFrame, units: pd.DataFrame, base: float) -> pd.DataFrame:
    existing, new = units[~units["new"]], units[units["new"]]
    gen.loc[existing.index, ["PG", "GEN_STATUS"]] = existing[["power", "on"]].to_numpy(float)
    farms = existing[existing["is_farm"]]
    gen.loc[farms.index, "PMIN"], gen.loc[farms.index, "PMAX"] = 0.0, farms["highest"]
    # Every unit at a bus must name one voltage.
    voltage = new["bus"].astype(float).map(gen.groupby("GEN_BUS")["VG"].first()).fillna(1.0)
    output = {"PG": new["power"], "PMIN": new["minimum"], "PMAX": new["highest"]}
    return _appended(gen, new, GEN_BUS=new["bus"].astype(float), VG=voltage, MBASE=base, GEN_STATUS=1, **output)


def _links(original: Original, dcline: pd.DataFrame, links: pd.DataFrame, voltage: pd.Series) -> pd.DataFrame:
    """`voltage` is the units' set-point by bus. A link's end gets the same, since MATPOWER lets it overrule them."""
    existing, new = links[~links["new"]], links[links["new"]]
    lossy = existing.index[dcline.loc[existing.index, ["LOSS0", "LOSS1"]].any(axis=1)]
    original.inspection.warn(Code.COPY, "dcline", lossy, LOSSES_ZEROED)
    dcline.loc[existing.index, ["PF", "PT", "BR_STATUS"]] = existing[["power", "power", "on"]].to_numpy(float)
    dcline.loc[existing.index, ["LOSS0", "LOSS1"]] = 0.0
    ends = {"F_BUS": new["start"].astype(float), "T_BUS": new["end"].astype(float)}
    ends |= {"VF": ends["F_BUS"].map(voltage).fillna(1.0), "VT": ends["T_BUS"].map(voltage).fillna(1.0)}
    flows = {"PF": new["power"], "PT": new["power"], "PMIN": new["minimum"], "PMAX": new["maximum"]}
    return _appended(dcline, new, BR_STATUS=1, **ends, **flows)


def _choose_references(bus: pd.DataFrame, changes: Changes) -> None:
    """MATPOWER needs one reference bus in each area, at a unit or a link's end. A second would fix its angle too."""
    candidates = pd.Index([*changes.supplied_buses(), *changes.area.index]).unique()
    has_unit = candidates.isin(changes.slack_candidates()["bus"])
    was_reference = bus["BUS_TYPE"] == BUS_TYPES["REF"]
    ranked = candidates[np.argsort(~(has_unit & was_reference[candidates].to_numpy()), kind="stable")]
    bus.loc[was_reference, "BUS_TYPE"] = BUS_TYPES["PV"]
    bus.loc[changes.area[ranked].drop_duplicates().index, "BUS_TYPE"] = BUS_TYPES["REF"]


def _extend_others(fields: dict[str, Any], table: str, changes: pd.DataFrame) -> None:
    """The tables that have a row for each unit or link, such as its cost and name, get one for each new one."""
    names, rows = changes.index[changes["new"]], len(fields[table]) - changes["new"].sum()
    if names.empty:
        return
    if table == "gen" and not {"gen_name", "gen_names"} & set(fields):
        fields["gen_name"] = np.full((rows, 1), "", dtype=object)
    for name, values in list(fields.items()):
        if not name.startswith(table) or name == table or not isinstance(values, np.ndarray) or not values.size:
            continue
        if name.endswith("cost"):
            free = np.zeros((len(names), values.shape[1]))
            free[:, [0, 3]] = COST_MODELS["POLYNOMIAL"], 1
            blocks = np.split(values, 2) if len(values) == 2 * rows else [values[:rows]]
            fields[name] = np.vstack([part for block in blocks for part in (block, free)])
        elif len(values := values.T if values.shape == (1, rows) else values) == rows:
            more = np.full((len(names), values.shape[1]), "" if values.dtype == object else 0, values.dtype)
            if values.dtype == object:
                more[:, 0] = names if "name" in name else "unknown"
            fields[name] = np.vstack([values, more])


def save(original: Original, fields: dict[str, Any], scratch: Path, target: Path) -> None:
    if target.suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(scratch, {"mpc": _storable(fields)}, long_field_names=True)
        if "dcline" in fields:
            advice = "MATPOWER ignores the links in a .mat file until you call mpc = toggle_dcline(mpc, 'on')."
            original.inspection.note(Code.COPY, advice)
        return
    function = re.sub(r"\W", "_", target.stem, flags=re.ASCII)
    lines = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    lines += ["% A copy of a case with the set-points that pscopf found.", *_assignments("mpc", fields)]
    lines += ["mpc = toggle_dcline(mpc, 'on');"] if "dcline" in fields else []
    scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _storable(fields: dict[str, Any]) -> dict[str, Any]:
    """Without the values that the reader skipped, such as function handles."""
    plain = {name: value for name, value in fields.items() if isinstance(value, dict | str | float | np.ndarray)}
    return {name: _storable(value) if isinstance(value, dict) else value for name, value in plain.items()}


def _assignments(owner: str, fields: dict[str, Any]) -> Iterator[str]:
    for name, value in _storable(fields).items():
        if isinstance(value, dict):
            yield from _assignments(f"{owner}.{name}", value)
        elif re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            if owner == "mpc" and name in _TABLES:
                yield "%\t" + "\t".join(list(LAYOUTS[name][1])[: value.shape[1]])
            yield f"{owner}.{name} = {_literal(value)};"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return "'" + re.sub(r"[\r\n]", " ", value).replace("'", "''") + "'"
    if isinstance(value, float | int):
        return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
    if not isinstance(value, np.ndarray):
        return "[]"
    if value.size == 1 and value.dtype != object:
        return _literal(value.item())
    opening, closing = "{}" if value.dtype == object else "[]"
    rows = ("\t" + "\t".join(map(_literal, row)) + ";\n" for row in np.atleast_2d(value).tolist() if row)
    return f"{opening}\n{''.join(rows)}{closing}"
