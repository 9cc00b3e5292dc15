"""The user's own grid behind a result: opened for the AC check, changed into a copy, and read back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import InputError, listing
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.grid.network import Network, labels
from pscopf.io.assembly.plants import Plants
from pscopf.io.cases import POWSYBL, PYTHON, Format, format_of_file, format_of_object, read_case, read_grid
from pscopf.io.electrical import Electrical, ElectricalCase
from pscopf.io.files import LIBRARIES, Reading, case_path
from pscopf.io.inspection import Inspection
from pscopf.study.schema import NetworkSettings, Study

_OTHER_GRID = "is not as in the grid that this result was found on. Give that grid, or solve again."
_DC_ONLY = (
    "A pscopf.Grid or a result's network holds only the DC model, so it has no AC check and no copy in a tool's form. "
    "Give the same grid as a file or a tool's network, with grid=."
)
LOSSES_ZEROED = "its losses are 0 in the copy, as they were in the study."
LOSSES_MOVED = "has a new load in the copy, for the change in a link's losses, which the study held fixed."

NEGLIGIBLE = 1e-9  # MW, or degrees
_ROUNDING = 2e-3  # of a rating; UCTE keeps whole amperes


@dataclass(frozen=True, eq=False, kw_only=True)
class Original(Reading):
    """The user's grid, read again. Its `inspection` collects the findings about the copy."""

    format: Format
    inspection: Inspection
    settings: NetworkSettings
    path: Path | None  # None for a network object

    def electrical(self) -> Electrical:
        if isinstance(self.case, ElectricalCase) and self.case.electrical:
            return self.case.electrical
        with np.errstate(all="ignore"):
            return self.format.module("electrical").read_electrical(self.inspection, self)

    def farm_units(self, study: Study) -> dict[str, str]:
        """By farm, the label of the grid's unit that it stands for. Farms that the study adds are absent."""
        try:
            return {label: label for label in self.case.network.farms.label} | Plants(self.case, study).unit_labels
        except InputError as error:
            self.inspection.fail(f"{str(error).partition(':')[0]}: {_OTHER_GRID}")


def owner_of(grid: Any) -> tuple[Format, Path | None]:
    """The format of a file or a network object, and the file's path."""
    if not isinstance(grid, str | os.PathLike):
        if (format := format_of_object(grid)) is PYTHON:
            raise InputError(_DC_ONLY)
        if format:
            return format, None
        raise InputError(f"grid: a {type(grid).__name__} object is not a grid. Give a file or a network.")
    if not os.path.exists(path := case_path(os.fspath(grid))):
        raise InputError(
            f"{grid}: the grid is not here, and a stored result keeps only its name. Give it with --grid FILE, or in "
            "Python with grid=."
        )
    return format_of_file(path), path


def open_original(study: Study, network: Network, grid: Any = None, time: Any = None) -> Original:
    """`grid` stands in for the study's `network.case`. It must be the grid that `network` was made from.

    Of CGMES files with several scenario times, only `time` is read.
    """
    if isinstance(grid, str | os.PathLike):
        grid = os.fspath(grid)
        if not os.path.exists(grid) and grid.partition(":")[0].lower() not in LIBRARIES:
            raise InputError(f"{grid}: there is no such file. Give the grid that the result was found on.")
    settings = study.network if grid is None else study.network.model_copy(update={"case": grid})
    format, path = owner_of(settings.case)
    reading = read_grid(settings.model_copy(update={"second_opinion": "off"}), str(time))
    # A new inspection, since the reader's findings were reported when the study was read.
    inspection = Inspection(settings.case if path else network.name)
    _require_same(inspection, reading.case, network)
    settings = settings.model_copy(update={"snapshot": reading.snapshot})
    return Original(**vars(reading), format=format, inspection=inspection, settings=settings, path=path)


def _require_same(inspection: Inspection, case: Case, used: Network) -> None:
    buses = labels(case.network.buses.label), labels(used.buses.label)
    if not np.array_equal(*buses):
        inspection.fail(f"bus {listing(sorted({*buses[0]} ^ {*buses[1]})) or 'order'}: {_OTHER_GRID}")
    at = pd.Index(case.network.lines.label).get_indexer(pd.Index(used.lines.label))
    inspection.refuse("line", used.lines.label[at < 0], _OTHER_GRID)
    lines = case.network.lines.take(at)
    same_ends = (lines.from_bus == used.lines.from_bus) & (lines.to_bus == used.lines.to_bus)
    same_susceptance = np.isclose(lines.susceptance, used.lines.susceptance, rtol=1e-9, atol=0)
    varies_by_tap = np.isin(lines.label, [*case.taps])
    inspection.refuse("line", used.lines.label[~(same_ends & (same_susceptance | varies_by_tap))], _OTHER_GRID)


@dataclass(frozen=True, eq=False)
class Changes:
    """What one period of a result changes in the user's grid. Buses are given by label.

    In `units` and `links`, a row that is `new` is one that the study added.
    """

    # Every unit of the case, and the study's farms and stores: bus, on, new, is_farm, power, minimum, maximum;
    # cap, which is NaN for all but a farm that has one; highest, which is the cap or else the maximum; and starts.
    units: pd.DataFrame
    links: pd.DataFrame  # start, end, on, new, power, minimum, maximum
    load: pd.Series  # the MW to add to each bus's load, where that changes
    added_shift: pd.Series  # the degrees to add to each line's shift, where that changes
    taps: dict[str, float]  # the file's own tap that gives the new shift, where the study stands on whole taps
    lines_off: list[str]
    area: pd.Series  # by bus

    def slack_candidates(self) -> pd.DataFrame:
        """The units that run, with their `area`; the largest first, and farms last."""
        running = self.units[self.units["on"]].sort_values(["is_farm", "maximum"], ascending=[True, False])
        return running.assign(area=self.area[running["bus"]].to_numpy())

    def supplied_buses(self) -> list[str]:
        """The buses of the slack candidates, in their order, and then the ends of the links in service."""
        links = self.links[self.links["on"]]
        return [*self.slack_candidates()["bus"], *links["start"], *links["end"]]


def free_name(wanted: str, taken: set[str]) -> str:
    """The wanted name, with a number added if it is in `taken`. The result is added to `taken`."""
    name = next(name for name in (wanted, *(f"{wanted} {n}" for n in range(2, len(taken) + 3))) if name not in taken)
    taken.add(name)
    return name


def load_factors(change: pd.Series, bus: pd.Series, power: pd.Series) -> tuple[pd.Series, pd.Series]:
    """What each of the grid's loads is multiplied by, and the MW left for new loads at buses that had none."""
    total = power.groupby(bus).sum().reindex(change.index, fill_value=0.0)
    scalable = total.abs() > NEGLIGIBLE
    return bus.map(1 + change[scalable] / total[scalable]).astype(float).fillna(1.0), change[~scalable]


def review_copy(original: Original, copy: Path, target: Path) -> None:
    """Read a written copy back, and report where it is not the grid that the result was found on.

    `copy` is where the file for `target` can be read.
    """
    inspection = Inspection(str(target), original.inspection.findings)
    settings = original.settings.model_copy(update={"case": str(copy), "snapshot": None, "wind_carriers": ()})
    if settings.second_opinion == "off" and original.format is not POWSYBL:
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
    if not original.format.holds_periods:  # or its ratings may vary from one to the next
        before, after = _ratings(original.case).align(_ratings(case), join="inner")
        changed = ~np.isclose(before, after, rtol=_ROUNDING).all(axis=1)
        lost = np.isinf(after["rating"]) & np.isfinite(before["rating"])
        for lines, problem in ((lost, "has no rating"), (changed & ~lost, "has other ratings")):
            inspection.warn(Code.COPY, "line", before.index[lines], f"{problem} in the copy. A .xiidm file keeps them.")


def _ratings(case: Case) -> pd.DataFrame:
    """The ratings by line identifier, since a copy may give its lines new labels."""
    lines = case.network.lines
    aliases = reversed(list(case.aliases.get("line", {}).items()))  # a line's own identifier comes first
    identifiers = {labels[0]: key for key, labels in aliases if len(labels) == 1}
    index = [identifiers.get(label, label) for label in lines.label]
    return pd.DataFrame({name: getattr(lines, name) for name in ("rating", "rating_b", "rating_c")}, index)
