"""The columns of a MATPOWER case that only an AC power flow uses."""

from typing import Any

import numpy as np
import pandas as pd

from pscopf.io.components import BASE_MVA
from pscopf.io.electrical import Electrical
from pscopf.io.files import Reading
from pscopf.io.inspection import Inspection
from pscopf.io.matpower.tables import BUS_TYPES, GRID_TABLES, CaseTable

_BUS = {"load": "PD", "reactive_load": "QD", "conductance": "GS", "shunt": "GS", "susceptance": "BS"}


def read_electrical(inspection: Inspection, reading: Reading) -> Electrical:
    fields = reading.native
    bus, gen, branch, dcline = (CaseTable.read(inspection, fields, name) for name in GRID_TABLES)
    bus, scale = bus.take(bus["BUS_TYPE"] != BUS_TYPES["NONE"]), BASE_MVA / float(fields["baseMVA"].item())
    buses = pd.DataFrame({name: bus.finite(column) for name, column in _BUS.items()}, bus["BUS_I"].astype(np.int64))
    buses = buses.assign(lowest=_unless_zero(bus["VMIN"]), highest=_unless_zero(bus["VMAX"]))
    branch = branch.take(branch["BR_STATUS"] != 0)
    charging = 0.5j * branch.finite("BR_B") / scale
    series = {"r": branch.finite("BR_R") * scale, "x": branch["BR_X"] * scale, "tap": _unless_zero(branch["TAP"])}
    branches = pd.DataFrame(series | {"from_shunt": charging, "to_shunt": charging}, branch.label)
    holding = bus["BUS_I"][np.isin(bus["BUS_TYPE"], (BUS_TYPES["PV"], BUS_TYPES["REF"]))]
    units = _sources("generator", gen, "GEN_BUS", "VG", "QG", "QMIN", "QMAX")
    units["voltage"] = units["voltage"].where(np.isin(gen["GEN_BUS"], holding))
    ends = [
        _sources("hvdc", dcline, f"{end}_BUS", *(name + end for name in ("V", "Q", "QMIN", "QMAX"))) for end in "FT"
    ]
    return Electrical(buses, branches, pd.concat([units, *ends]) if len(dcline) else units)


def _unless_zero(values: Any) -> Any:
    return np.where(values == 0, np.nan, values)


def _sources(kind: str, table: CaseTable, bus: str, voltage: str, *columns: str) -> pd.DataFrame:
    reactive = {name: table[column] for name, column in zip(("reactive", "least", "most"), columns, strict=True)}
    place = {"owner": f"{kind}:" + table.label, "bus": table[bus].astype(np.int64)}
    return pd.DataFrame(place | reactive).assign(voltage=_unless_zero(table[voltage]))
