"""Several periods: a row for each, and what is done over them all. Infeasible periods count in no total."""

from collections import Counter, defaultdict

import numpy as np

from pscopf.grid.network import Floats
from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, table
from pscopf.results.period_totals import period_totals
from pscopf.results.summaries.actions import gap_note, reason
from pscopf.results.summaries.rows import MOST_MOVES, MOST_ROWS, largest, nonzero
from pscopf.results.words import time_text

_MOST_PERIODS = 48
_WHEN_ANY = {
    "moved_up_mw": "up MW",
    "moved_down_mw": "down MW",
    "spill_mw": "spill MW",
    "shedding_mw": "shed MW",
    "overload_mw": "MW over",
    "stored_mwh": "stored MWh",
}


def by_period(answer: Answer) -> str:
    totals = period_totals(answer)
    shown = totals
    if len(totals) > _MOST_PERIODS:
        shown = totals.sort_values(["secure", "cost"], ascending=[True, False], na_position="first")
        shown = shown.head(_MOST_PERIODS // 2).sort_index()
    forms = {"cost": ("cost/h", "z,.2f"), "demand_mw": ("demand MW", ",.1f")}
    forms |= {name: (header, "z,.1f") for name, header in _WHEN_ANY.items() if totals[name].any()}
    forms["loading"] = ("worst loading", ".1%")
    rows = [
        [
            time_text(answer.periods[at].time),
            "secure" if own["secure"] else own["security"].upper() if own["status"] == "optimal" else "INFEASIBLE",
            *("-" if np.isnan(own[name]) else format(own[name], form) for name, (_, form) in forms.items()),
        ]
        for at, own in zip(shown.index, shown.to_dict("records"), strict=True)
    ]
    header = ["period", "status", *(header for header, _ in forms.values())]
    return table("By period", header, rows, len(totals), "those not secure and then the dearest; --csv keeps all")


def shedding(answer: Answer) -> str:
    buses, shed = answer.data["bus"].values, _values(answer, "shedding")
    energy = _hours(answer) @ shed
    rows = [
        [answer.describe(f"bus:{buses[at]}"), megawatts(energy[at]), megawatts(shed[:, at].max()), _count(shed[:, at])]
        for at in nonzero(energy)
    ]
    return table("Load shed", ["bus", "MWh", "most MW", "periods"], rows, int(np.count_nonzero(energy)), "most first")


def overloads(answer: Answer) -> str:
    limits, amount, outage = answer.data["limit"].values, _values(answer, "overload"), answer.data["overload_outage"]
    rows = []
    for at in nonzero(amount.max(axis=0)):
        worst = answer.periods[period := amount[:, at].argmax()]
        words = [worst.describe(limits[at]), worst.describe(outage.values[period, at]), time_text(worst.time)]
        rows.append([*words, megawatts(amount[period, at]), _count(amount[:, at])])
    header = ["limit", "after losing", "worst at", "MW over", "periods"]
    return table("Overloads", header, rows, len(limits), "largest first")


def moves(answer: Answer) -> str:
    """A unit's reason is the pair for which it moves the most energy."""
    data, move = answer.data, _values(answer, "redispatch") * _hours(answer)[:, None]
    up, down = move.clip(min=0).sum(axis=0), -move.clip(max=0).sum(axis=0)
    cost, rows = data["weight"].values @ _values(answer, "redispatch_cost"), []
    for at in nonzero(up + down, MOST_MOVES // 2):
        served: dict[tuple[str, str], float] = defaultdict(float)
        limits, outages = (data[f"redispatch_{name}"].values[:, at] for name in ("limit", "outage"))
        for period in np.flatnonzero(limits != ""):
            served[limits[period], outages[period]] += abs(move[period, at])
        unit = data["generator"].values[at]
        why = reason(answer, unit, *max(served, key=served.__getitem__, default=("", "")))
        amounts = [megawatts(up[at]), megawatts(down[at]), f"{cost[at]:z,.2f}"]
        rows.append([answer.describe(f"generator:{unit}"), *amounts, *why])
    title = f"Redispatch, {megawatts(up.sum())} MWh up and {megawatts(down.sum())} MWh down"
    header = ["generator", "up", "down", "cost", "mostly relieves", "after losing"]
    listed = table(title, header, rows, int(np.count_nonzero(up + down)), "largest first")
    return listed + gap_note(answer, move.sum(), "MWh")


def farm_moves(answer: Answer) -> str:
    farms, move = answer.data["farm"].values, _values(answer, "wind_redispatch") * _hours(answer)[:, None]
    up, down = move.clip(min=0).sum(axis=0), -move.clip(max=0).sum(axis=0)
    rows = [[answer.describe(f"wind:{farms[at]}"), megawatts(up[at]), megawatts(down[at])] for at in nonzero(up + down)]
    title = "Farms moved from the schedule, MWh"
    return table(title, ["farm", "up", "down"], rows, int(np.count_nonzero(up + down)), "largest first")


def caps(answer: Answer) -> str:
    farms, cap, spill = answer.data["farm"].values, answer.caps.values, _hours(answer) @ _values(answer, "spill")
    capped = np.flatnonzero(np.isfinite(cap).any(axis=0))
    rows = [
        [
            answer.describe(f"wind:{farms[at]}"),
            *map(megawatts, (np.nanmin(cap[:, at]), np.nanmax(cap[:, at]), spill[at])),
        ]
        for at in capped[largest(spill[capped])]
    ]
    title = f"Wind caps, with {megawatts(spill.sum())} MWh of expected spill"
    header = ["farm", "lowest cap MW", "highest", "spill MWh"]
    return table(title, header, rows, len(capped), "most spill first")


def stores(answer: Answer) -> str:
    labels, level = answer.data["store"].values, answer.data["level"]
    charge, discharge = (_hours(answer) @ _values(answer, name) for name in ("charge", "discharge"))
    columns = (charge, discharge, np.fmin.reduce(level.values), np.fmax.reduce(level.values))
    rows = [
        [answer.describe(f"generator:{labels[at]}"), *(megawatts(own[at]) for own in columns)]
        for at in largest(charge + discharge)
    ]
    header = ["store", "charged", "discharged", "lowest level", "highest"]
    return table("Stores, MWh", header, rows, len(labels), "busiest first")


def binding(answer: Answer) -> str:
    worth: dict[tuple[str, str], float] = defaultdict(float)
    periods = Counter[tuple[str, str]]()
    for own in (period for period in answer.periods if period.status == "optimal"):
        pairs = list(zip(own.data["binding_limit"].values, own.data["binding_outage"].values, strict=True))
        periods.update(set(pairs))
        for pair, price in zip(pairs, own.data["shadow_price"].values, strict=True):
            worth[pair] += own.weight * price
    rows = [
        [*map(answer.describe, pair), f"{periods[pair]:,}", f"{worth[pair]:,.2f}"]
        for pair in sorted(worth, key=worth.__getitem__, reverse=True)[:MOST_ROWS]
    ]
    header = ["limit", "after losing", "periods", "saving per MW"]
    return table("Binding limits", header, rows, len(worth), "dearest first")


def _values(answer: Answer, name: str) -> Floats:
    return np.nan_to_num(answer.data[name].values)


def _hours(answer: Answer) -> Floats:
    return answer.data["hours"].values


def _count(values: Floats) -> str:
    return f"{np.count_nonzero(values):,}"
