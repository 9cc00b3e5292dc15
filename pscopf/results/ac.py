"""The AC check in words and tables, which the terminal and the report share."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pscopf.model.quantities import Column
from pscopf.results.answer import Answer
from pscopf.results.layout import paragraph, sections
from pscopf.results.opening import Point
from pscopf.results.showing import MOST_ROWS, Shown, show_frame
from pscopf.results.tables import after_losing
from pscopf.verification.ac.findings import AcCheck, AcOverload, AcVoltage
from pscopf.words import counted, percent

_CURES = {"active": "yes", "reactive": "no: reactive", "no dispatch": "no: none found"}
_TRIED = "Each was tried alone, in that one state. Whether a shunt can be switched, or a ratio go so far, is not known."
_STATE, _CASES = Column("state", "after losing", form=str), Column("cases", "cases", form="{:,}".format)
_MOST_REMEDIES = 4  # in the terminal
_PER_UNIT = "{:.4f}".format
_OVERLOADS = (
    Column("limit", "limit", names=""),
    _STATE,
    Column("loading", "loading", form=percent),
    Column("flow", "MVA or MW"),
    Column("rating", "rating"),
    Column("dc_flow", "DC MW"),
    Column("reactive", "MVAr"),
    _CASES,
    Column("cure", "MW can relieve", form=str),
)
_VOLTAGES = (
    Column("bus", "bus", names="bus:"),
    _STATE,
    Column("voltage", "per unit", form=_PER_UNIT),
    Column("limit", "limit", form=_PER_UNIT),
    _CASES,
)
_SOLVED = (
    _STATE,
    Column("loading", "highest loading", form=percent),
    Column("lowest_voltage", "lowest voltage", form=_PER_UNIT),
    Column("highest_voltage", "highest voltage", form=_PER_UNIT),
    Column("losses", "losses MW"),
)


def faults(ac: AcCheck) -> str:
    return ", ".join(fault.clause for fault in ac.faults).replace(" in AC", "")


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
    lines = [f"AC power flows ran on the intact grid and {ac.checked:,} of {outages}{over}."]
    lines += [f"The plan took {counted(ac.rounds, 'round')} of solving and AC power flows."] * bool(ac.rounds)
    if ac.unchecked:
        lines.append(f"The other {ac.unchecked:,} are NOT checked in AC.")
    if losses := [case.losses for case in intact if case.losses is not None]:
        lines.append(f"The intact grid loses {'up to ' * (len(losses) > 1)}{max(losses):,.1f} MW.")
    if error := ac.error:
        when = "with no outage" if error.outage == "base" else f"after losing {answer.describe(error.outage)}"
        lines.append(
            f"The DC flows are off by {error.mean:,.2f} MW on average, and by {error.largest:,.2f} MW at most, on "
            f"{answer.describe(f'line:{error.line}')} {when}."
        )
        if (error.loading_gap or 0) > 0:
            lines.append(
                f"With reactive power, a line carries up to {error.loading_gap:.1%} of its rating more than in DC."
            )
    return lines


def tables(ac: AcCheck, answer: Answer, most: int) -> list[Shown]:
    """Overloads, voltages and unsolved cases, worst first; then the cases that converged, most loaded first."""

    def shown(title: str, columns: Sequence[Column], items: Sequence[Any]) -> Shown:
        states = [
            after_losing(answer, each.outage, each.phase) + f" at {each.time}" * bool(each.time)
            for each in items[:most]
        ]
        frame = pd.DataFrame(map(vars, items[:most])).assign(state=states)
        if "rating" in frame:
            frame["loading"] = frame["flow"] / frame["rating"].where(frame["rating"] > 0)
            frame["cure"] = frame["cause"].map(_CURES)
        return show_frame(title, columns, frame, answer, most, "worst first", len(items))

    solved = sorted((case for case in ac.cases if case.converged), key=lambda case: -(case.loading or 0))
    return [
        shown("AC overloads", _OVERLOADS, ac.overloads),
        shown("Voltages out of range", _VOLTAGES, ac.voltages),
        shown("No AC solution", [_STATE], ac.unsolved),
        shown("Cases solved", _SOLVED, solved),
    ]


def summary(ac: AcCheck, answer: Answer) -> str:
    faulty = tables(ac, answer, MOST_ROWS)[:-1]
    tried = [paragraph(line, "  ") for line in remedies(ac, answer, _MOST_REMEDIES)]
    tried = ["What the grid's reactive equipment could do", *tried] * bool(tried)
    head = paragraph(" ".join([*sentences(ac, answer), *advice(ac, answer)]))
    return sections(head, *(table.text for table in faulty), "\n".join(tried))


def advice(ac: AcCheck, answer: Answer) -> list[str]:
    """What redispatch can cure, and what it cannot."""
    causes = Counter[str](overload.cause for overload in ac.overloads)
    active, reactive, beyond = (counted(causes[cause], "overload") for cause in _CURES)
    curable = f"Redispatch may relieve {active}: solve with --ac."
    if ac.rounds:
        is_priced = answer.study.security.overload_penalty is not None
        curable = f"Redispatch might relieve {active}, " + (
            "at more than the penalty." if is_priced else "but the loop did not."
        )
    said = {
        curable: causes["active"],
        f"No dispatch was found that relieves {beyond}: allow more moves, starts or shedding.": causes["no dispatch"],
        f"No redispatch relieves {reactive} where the reactive flow alone passes the rating.": causes["reactive"],
        "Voltages need reactive power, which a dispatch of MW does not set.": ac.voltages,
        "A case with no solution may be a voltage collapse, or a fault in the reactive data.": ac.unsolved,
    }
    return [words for words, applies in said.items() if applies]


def remedies(ac: AcCheck, answer: Answer, most: int) -> list[str]:
    lines = list[str]()
    for fault in list[AcOverload | AcVoltage]([*ac.overloads, *ac.voltages]):
        if fault.remedy:
            subject = answer.describe(fault.subject)
            state = "with no outage" if fault.outage == "base" else f"after losing {answer.describe(fault.outage)}"
            lines.append(f"For {subject} {state}{f' at {fault.time}' * bool(fault.time)}, {fault.remedy}.")
    return [*lines[:most], _TRIED] * bool(lines)


def meaning(ac: AcCheck) -> str:
    """For a dispatch that the DC model finds secure."""
    if not ac.passed:
        return "This dispatch keeps the limits in the DC model, but not once voltages, reactive power and losses count."
    unchecked = f" {counted(ac.unchecked, 'outage')} had no AC power flow." * bool(ac.unchecked)
    return f"This dispatch keeps the grid within its limits, in the DC model and in each AC power flow.{unchecked}"


def failures(ac: AcCheck) -> Point:
    return Point("What fails?", "The AC check", [f"It finds {faults(ac)}. In the DC model every limit holds."])


def actions(ac: AcCheck, answer: Answer) -> Point:
    is_curable = any(overload.cause == "active" for overload in ac.overloads)
    return Point("What must be done?", "Solve in AC" if is_curable else "See to reactive power", advice(ac, answer))
