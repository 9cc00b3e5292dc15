"""The AC check in words and tables, which the terminal and the report share."""

from typing import NamedTuple

from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, paragraph, sections, table
from pscopf.results.words import counted
from pscopf.verification.ac.findings import AcCase, AcCheck, AcOverload, AcVoltage

_MOST_ROWS = 8


class Rows(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    total: int
    texts: int  # how many of the first columns are words


def faults(ac: AcCheck) -> str:
    return ", ".join(fault.clause for fault in ac.faults)


def clause(ac: AcCheck) -> str:
    """To follow the DC model's verdict."""
    if not ac.passed:
        return f"the AC check finds {faults(ac)}"
    if ac.unchecked:
        return f"the AC check passes where it ran, and leaves {counted(ac.unchecked, 'outage')} unchecked"
    return "the AC check passes"


def sentences(ac: AcCheck, answer: Answer) -> list[str]:
    intact = [case for case in ac.cases if case.outage == "base"]
    over = f", over {counted(len(intact), 'period')}" * (len(intact) > 1)
    outages = counted(ac.checked + ac.unchecked, "outage")
    found = [f"AC power flows ran on the intact grid and {ac.checked:,} of {outages}{over}."]
    if ac.unchecked:
        found.append(f"The other {ac.unchecked:,} are NOT checked in AC.")
    if losses := [case.losses for case in intact if case.losses is not None]:
        found.append(f"The intact grid loses {'up to ' * (len(losses) > 1)}{max(losses):,.1f} MW.")
    if ac.unsolved:
        found.append("A case with no solution may be a voltage collapse, or a fault in the reactive data.")
    if error := ac.error:
        when = "with no outage" if error.outage == "base" else f"after losing {answer.describe(error.outage)}"
        found.append(
            f"The DC flows are off by {error.mean:,.2f} MW on average, and by {error.largest:,.2f} MW at most, on "
            f"{answer.describe(f'line:{error.line}')} {when}."
        )
        if (error.loading_gap or 0) > 0:
            found.append(
                f"With reactive power, a line carries up to {error.loading_gap:.1%} of its rating more than in DC."
            )
    return found


def tables(ac: AcCheck, answer: Answer, most: int) -> list[Rows]:
    """Overloads, voltages and unsolved cases, worst first; then the cases that converged, most loaded first."""

    def state(found: AcCase | AcOverload | AcVoltage) -> str:
        before = " (before corrections)" * (found.phase == "immediate")
        return answer.describe(found.outage) + before + (f" at {found.time}" if found.time else "")

    def shown(value: float | None, shape: str) -> str:
        return "-" if value is None else format(value, shape)

    overloads = [
        [
            answer.describe(each.limit),
            state(each),
            shown(each.flow / each.rating if each.rating > 0 else None, ".1%"),
            *map(megawatts, (each.flow, each.rating, each.dc_flow)),
            f"{each.cases:,}",
        ]
        for each in ac.overloads[:most]
    ]
    voltages = [
        [answer.describe(f"bus:{each.bus}"), state(each), f"{each.voltage:.4f}", f"{each.limit:.4f}", f"{each.cases:,}"]
        for each in ac.voltages[:most]
    ]
    solved = sorted((case for case in ac.cases if case.converged), key=lambda case: -(case.loading or 0))
    cases = [
        [
            state(case),
            shown(case.loading, ".1%"),
            shown(case.lowest_voltage, ".4f"),
            shown(case.highest_voltage, ".4f"),
            shown(case.losses, "z,.2f"),
        ]
        for case in solved[:most]
    ]
    return [
        Rows(
            "AC overloads",
            ["limit", "after losing", "loading", "MVA", "rating", "DC MW", "cases"],
            overloads,
            len(ac.overloads),
            2,
        ),
        Rows(
            "Voltages out of range",
            ["bus", "after losing", "per unit", "limit", "cases"],
            voltages,
            len(ac.voltages),
            2,
        ),
        Rows("No AC solution", ["after losing"], [[state(case)] for case in ac.unsolved[:most]], len(ac.unsolved), 1),
        Rows(
            "Cases solved",
            ["after losing", "highest loading", "lowest voltage", "highest voltage", "losses MW"],
            cases,
            len(solved),
            1,
        ),
    ]


def summary(ac: AcCheck, answer: Answer) -> str:
    shown = (
        table(own.title, own.header, own.rows, own.total, "worst first") for own in tables(ac, answer, _MOST_ROWS)[:-1]
    )
    return sections(paragraph(" ".join(sentences(ac, answer))), *shown)
