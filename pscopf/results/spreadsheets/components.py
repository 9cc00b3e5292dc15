"""One period's tables that have a row for each component."""

from typing import Any

import numpy as np

from pscopf.results.answer import Answer

Table = dict[str, Any]  # header: values


def found(answer: Answer, missing: Any = np.nan, **variables: str) -> Table:
    """Columns from the answer's data, by header."""
    data = answer.data
    return {header: data[name].values if name in data else missing for header, name in variables.items()}


def generators(answer: Answer) -> Table:
    units = answer.network.generators
    return {
        "generator": units.label,
        "name": units.name,
        "bus": answer.network.buses.label[units.bus],
        "minimum_mw": units.minimum,
        "maximum_mw": units.maximum,
        **found(
            answer,
            dispatch_mw="dispatch",
            reserve_up_mw="reserve_up",
            reserve_up_outage="reserve_up_outage",
            reserve_down_mw="reserve_down",
            reserve_down_outage="reserve_down_outage",
            wind_share="share",
        ),
        "schedule_mw": units.schedule,
    }


def _branches(answer: Answer, header: str, group: Any) -> Table:
    bus = answer.network.buses.label
    return {header: group.label, "name": group.name, "from_bus": bus[group.from_bus], "to_bus": bus[group.to_bus]}


def lines(answer: Answer) -> Table:
    own = answer.network.lines
    return {
        **_branches(answer, "line", own),
        "rating_mw": own.rating,
        **found(answer, flow_mw="flow", worst_flow_mw="worst_flow", loading="loading", loading_outage="loading_outage"),
        **found(answer, immediate_loading="immediate_loading"),
        "monitored": own.monitored,
    }


def links(answer: Answer) -> Table:
    links = answer.network.links
    limits = {"minimum_mw": links.minimum, "maximum_mw": links.maximum}
    return _branches(answer, "hvdc", links) | limits | found(answer, setpoint_mw="setpoint")


def buses(answer: Answer) -> Table:
    buses = answer.network.buses
    prices = found(answer, price="price", price_energy="price_energy", price_congestion="price_congestion")
    return {"bus": buses.label, "name": buses.name, "demand_mw": answer.network.demand, **prices} | found(
        answer, shedding_mw="shedding"
    )


def farms(answer: Answer) -> Table:
    farms = answer.network.farms
    return {
        "farm": farms.label,
        "bus": answer.network.buses.label[farms.bus],
        "forecast_mw": farms.forecast,
        "capacity_mw": farms.capacity,
        **found(answer, error_lower_mw="box_lower", error_upper_mw="box_upper"),
        **found(answer, schedule_mw="wind", cap_mw="cap", spill_mw="spill"),
        "market_mw": np.where(np.isfinite(farms.schedule), farms.schedule, np.nan),
        **found(answer, move_mw="wind_redispatch"),
    }


def shifters(answer: Answer) -> Table:
    own = answer.network.shifters
    limits = {"minimum_degrees": own.minimum, "maximum_degrees": own.maximum}
    return {"line": answer.data["shifter"].values} | limits | found(answer, shift_degrees="shift")


def stores(answer: Answer) -> Table:
    levels = found(answer, charge_mw="charge", discharge_mw="discharge", level_mwh="level")
    return {"store": answer.data["store"].values, "energy_mwh": answer.network.stores.energy, **levels}


def interfaces(answer: Answer) -> Table:
    own = answer.network.interfaces
    flows = found(answer, flow_mw="interface_flow", worst_flow_mw="interface_worst", worst_outage="interface_outage")
    return {"interface": own.label, "limit_mw": own.limit, "outage_limit_mw": own.outage_limit, **flows}
