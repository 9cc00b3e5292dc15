"""The user's own grid behind a result: opened for the AC check, changed into a copy, and read back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Network, labels
from pscopf.io.cases import read_case
from pscopf.io.electrical import Electrical, ElectricalCase
from pscopf.io.files import LIBRARIES, find_library_case, is_powsybl
from pscopf.io.inspection import Inspection
from pscopf.io.reactances import with_workable_reactances
from pscopf.study.schema import NetworkSettings, Study

Owner = Literal["MATPOWER", "PyPSA", "pandapower", "pypowsybl", "PSS/E"]

_PACKAGES: dict[str, Owner] = {"pypsa": "PyPSA", "pandapower": "pandapower", "pypowsybl": "pypowsybl"}
_SUFFIXES: dict[str, Owner] = {".nc": "PyPSA", ".nc4": "PyPSA", ".json": "pandapower", ".raw": "PSS/E"}
_GIVE_IT = "Give it with --grid FILE, or in Python with grid=."

_OTHER_GRID = "is not as in the grid that this result was found on. Give that grid, or solve again."

NEGLIGIBLE = 1e-9  # MW, or degrees

_ROUNDING = 2e-3  # of a rating; UCTE keeps whole amperes


@dataclass(frozen=True, eq=False)
class Original:
    owner: Owner
    inspection: Inspection
    settings: NetworkSettings
    path: Path | None  # None for an object
    # The network object; for a file of MATPOWER or pandapower its tables, and for PSS/E nothing.
    native: Any
    case: Case

    def electrical(self) -> Electrical:
        with np.errstate(all="ignore"):
            if isinstance(self.case, ElectricalCase) and self.case.electrical:
                return self.case.electrical
            if self.owner == "PyPSA":
                from pscopf.io.pypsa.electrical import pypsa_electrical

                return pypsa_electrical(self.inspection, self.native, self.settings.snapshot, self.case)
            if self.owner == "pandapower":
                from pscopf.io.pandapower.electrical import pandapower_electrical

                return pandapower_electrical(self.inspection, self.native, self.case)
            from pscopf.io.matpower.electrical import matpower_electrical

            return matpower_electrical(self.inspection, self.native)

    def farm_units(self, study: Study) -> dict[str, str]:
        """By farm, the label of the grid's own unit that it is. The study's new farms are absent."""
        units, aliases = self.case.network.generators.join(self.case.idle), self.case.aliases.get("generator", {})
        known = dict(zip(units.name, units.label, strict=True)) | {name: own[0] for name, own in aliases.items() if own}
        known |= {label: label for label in units.label}
        named = {farm.name: str(farm.generator) for farm in study.wind if farm.generator is not None}
        self.inspection.refuse("generator", [word for word in named.values() if word not in known], _OTHER_GRID)
        return {label: label for label in self.case.network.farms.label} | {
            farm: known[word] for farm, word in named.items()
        }


def owner_of(source: Any) -> tuple[Owner, Path | None]:
    if not isinstance(source, str | os.PathLike):
        packages = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
        if owner := next((_PACKAGES[package] for package in packages if package in _PACKAGES), None):
            return owner, None
        raise InputError(f"grid: a {type(source).__name__} object is not a grid. Give a file or a network.")
    library, colon, name = os.fspath(source).partition(":")
    path = find_library_case(library.lower(), name) if colon and library.lower() in LIBRARIES else Path(source)
    if not os.path.exists(path):
        raise InputError(f"{source}: the grid is not here, and a stored result keeps only its name. {_GIVE_IT}")
    if is_powsybl(path):
        return "pypowsybl", path
    return "PyPSA" if path.is_dir() else _SUFFIXES.get(path.suffix.lower(), "MATPOWER"), path


def open_original(study: Study, network: Network, grid: Any = None, time: Any = None) -> Original:
    """`grid` stands in for the study's `network.case`. It must be the grid that `network` was made from.

    Of CGMES files with several scenario times, it holds the one that is `time`.
    """
    source = study.network.case if grid is None else grid
    if grid is not None and isinstance(grid, str | os.PathLike):
        source = os.fspath(grid)
        if not os.path.exists(source) and source.partition(":")[0].lower() not in LIBRARIES:
            raise InputError(f"{source}: there is no such file. Give the grid that the result was found on.")
    owner, path = owner_of(source)
    inspection = Inspection(source if path else network.name)
    native = source if path is None else None
    if path and owner == "PyPSA":
        from pscopf.io.pypsa.files import load_pypsa

        native = source = load_pypsa(inspection, path)
    settings = study.network.model_copy(update={"case": source, "second_opinion": "off"})
    if path and owner == "pypowsybl":
        from pscopf.io.powsybl.files import scenarios
        from pscopf.io.powsybl.reader import read_files

        if settings.snapshot is None and None not in scenarios(inspection, path):
            settings = settings.model_copy(update={"snapshot": str(time)})
        with np.errstate(all="ignore"):
            case, native = read_files(inspection, path, settings)
            case = with_workable_reactances(source, case)
    else:
        case = read_case(settings)
    if path and owner == "pandapower":
        from pscopf.io.pandapower.net import load_tables

        native = load_tables(inspection, path)
    elif path and owner == "MATPOWER":
        from pscopf.io.matpower.reader import m_fields, mat_fields

        native = (mat_fields if path.suffix.lower() == ".mat" else m_fields)(inspection, path)[0]
    # The reader's warnings were given when the study was read.
    inspection = Inspection(inspection.source)
    _require_same(inspection, case, network)
    settings = settings.model_copy(update={"second_opinion": study.network.second_opinion})
    return Original(owner, inspection, settings, path, native, case)


def _require_same(inspection: Inspection, case: Case, used: Network) -> None:
    own = case.network
    buses = labels(own.buses.label), labels(used.buses.label)
    if len(buses[0]) != len(buses[1]) or (buses[0] != buses[1]).any():
        inspection.fail(f"bus {listing(sorted({*buses[0]} ^ {*buses[1]})) or 'order'}: {_OTHER_GRID}")
    at = pd.Index(own.lines.label).get_indexer(pd.Index(used.lines.label))
    inspection.refuse("line", used.lines.label[at < 0], _OTHER_GRID)
    lines = own.lines.take(at)
    same = (lines.from_bus == used.lines.from_bus) & (lines.to_bus == used.lines.to_bus)
    same &= np.isclose(lines.susceptance, used.lines.susceptance, rtol=1e-9, atol=0) | np.isin(
        lines.label, [*case.taps]
    )
    inspection.refuse("line", used.lines.label[~same], _OTHER_GRID)


@dataclass(frozen=True, eq=False)
class Changes:
    """Buses are given by label. In `units` and `links`, a row that is `new` is one that the study added."""

    # Every unit of the case, and the study's farms and stores: bus, on, new, is_farm, power, minimum, maximum, and
    # cap, which is NaN for all but a farm that has one.
    units: pd.DataFrame
    links: pd.DataFrame  # start, end, on, new, power, minimum, maximum
    load: pd.Series  # the MW to add to each bus's load, where that changes
    turn: pd.Series  # the degrees to add to each line's shift, where that changes
    lines_off: list[str]
    area: pd.Series  # by bus

    def slack_candidates(self) -> pd.DataFrame:
        """The units that run, with their `area`; the largest first, and farms last."""
        running = self.units[self.units["on"]].sort_values(["is_farm", "maximum"], ascending=[True, False])
        return running.assign(area=self.area[running["bus"]].to_numpy())


def free_name(wanted: str, taken: set[str]) -> str:
    """The wanted name, numbered if need be. It is then taken."""
    name = next(name for name in (wanted, *(f"{wanted} {n}" for n in range(2, len(taken) + 3))) if name not in taken)
    taken.add(name)
    return name


def load_factors(change: pd.Series, bus: pd.Series, power: pd.Series) -> tuple[pd.Series, pd.Series]:
    """What each of the grid's loads is multiplied by, and the MW left for new loads at buses that had none."""
    total = power.groupby(bus).sum().reindex(change.index, fill_value=0.0)
    scalable = total.abs() > NEGLIGIBLE
    return bus.map(1 + change[scalable] / total[scalable]).astype(float).fillna(1.0), change[~scalable]


def review_copy(original: Original, copy: Path, target: Path) -> None:
    """`copy` is where the file for `target` can be read."""
    inspection = Inspection(str(target), original.inspection.findings)
    settings = original.settings.model_copy(update={"case": str(copy), "snapshot": None, "wind_carriers": ()})
    if settings.second_opinion == "off" and original.owner != "pypowsybl":
        return
    try:
        case = read_case(settings)
    except InputError as error:
        inspection.note(Code.COPY, f"cannot be read back ({str(error).removeprefix(f'{copy}: ')[:300]}).")
        return
    new = {Code.LIMIT_SET} - {finding.code for finding in original.case.findings}
    for finding in case.findings:
        if finding.code in (Code.FLOWS_DIFFER, *new):
            inspection.note(Code.COPY, finding.message.removeprefix(f"{copy}: "))
    if original.owner != "PyPSA":  # whose ratings may vary from one snapshot to the next
        before, after = _ratings(original.case).align(_ratings(case), join="inner")
        changed = ~np.isclose(before, after, rtol=_ROUNDING).all(axis=1)
        lost = np.isinf(after["rating"]) & np.isfinite(before["rating"])
        for lines, problem in ((lost, "has no rating"), (changed & ~lost, "has other ratings")):
            inspection.warn(Code.COPY, "line", before.index[lines], f"{problem} in the copy. A .xiidm file keeps them.")


def _ratings(case: Case) -> pd.DataFrame:
    """By identifier, since a copy may name its lines anew."""
    lines = case.network.lines
    aliases = reversed(list(case.aliases.get("line", {}).items()))  # a line's own identifier comes first
    identifiers = {labels[0]: key for key, labels in aliases if len(labels) == 1}
    index = [identifiers.get(label, label) for label in lines.label]
    return pd.DataFrame({name: getattr(lines, name) for name in ("rating", "rating_b", "rating_c")}, index)
