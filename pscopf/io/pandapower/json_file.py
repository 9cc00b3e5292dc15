"""The tables of a file from `pandapower.to_json`.

pandapower's own loader imports the modules and builds the classes that a file names. This one takes the file
as plain data, so a file cannot run code.
"""

import json
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.grid.network import labels
from pscopf.io.case_text import read_case_text
from pscopf.io.inspection import Inspection
from pscopf.io.pandapower.net import require_version_2

_WRITE_AGAIN = "Write it again with pandapower.to_json."


def load_tables(inspection: Inspection, path: Path) -> dict[str, Any]:
    document = _parse(inspection, read_case_text(inspection, path), "the file")
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        document = _parse(inspection, document.get("_object"), "the network")
    if isinstance(document, dict) and "bus" in document:
        require_version_2(inspection, document)
    if not isinstance(document, dict) or not _is_table(document.get("bus")):
        inspection.fail("is not a pandapower network. JSON is read only as pandapower.to_json writes it.")
    return {
        name: _table(inspection, name, entry) if _is_table(entry) else entry
        for name, entry in document.items()
        if not name.startswith(("res_", "_")) and not _has_levels(entry)
    }


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _has_levels(entry: Any) -> bool:
    """Users keep data of their own in tables with several index levels. No component's table has them."""
    return _is_table(entry) and bool(entry.get("is_multiindex") or entry.get("is_multicolumn"))


def _parse(inspection: Inspection, text: Any, what: str) -> Any:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except RecursionError:
        inspection.fail(f"{what} is nested too deeply. {_WRITE_AGAIN}")
    except ValueError as error:
        inspection.fail(f"{what} is not valid JSON ({str(error)[:120]}). {_WRITE_AGAIN}")


def _table(inspection: Inspection, name: str, entry: dict[str, Any]) -> pd.DataFrame:
    match _parse(inspection, entry.get("_object"), f"the table `{name}`"):
        case {"columns": list(columns), "index": list(index), "data": list(rows)}:
            widths = [len(row) if isinstance(row, list) else None for row in rows]
            if widths == [len(columns)] * len(index):
                cells = np.fromiter(chain.from_iterable(rows), dtype=object).reshape(len(rows), len(columns))
                return pd.DataFrame(cells, labels(index), labels(columns), dtype=object)
    inspection.fail(f"the table `{name}` is damaged. {_WRITE_AGAIN}")
