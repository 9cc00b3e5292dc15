"""The opening and the tables of a check's report."""

import numpy as np

from pscopf.findings import with_effect
from pscopf.results.html import ac, opening
from pscopf.results.html.opening import Point, against
from pscopf.results.html.table import Table, after_losing, named, never_zero, numbers, percent, table_of, texts
from pscopf.results.words import counted, time_text
from pscopf.workflows.violations import Check


def meaning(check: Check) -> str:
    return (
        ac.meaning(check.ac)
        if check.ac and (check.secure or _fails_only_in_ac(check))
        else opening.meaning(check.answer)
    )


def points(check: Check) -> list[Point]:
    if check.ac and _fails_only_in_ac(check):
        return [against(check.answer), ac.failures(check.ac), ac.actions(check.ac), _risk(check)]
    return [against(check.answer), _failures(check), _actions(check), _risk(check)]


def _fails_only_in_ac(check: Check) -> bool:
    faults = with_effect(check.findings, "not secure")
    return bool(faults) and check.ac is not None and faults == check.ac.faults


def _failures(check: Check) -> Point:
    pairs, question = check.violations, "What fails?"
    if not len(pairs):
        return Point(question, "No limit", ["Every limit holds in every state that was checked."])
    is_intact, least = pairs["outage"] == "base", "at least " * (len(pairs) < check.violation_count)
    count = counted(check.violation_count, "failing pair")
    sentences = [f"The check found {count} of a limit and an outage{', over all periods' * bool(check.periods)}."]
    if outages := pairs.loc[~is_intact, "outage"].nunique():
        sentences.append(f"Some limit is broken after {least}{counted(outages, 'outage')}.")
    if intact := pairs.loc[is_intact, "limit"].nunique():
        sentences.append(f"Even the intact grid breaks {least}{counted(intact, 'limit')}.")
    return Point(question, counted(len(check.overloads), "limit"), sentences)


def _actions(check: Check) -> Point:
    question = "What must be done?"
    if not len(check.overloads):
        for figure, sentence in opening.first_step(check.answer):
            return Point(question, figure, [sentence])
        return Point(question, "No redispatch", ["No limit that was checked calls for a move at the forecast."])
    tried = [is_cured for own in check.periods or [check] for is_cured in (own.curable or {}).values()]
    sentences = []
    if tried:
        sentences.append(f"Corrective controls could cure {sum(tried):,} of {counted(len(tried), 'failing outage')}.")
    sentences.append("“pscopf solve” on the same study looks for the cheapest secure dispatch.")
    suffices = tried and all(tried) and not (check.violations["outage"] == "base").any()
    return Point(question, "Prepare corrections" if suffices else "Redispatch", sentences)


def _risk(check: Check) -> Point:
    question, beyond = "What risk remains?", "Outages beyond the list, such as two at once, were not checked."
    if tested := [own.validation for own in check.periods or [check] if own.validation]:
        worst = max(tested, key=lambda own: own.probability)
        where, (low, high) = ", in the worst period" * bool(check.periods), worst.interval
        sentence = (
            f"As the wind strays from its forecast, a limit is broken in {worst.violations:,} of "
            f"{counted(worst.samples, 'sample')}{where}. With 95% confidence the risk is {low:.2%} to {high:.2%}."
        )
        return Point(
            question,
            f"{worst.probability:.{1 if worst.probability >= 0.01 else 2}%} of wind samples",
            [sentence, beyond],
        )
    wind = ["The wind forecast is taken as certain."] * bool(check.answer.data.sizes["farm"])
    figure = "Limits are broken" if len(check.overloads) else "Any wind error" if wind else "Unlisted outages"
    return Point(question, figure, [*wind, beyond])


def pairs(check: Check, most: int) -> Table:
    found = {str(name): own.to_numpy() for name, own in check.violations.head(most).items()}
    columns = [
        named("Limit", check.answer, found["limit"]),
        after_losing(check.answer, found["outage"], found["phase"]),
        numbers("MW", found["value"]),
        numbers("Bound", found["bound"]),
        numbers("Loading", found["loading"], percent, ""),
        numbers("MW over", found["excess"], never_zero),
    ]
    if check.periods:
        columns.insert(1, texts("Period", list(map(time_text, found["period"]))))
    if "curable" in found:
        columns.append(texts("Corrections could cure", np.where(found["curable"] == True, "yes", "no")))  # noqa: E712
    table = table_of("Failing pairs, worst first", columns, range(len(found["limit"])), most)
    return Table(table.title, table.header, table.is_number, table.rows, check.violation_count)


def wind_limits(check: Check, most: int) -> Table:
    """With periods, those of the worst."""
    tested = [own for own in check.periods or [check] if own.validation]
    worst = max(tested, key=lambda own: own.probability or 0.0, default=None)
    if worst is None or worst.validation is None:
        return table_of("", [], (), most)
    limits, when = worst.validation.limits, f", at {time_text(worst.answer.time)}" if check.periods else ""
    columns = [
        named("Limit", worst.answer, limits.index),
        numbers("Share of samples", limits["share"].to_numpy(), "{:.2%}".format),
        numbers("Most MW over", limits["worst_mw"].to_numpy(), never_zero),
        named("After losing", worst.answer, limits["worst_outage"].to_numpy()),
    ]
    return table_of(f"Limits that break under wind errors{when}, most often first", columns, range(len(limits)), most)
