"""Reading a written copy back, to say where it is not the grid that the answer was found on."""

from pathlib import Path

import numpy as np
import pandas as pd

from pscopf.errors import InputError
from pscopf.findings import Code
from pscopf.grid.case import Case
from pscopf.io.cases import read_case
from pscopf.io.inspection import Inspection
from pscopf.io.originals import Original

_ROUNDING = 2e-3  # of a rating; UCTE keeps whole amperes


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
