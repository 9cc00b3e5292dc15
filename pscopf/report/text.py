"""Summaries for the terminal: the verdict first, and long tables cut to what matters."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pscopf.answer.answer import Answer, Diagnosis
from pscopf.grid.network import Floats
from pscopf.report.layout import megawatts, paragraph, sections, table
from pscopf.report.wording import counted, coverage, grid_size, guarantee, percent_up, verdict

if TYPE_CHECKING:
    from pscopf.verification.validation import Validation

MOST_ROWS = 8


def summary(answer: Answer) -> str:
    head = [verdict(answer), *_cost(answer), paragraph(guarantee(answer))]
    study, seconds = answer.study, answer.seconds.get("solve", 0.0)
    about = [
        f"{answer.network.name}: {grid_size(answer)}. "
        f"{study.formulation_name} on {study.solver.name}, {seconds:.2f} s.",
        *coverage(answer),
    ]
    if answer.status != "optimal":
        body = _diagnosis(answer, answer.diagnosis) if answer.diagnosis else []
    else:
        body = [part(answer) for part in (_overloads, _dispatch, _links, _corrections, _binding, _wind, _prices)]
    return sections("\n".join(head), *body, "\n".join(map(paragraph, about)))


def validation_summary(answer: Answer, validation: Validation) -> str:
    (low, high), epsilon = validation.interval, validation.epsilon
    limit = "widened limit" if validation.widened else "limit"
    head = [
        f"Violation probability {validation.probability:.2%} (95% interval {low:.2%} to {high:.2%})",
        paragraph(
            f"{validation.violations:,} of {counted(validation.samples, 'fresh sample')} break a {limit} in one of "
            f"{counted(validation.states, 'state')}, by the independent power flow."
        ),
    ]
    if epsilon is None:
        head.append(f"The {answer.study.formulation_name} result promises no probability.")
    else:
        finding = "Within" if high <= epsilon else "ABOVE" if low > epsilon else "Too few samples to tell from"
        head.append(f"{finding} the certified {percent_up(epsilon)}.")
    limits = [
        [answer.describe(label), f"{share:.2%}", megawatts(worst), answer.describe(outage)]
        for label, share, worst, outage in validation.limits.head(MOST_ROWS).itertuples()
    ]
    outages = [
        [answer.describe(label), f"{share:.2%}"] for label, share in validation.outages.head(MOST_ROWS).itertuples()
    ]
    return sections(
        "\n".join(head),
        table(
            "Limits that break",
            ["limit", "samples", "worst MW", "after losing"],
            limits,
            len(validation.limits),
            "most often first",
        ),
        table(
            "Outages that break them", ["after losing", "samples"], outages, len(validation.outages), "most often first"
        ),
    )


def _largest(size: Floats) -> list[int]:
    """Everything in its own order when that is short; otherwise the largest few."""
    return list(range(len(size))) if len(size) <= MOST_ROWS else np.argsort(-size, kind="stable")[:MOST_ROWS].tolist()


def _cost(answer: Answer) -> list[str]:
    if answer.cost is None:
        return []
    penalised = f"; {answer.objective:,.2f} with the overload penalty" if answer.overloads.size else ""
    return [f"Cost {answer.cost:,.2f} per hour{penalised}"]


def _diagnosis(answer: Answer, diagnosis: Diagnosis) -> list[str]:
    rows = [
        [answer.describe(item.limit), answer.describe(item.outage), megawatts(item.megawatts)]
        for item in diagnosis.unmet[:MOST_ROWS]
    ]
    title = "Limits that cannot all be met, at the least total overload"
    cures = ["To go on (in the study file, or with --set)", *(paragraph(cure, "  ") for cure in diagnosis.cures)]
    return [
        table(title, ["limit", "after losing", "MW over"], rows, len(diagnosis.unmet), "largest first"),
        "\n".join(cures),
    ]


def _overloads(answer: Answer) -> str:
    limit, outage, amount = (answer.data[name].values for name in ("limit", "overload_outage", "overload"))
    rows = [
        [answer.describe(limit[at]), answer.describe(outage[at]), megawatts(amount[at])]
        for at in np.argsort(-amount)[:MOST_ROWS]
    ]
    return table("Overloads", ["limit", "after losing", "MW over"], rows, len(amount), "largest first")


def _dispatch(answer: Answer) -> str:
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
        for at in _largest(np.abs(output))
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


def _links(answer: Answer) -> str:
    links, farms, setpoint = answer.network.links, answer.network.farms, answer.hvdc.values
    gain, follows = answer.data["link_gain"].values, answer.study.control.hvdc_follows_wind

    def following(at: int) -> str:
        strongest = [farm for farm in np.argsort(-np.abs(gain[at])) if abs(gain[at, farm]) >= 0.005]
        return ", ".join(f"{gain[at, farm]:+.2f} × {farms.label[farm]}" for farm in strongest)

    rows = [
        [
            answer.describe(f"hvdc:{links.label[at]}"),
            *map(megawatts, (setpoint[at], links.minimum[at], links.maximum[at])),
        ]
        + ([following(at)] if follows else [])
        for at in _largest(np.abs(setpoint))
    ]
    header = ["link", "set-point", "minimum", "maximum", *(["follows wind errors by"] if follows else [])]
    return table("HVDC links, MW", header, rows, len(links), "largest first")


def _corrections(answer: Answer) -> str:
    correction, links, outages = (answer.corrective.values, answer.network.links.label, answer.data["outage"].values)
    size = np.abs(correction).sum(axis=1)
    shown = sorted(np.argsort(-np.abs(correction).sum(axis=0))[:5])
    rows = [
        [
            answer.describe(outages[at]),
            *(megawatts(move, signed=True) if move else "" for move in correction[at, shown]),
        ]
        for at in np.argsort(-size, kind="stable")[:MOST_ROWS]
        if size[at]
    ]
    title = "Link corrections, MW" + (f", for the {len(shown)} busiest links" if len(shown) < len(links) else "")
    return table(title, ["after losing", *links[shown]], rows, int(np.count_nonzero(size)), "largest first")


def _binding(answer: Answer) -> str:
    names = ("binding_limit", "binding_outage", "binding_bound", "shadow_price")
    found = list(zip(*(answer.data[name].values for name in names), strict=True))
    rows = [
        [answer.describe(limit), answer.describe(outage), megawatts(bound), f"{price:,.3f}"]
        for limit, outage, bound, price in found[:MOST_ROWS]
    ]
    header = ["limit", "after losing", "at MW", "saving per MW"]
    return (
        table("Binding limits", header, rows, len(found), "dearest first") or "No limit binds but the generators' own."
    )


def _wind(answer: Answer) -> str:
    if "box_lower" not in answer.data:
        return ""
    farms, lower, upper = (answer.network.farms, answer.data["box_lower"].values, answer.data["box_upper"].values)
    rows = [
        [
            answer.describe(f"wind:{farms.label[at]}"),
            megawatts(farms.forecast[at]),
            megawatts(lower[at], True),
            megawatts(upper[at], True),
        ]
        for at in _largest(upper - lower)
    ]
    return table("Wind errors covered, MW", ["farm", "forecast", "from", "to"], rows, len(farms), "widest first")


def _prices(answer: Answer) -> str:
    price, bus = answer.prices.values, answer.network.buses.label
    if np.ptp(price) < 0.005:
        return f"The price is {price[0]:z,.2f} per MWh at every bus."
    low, high = (f"{price[at]:z,.2f} at bus {bus[at]}" for at in (price.argmin(), price.argmax()))
    return f"Prices per MWh run from {low} to {high}."
