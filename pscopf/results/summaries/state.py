"""How the grid stands in one period: dispatch, flows, binding limits, wind and prices."""

import numpy as np

from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, table
from pscopf.results.summaries.rows import MOST_ROWS, largest


def overloads(answer: Answer) -> str:
    limit, outage, amount = (answer.data[name].values for name in ("limit", "overload_outage", "overload"))
    rows = [
        [answer.describe(limit[at]), answer.describe(outage[at]), megawatts(amount[at])]
        for at in np.argsort(-amount)[:MOST_ROWS]
    ]
    return table("Overloads", ["limit", "after losing", "MW over"], rows, len(amount), "largest first")


def dispatch(answer: Answer) -> str:
    data, units, shares = answer.data, answer.network.generators, answer.study.control.optimise_shares
    output, up, down, cause = (
        data[name].values for name in ("dispatch", "reserve_up", "reserve_down", "reserve_up_outage")
    )
    rows = [
        [
            answer.describe(f"generator:{units.label[at]}"),
            *map(megawatts, (output[at], units.maximum[at], down[at], up[at])),
            *([f"{data['share'].values[at]:.1%}"] if shares else []),
            answer.describe(cause[at]) if up[at] >= 0.005 else "",
        ]
        for at in largest(np.abs(output))
    ]
    header = [
        "generator",
        "output",
        "maximum",
        "reserve down",
        "up",
        *(["wind share"] if shares else []),
        "up reserve is for losing",
    ]
    return table(f"Dispatch, {megawatts(output.sum())} MW in all", header, rows, len(units), "largest first")


def links(answer: Answer) -> str:
    own, farms, setpoint = answer.network.links, answer.network.farms, answer.hvdc.values
    gain, follows = answer.data["link_gain"].values, answer.study.control.hvdc_follows_wind

    def following(at: int) -> str:
        strongest = [farm for farm in np.argsort(-np.abs(gain[at])) if abs(gain[at, farm]) >= 0.005]
        return ", ".join(f"{gain[at, farm]:+.2f} × {farms.label[farm]}" for farm in strongest)

    rows = [
        [
            answer.describe(f"hvdc:{own.label[at]}"),
            *map(megawatts, (setpoint[at], own.minimum[at], own.maximum[at])),
        ]
        + ([following(at)] if follows else [])
        for at in largest(np.abs(setpoint))
    ]
    header = ["link", "set-point", "minimum", "maximum", *(["follows wind errors by"] if follows else [])]
    return table("HVDC links, MW", header, rows, len(own), "largest first")


def interfaces(answer: Answer) -> str:
    own = answer.network.interfaces
    flow, worst, outage = (answer.data[f"interface_{name}"].values for name in ("flow", "worst", "outage"))
    rows = [
        [
            own.label[at],
            *(
                megawatts(value[at]) if np.isfinite(value[at]) else "-"
                for value in (flow, own.limit, worst, own.outage_limit)
            ),
            answer.describe(outage[at]),
        ]
        for at in largest(worst - np.where(outage == "base", own.limit, own.outage_limit))
    ]
    header = ["interface", "flow", "limit", "worst", "outage limit", "worst after losing"]
    return table("Interfaces, MW", header, rows, len(own), "nearest their limits first")


def binding(answer: Answer) -> str:
    names = ("binding_limit", "binding_outage", "binding_phase", "binding_bound", "shadow_price")
    found = list(zip(*(answer.data[name].values for name in names), strict=True))
    rows = [
        [
            answer.describe(limit),
            answer.describe(outage) + ", before corrections" * (phase == "immediate"),
            megawatts(bound) + "°" * limit.startswith("shifter:"),
            f"{price:,.3f}",
        ]
        for limit, outage, phase, bound, price in found[:MOST_ROWS]
    ]
    header = ["limit", "after losing", "at MW", "saving per MW"]
    return (
        table("Binding limits", header, rows, len(found), "dearest first") or "No limit binds but the generators' own."
    )


def wind(answer: Answer) -> str:
    if "box_lower" not in answer.data:
        return ""
    farms, lower, upper = (answer.network.farms, answer.data["box_lower"].values, answer.data["box_upper"].values)
    rows = [
        [
            answer.describe(f"wind:{farms.label[at]}"),
            megawatts(farms.forecast[at]),
            megawatts(lower[at], True),
            "its cap" if np.isfinite(answer.caps.values[at]) else megawatts(upper[at], True),
        ]
        for at in largest(upper - lower)
    ]
    return table("Wind errors covered, MW", ["farm", "forecast", "from", "to"], rows, len(farms), "widest first")


def prices(answer: Answer) -> str:
    price, bus = answer.prices.values, answer.network.buses.label
    if np.ptp(price) < 0.005:
        return f"The price is {price[0]:z,.2f} per MWh at every bus."
    low, high = (f"{price[at]:z,.2f} at bus {bus[at]}" for at in (price.argmin(), price.argmax()))
    return f"Prices per MWh run from {low} to {high}."
