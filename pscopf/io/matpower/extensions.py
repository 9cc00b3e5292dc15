"""The fields of a case that change its optimum in other tools, and that pscopf does not model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pscopf.findings import Code
from pscopf.io.inspection import Inspection

# Without these the grid itself would be another one.
_THREE_PHASE = ("bus3p", "line3p", "xfmr3p", "load3p", "gen3p", "shunt3p", "buslink")
_IGNORED = {
    "user constraints": (Code.LIMIT_DROPPED, "A", "user_constraints", "userfcn"),
    "user costs": (Code.COST, "N", "Cw", "H"),
    "interface limits": (Code.LIMIT_DROPPED, "if"),
    "reserve requirements": (Code.GRID, "reserves"),
    "soft limits": (Code.GRID, "softlims"),
    "storage units": (Code.ELEMENT_DROPPED, "storage"),
    "switches": (Code.ELEMENT_DROPPED, "switch"),
    "candidate branches": (Code.GRID, "ne_branch", "busdc_ne", "convdc_ne", "branchdc_ne"),
    "units on DC buses": (Code.ELEMENT_DROPPED, "gendc"),
    "phase shifters in a table of their own": (Code.ELEMENT_DROPPED, "pst"),
    "time series": (Code.GRID, "time_series"),
}


def inspect_extensions(inspection: Inspection, fields: dict[str, Any]) -> None:
    if found := _present(fields, _THREE_PHASE):
        inspection.fail(f"the case has a three-phase network ({found}), which is not modelled. Remove these tables.")
    for meaning, (code, *names) in _IGNORED.items():
        if found := _present(fields, names):
            inspection.note(Code(code), f"the case has {meaning} ({found}), which are not modelled and are left out.")


def _present(fields: dict[str, Any], names: Sequence[str]) -> str:
    return ", ".join(f"`{name}`" for name in names if name in fields and np.size(fields[name]))
