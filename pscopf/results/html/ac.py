"""The AC check in a check's report: its section, and what it changes in the opening."""

from typing import NamedTuple

from pscopf.results.answer import Answer
from pscopf.results.html.opening import Point
from pscopf.results.html.table import Table
from pscopf.results.summaries import ac as words
from pscopf.results.words import counted
from pscopf.verification.ac.findings import AcCheck

_MARGIN = "Solve again with a lower network.rating_scale, and check that with --ac-rating-scale at the true one."


class Section(NamedTuple):
    sentences: list[str]
    tables: list[Table]


def section(ac: AcCheck, answer: Answer, most: int) -> Section:
    def table(own: words.Rows) -> Table:
        header = [name[0].upper() + name[1:] for name in own.header]
        return Table(own.title, header, [at >= own.texts for at in range(len(header))], own.rows, own.total)

    return Section(words.sentences(ac, answer), list(map(table, words.tables(ac, answer, most))))


def meaning(ac: AcCheck) -> str:
    """For a dispatch that the DC model finds secure."""
    if not ac.passed:
        return "This dispatch keeps the limits in the DC model, but not once voltages, reactive power and losses count."
    unchecked = f" {counted(ac.unchecked, 'outage')} had no AC power flow." * bool(ac.unchecked)
    return f"This dispatch keeps the grid within its limits, in the DC model and in each AC power flow.{unchecked}"


def failures(ac: AcCheck) -> Point:
    return Point("What fails?", "The AC check", [f"It finds {words.faults(ac)}. In the DC model every limit holds."])


def actions(ac: AcCheck) -> Point:
    margin = [_MARGIN] * bool(ac.overloads)
    reactive = ["Voltages need reactive power, which a DC dispatch does not set."] * bool(ac.voltages or ac.unsolved)
    return Point("What must be done?", "Leave a margin" if margin else "Support the voltage", [*margin, *reactive])
