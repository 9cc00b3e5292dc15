"""pypowsybl's lines, transformers, tie lines and boundary lines, in per unit and with their ratings."""

from typing import Any

import numpy as np
import pandas as pd

from pscopf.io.components import BASE_MVA
from pscopf.io.powsybl.limits import RATINGS, SIDES


def read_branches(network: Any, kv: pd.Series, limits: pd.DataFrame) -> pd.DataFrame:
    """Indexed by identifier; a winding's has #1, #2 or #3 added. `kv` is by voltage level."""
    boundary = network.get_boundary_lines(all_attributes=True)
    parts = [
        _lines(network.get_lines(), kv),
        _transformers(network.get_2_windings_transformers(all_attributes=True), kv),
        *(_windings(network.get_3_windings_transformers(all_attributes=True), side, kv) for side in SIDES),
        _boundary_lines(boundary[~boundary["paired"]], kv),
        _tie_lines(network.get_tie_lines(), boundary, kv),
    ]
    branches = pd.concat([part for part in parts if len(part)] or parts[:1])
    branches = branches.join(_shift_ranges(network, branches["x"]))
    ends = [_ratings(limits, branches, end) for end in "12"]
    for name in RATINGS:
        branches[name] = np.fmin(ends[0][name], ends[1][name])
    branches["by_current"] = np.where(branches["rating"] == ends[0]["rating"], *(end["by_current"] for end in ends))
    return branches


def _per_unit(table: pd.DataFrame, **parts: Any) -> pd.DataFrame:
    """From an ideal ratio at the start, then ohms and siemens.

    `owner1` and `side1`, and the same for the other end, say whose limits hold there.
    """
    given = {"ratio": 1.0, "shift": 0.0, "y1": 0j, "y2": 0j, "owner1": table.index, "owner2": table.index}
    frame = pd.DataFrame(given | {"side1": "ONE", "side2": "TWO", "name": table["name"]} | parts, index=table.index)
    ohms = frame["kv2"] ** 2 / BASE_MVA
    return frame.assign(
        r=frame["r"] / ohms,
        x=frame["x"] / ohms,
        tap=frame["kv2"] / (frame["ratio"] * frame["kv1"]),
        from_shunt=frame["y1"] * ohms,
        to_shunt=frame["y2"] * ohms,
    )


def _ends(table: pd.DataFrame, kv: pd.Series) -> dict[str, Any]:
    levels = {f"kv{end}": table[f"voltage_level{end}_id"].map(kv).astype(float) for end in "12"}
    return {"start": table["bus1_id"], "end": table["bus2_id"], **levels}


def _lines(lines: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    shunts = {f"y{end}": lines[f"g{end}"] + 1j * lines[f"b{end}"] for end in "12"}
    return _per_unit(lines, **_ends(lines, kv), r=lines["r"], x=lines["x"], **shunts)


def _at_tap(table: pd.DataFrame, side: str = "") -> dict[str, Any]:
    r, x, g, b = (table[f"{name}{side}_at_current_tap"] for name in "rxgb")
    return {"r": r, "x": x, "y1": g + 1j * b, "ratio": table[f"rho{side}"], "shift": 0 - table[f"alpha{side}"]}


def _transformers(table: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    return _per_unit(table, **_ends(table, kv), **_at_tap(table))


def _windings(table: pd.DataFrame, side: str, kv: pd.Series) -> pd.DataFrame:
    """Each runs to the star point, which carries the transformer's identifier."""
    ends = {"start": table[f"bus{side}_id"], "end": table.index, "side1": SIDES[side], "owner2": ""}
    levels = {"kv1": table[f"voltage_level{side}_id"].map(kv).astype(float), "kv2": table["rated_u0"]}
    legs = _per_unit(table, **ends, **levels, **_at_tap(table, side))
    return legs.assign(name=[name and f"{name}#{side}" for name in legs["name"]]).add_suffix(f"#{side}", axis=0)


def _boundary_lines(table: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    """Each runs to a boundary point, which carries the line's identifier."""
    level = table["voltage_level_id"].map(kv).astype(float)
    ends = {"start": table["bus_id"], "end": table.index, "kv1": level, "kv2": level, "side1": "NONE", "owner2": ""}
    return _per_unit(table, **ends, r=table["r"], x=table["x"], y1=table["g"] + 1j * table["b"])


def _tie_lines(ties: pd.DataFrame, boundary: pd.DataFrame, kv: pd.Series) -> pd.DataFrame:
    first, second = (boundary.loc[ties[f"boundary_line{end}_id"]].set_axis(ties.index) for end in "12")
    parts = {"start": first["bus_id"], "end": second["bus_id"], **{name: first[name] + second[name] for name in "rx"}}
    for end, half in (("1", first), ("2", second)):
        parts[f"kv{end}"] = half["voltage_level_id"].map(kv).astype(float)
        parts[f"y{end}"] = half["g"] + 1j * half["b"]
        parts |= {f"owner{end}": ties[f"boundary_line{end}_id"], f"side{end}": "NONE"}
    return _per_unit(ties, **parts)


def tap_steps(network: Any) -> pd.DataFrame:
    """The steps of the phase tap changers that can move on load, each with the identifier of its `branch`."""
    changers, steps = (
        network.get_phase_tap_changers().reset_index(),
        network.get_phase_tap_changer_steps().reset_index(),
    )
    steps = steps.merge(changers[["id", "side", "tap", "oltc"]], on=["id", "side"])
    endings = {name: f"#{side}" for side, name in SIDES.items()}
    return steps.assign(
        branch=[key + endings.get(side, "") for key, side in zip(steps["id"], steps["side"], strict=True)]
    )


def _shift_ranges(network: Any, reactance: pd.Series) -> pd.DataFrame:
    """A step's ratio counts in its reactance, as it does in a DC power flow."""
    steps, by_tap = tap_steps(network), {}
    steps = steps.assign(factor=(1 + steps["x"] / 100) / steps["rho"], degrees=0 - steps["alpha"])
    for key, taps in steps.sort_values("degrees").groupby("branch"):
        if np.ptp(taps["factor"]) > 0:
            present = taps["factor"][taps["position"] == taps["tap"]].item()
            by_tap[key] = tuple(zip(taps["degrees"], reactance[key] * taps["factor"] / present, strict=True))
    angles = steps[steps["oltc"].astype(bool)].groupby("branch")["degrees"]
    ranges = {"least_shift": angles.min(), "most_shift": angles.max()}
    return pd.DataFrame(ranges | {"reactance_by_tap": pd.Series(by_tap, dtype=object)})


def _ratings(limits: pd.DataFrame, branches: pd.DataFrame, end: str) -> pd.DataFrame:
    """The tightest limits at one end, in MW. Amperes count at the nominal voltage."""
    wanted = pd.DataFrame(
        {"element_id": branches[f"owner{end}"], "side": branches[f"side{end}"], "kv": branches[f"kv{end}"]}
    )
    keys = {"element_id": object, "side": object}
    found = wanted.rename_axis("branch").reset_index().astype(keys).merge(limits.astype(keys), on=list(keys))
    found["by_current"] = found["type"] == "CURRENT"
    found[RATINGS] = found[RATINGS].mul(np.where(found["by_current"], np.sqrt(3) * found["kv"] / 1000, 1), axis=0)
    grouped = found.sort_values("rating").groupby("branch")
    tightest = grouped[RATINGS].min().reindex(branches.index).astype(float)
    return tightest.assign(by_current=grouped["by_current"].first().reindex(branches.index, fill_value=False))
