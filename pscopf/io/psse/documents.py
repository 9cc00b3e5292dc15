"""Parsing with powerio, into the plain tables of its JSON form."""

import io
import json
from typing import Any

from pscopf.extras import import_extra
from pscopf.io.inspection import Inspection


def parse(inspection: Inspection, text: str, kind: str) -> tuple[Any, dict[str, Any]]:
    """The module, with its `value` and `diagnostics`, and its tables. Only those hold circuits and `.mon` rules."""
    powerio = import_extra("powerio", "psse", f"{inspection.source}: reading a PSS/E file")
    try:
        module = powerio.parse(io.StringIO(text), format=kind)
        return module, json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        reason = str(error).rpartition("read error: ")[2][:300]
        inspection.fail(f"powerio cannot read it ({reason}). Correct that, or save the file again from PSS/E.")
