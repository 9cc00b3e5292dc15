"""What the operator must do in one period, beforehand and after each outage."""

import numpy as np

from pscopf.errors import listing
from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, paragraph, sections, table
from pscopf.results.summaries.rows import MOST_MOVES, largest, nonzero

_CORRECTIONS = {
    "correction": ("Link corrections, MW", "link"),
    "corrective_generation": ("Generator corrections, MW", "generator"),
    "corrective_shift": ("Phase shifter corrections, degrees", "line"),
}


def shedding(answer: Answer) -> str:
    buses, shed = answer.network.buses, answer.shedding.values
    rows = [
        [answer.describe(f"bus:{buses.label[at]}"), megawatts(shed[at]), megawatts(buses.load[at])]
        for at in nonzero(shed, MOST_MOVES)
    ]
    return table("Load shed, MW", ["bus", "shed", "of"], rows, int(np.count_nonzero(shed)), "largest first")


def moves(answer: Answer) -> str:
    units, move = answer.network.generators, answer.redispatch.values
    if not move.any():
        return "No unit moves from the schedule." if len(answer.network.bids) else ""
    cost, limit, outage = (answer.data[f"redispatch_{name}"].values for name in ("cost", "limit", "outage"))
    rows = [
        [
            answer.describe(f"generator:{units.label[at]}"),
            megawatts(units.schedule[at]),
            megawatts(move[at], signed=True),
            f"{cost[at]:z,.2f}",
            *reason(answer, units.label[at], limit[at], outage[at]),
        ]
        for at in nonzero(np.abs(move), MOST_MOVES)
    ]
    title = f"Redispatch, {megawatts(move[move > 0].sum())} MW up and {megawatts(-move[move < 0].sum())} MW down"
    header = ["generator", "schedule", "move", "cost", "relieves", "after losing"]
    listed = table(title, header, rows, int(np.count_nonzero(move)), "largest first")
    return listed + gap_note(answer, move.sum(), "MW")


def farm_moves(answer: Answer) -> str:
    farms, move = answer.network.farms, answer.data["wind_redispatch"].values
    rows = [
        [answer.describe(f"wind:{farms.label[at]}"), megawatts(farms.schedule[at]), megawatts(move[at], signed=True)]
        for at in nonzero(np.abs(move))
    ]
    title = "Farms moved from the schedule, MW"
    return table(title, ["farm", "schedule", "move"], rows, int(np.count_nonzero(move)), "largest first")


def gap_note(answer: Answer, gap: float, unit: str) -> str:
    """A line to follow a table of moves whose up and down differ."""
    if megawatts(abs(gap)) == megawatts(0):
        return ""
    why = "the schedule's own imbalance, and any load shed or change in the wind taken"
    return "\n" + paragraph(f"The {megawatts(abs(gap))} {unit} between up and down answer {why}.", "  ")


def reason(answer: Answer, unit: str, limit: str, outage: str) -> list[str]:
    """The limit and outage that a unit's move serves, in words. A move may serve none, and only save cost."""
    if not limit:
        return ["", ""]
    return ["its own limit" if limit == f"generator:{unit}" else answer.describe(limit), answer.describe(outage)]


def caps(answer: Answer) -> str:
    farms, cap, spill = answer.network.farms, answer.caps.values, answer.data["spill"].values
    capped = np.flatnonzero(np.isfinite(cap))
    rows = [
        [
            answer.describe(f"wind:{farms.label[at]}"),
            *(megawatts(own[at]) for own in (farms.forecast, answer.wind.values, cap, spill)),
        ]
        for at in capped[largest(spill[capped])]
    ]
    title = f"Wind caps, MW, with {megawatts(spill.sum())} of expected spill"
    return table(title, ["farm", "forecast", "schedule", "cap", "spill"], rows, len(capped), "most spill first")


def shifts(answer: Answer) -> str:
    shifters, lines, shift = answer.network.shifters, answer.network.lines, answer.shift.values
    given = np.degrees(lines.shift[shifters.line])
    rows = [
        [
            answer.describe(f"line:{lines.label[shifters.line[at]]}"),
            *(f"{own[at]:z.2f}" for own in (shift, given, shifters.minimum, shifters.maximum)),
        ]
        for at in largest(np.abs(shift - given))
    ]
    header = ["on", "shift", "in the case", "minimum", "maximum"]
    return table("Phase shifters, degrees", header, rows, len(shifters), "moved most first")


def stores(answer: Answer) -> str:
    label, charge, discharge, level = (answer.data[name].values for name in ("store", "charge", "discharge", "level"))
    rows = [
        [answer.describe(f"generator:{label[at]}"), *(megawatts(own[at]) for own in (charge, discharge, level))]
        for at in largest(charge + discharge)
    ]
    return table("Stores", ["store", "charge MW", "discharge MW", "level MWh"], rows, len(label), "busiest first")


def corrections(answer: Answer) -> str:
    return sections(*(_corrections(answer, name, *words) for name, words in _CORRECTIONS.items()))


def _corrections(answer: Answer, name: str, title: str, noun: str) -> str:
    found = answer.data[name]
    (outages, controls), move = (found[dim].values for dim in found.dims), found.values
    size, named = np.abs(move).sum(axis=1), [f"{noun} {own}" if str(own).isdigit() else own for own in controls]
    rows = [
        [
            answer.describe(outages[at]),
            listing((f"{move[at, own]:+.2f} on {named[own]}" for own in nonzero(abs(move[at]), len(controls))), 3),
        ]
        for at in nonzero(size)
    ]
    return table(title, ["after losing", "move"], rows, int(np.count_nonzero(size)), "largest first")
