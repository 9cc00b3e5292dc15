"""What PyPSA's own AC power flow uses of a network."""

from typing import Any

import numpy as np
import pandas as pd

from pscopf.grid.case import Case
from pscopf.io.components import BASE_MVA, Components, quiet
from pscopf.io.electrical import Electrical, by_circuit
from pscopf.io.files import Reading
from pscopf.io.inspection import Inspection
from pscopf.io.pypsa.snapshots import Snapshots, branch_keys, choose_snapshots


def pypsa_copy(network: Any) -> Any:
    """A copy, by way of netCDF for a solved network, which PyPSA's own `copy` refuses."""
    import pypsa

    with quiet("pypsa"), pypsa.option_context("general.allow_network_requests", False):
        try:
            return network.copy()
        except ValueError:
            copy = pypsa.Network()
            copy.import_from_netcdf(network.export_to_netcdf())
            return copy


def read_electrical(inspection: Inspection, reading: Reading) -> Electrical:
    network, case = pypsa_copy(reading.native), reading.case
    with quiet("pypsa"):
        network.calculate_dependent_values()
    chosen = choose_snapshots(inspection, network, reading.snapshot)
    now = Snapshots(inspection, network, chosen.positions[:1])
    table, loads, shunts = now.every("Bus"), now.active("Load"), now.active("ShuntImpedance")

    def total(parts: Components, column: str) -> Any:
        return np.bincount(parts.rows_in(table, "bus"), -parts.number("sign") * parts.number(column, 0), len(table))

    columns = {"load": total(loads, "p_set"), "reactive_load": total(loads, "q_set")}
    columns |= {"susceptance": total(shunts, "b_pu")} | dict.fromkeys(("conductance", "shunt"), total(shunts, "g_pu"))
    columns |= {"lowest": table.number("v_mag_pu_min", np.nan), "highest": table.number("v_mag_pu_max", np.nan)}
    lines = now.active("Line")
    lines = lines.take(table.text("carrier")[lines.rows_in(table, "bus0")] != "DC")
    branches = pd.concat([_branches(lines), _branches(now.active("Transformer"))])
    circuits = by_circuit(branches, case.network.lines, branch_keys(network, case))
    sources = [_sources(now.every(kind), table, case) for kind in ("Generator", "StorageUnit")]
    notes = ("reactive set-points are those of the first snapshot, and loads keep its power factor.",)
    buses = pd.DataFrame(columns, table.label)
    return Electrical(buses, circuits, pd.concat(sources), notes if chosen.are_several else ())


def _branches(table: Components) -> pd.DataFrame:
    """PyPSA's per unit is on 1 MVA. A tap on the second side is moved to the first."""
    ratio = table.number("tap_ratio", 1)
    ratio = np.where(ratio == 0, 1, ratio)
    second = np.where(table.number("tap_side", 0) == 1, ratio, 1)
    scale = BASE_MVA * second**2
    shunt = (table.number("g_pu", 0) + 1j * table.number("b_pu", 0)) / 2 / scale
    series = {"r": table.number("r_pu", 0) * scale, "x": table.number("x_pu", 0) * scale, "tap": ratio / second**2}
    return pd.DataFrame(series | {"from_shunt": shunt, "to_shunt": shunt}, table.key)


def _sources(table: Components, buses: Components, case: Case) -> pd.DataFrame:
    label = np.where(pd.Index(table.key).isin(case.network.generators.label), table.key, table.label)
    voltage = buses.number("v_mag_pu_set", 1)[table.rows_in(buses, "bus")]
    voltage = np.where(np.isin(table.text("control"), ("PV", "Slack")), voltage, np.nan)
    reactive = table.number("q_set", 0) * table.number("sign")
    place = {"owner": "generator:" + label, "bus": table.text("bus")}
    return pd.DataFrame(place).assign(reactive=reactive, voltage=voltage)
