"""Summaries for the terminal: the verdict first, then what must be done and why, in tables cut to what matters."""

from collections import Counter
from dataclasses import replace
from typing import Any

from pscopf.model.quantities import Column, Part, Table
from pscopf.results import ac
from pscopf.results.answer import Answer
from pscopf.results.layout import paragraph, sections, table
from pscopf.results.showing import MOST_ROWS, Shown, show, show_frame
from pscopf.results.tables import ONE_PERIOD, OVER_PERIODS, UNMET, binding_over_periods, by_period
from pscopf.results.timeline import cost_parts
from pscopf.results.verdict import (
    coverage,
    deenergised_load,
    grid_size,
    guarantee,
    has_independent_samples,
    verdict,
    with_doubts,
)
from pscopf.verification.validation import Validation
from pscopf.words import counted, never_zero, percent_up, time_text

_MOST_ACTIONS = 20  # an operator needs more of these than of anything else
_MOST_PERIODS, _MOST_RISKY_PERIODS = 48, 24
_FINDINGS = _ABOVE, _UNCLEAR, _WITHIN = ("ABOVE", "Too few samples to tell from", "Within")
_SHARE = "{:.2%}".format


def summary(answer: Answer) -> str:
    shown = answer.periods[0] if len(answer.periods) == 1 else answer
    sentences = with_doubts(answer, [deenergised_load(answer), guarantee(answer), _cost(answer)])
    head = [verdict(answer), *(paragraph(line) for line in sentences if line)]
    study, seconds = answer.study, answer.seconds.get("solve", 0.0)
    when = "" if shown.time is None else f" at {time_text(shown.time)}"
    about = [
        f"{answer.network.name}{when}: {grid_size(answer)}. "
        f"{study.formulation_name} on {study.solver.name}, {seconds:.2f} s.",
        *coverage(answer),
    ]
    body = [*_diagnosis(shown), ac.summary(answer.ac, answer) if answer.ac else ""]
    if "dispatch" in shown.data and shown.periods:
        over_periods = [_brief(table, shown) for table in OVER_PERIODS]
        body += [by_period(shown, _MOST_PERIODS).text, *over_periods, binding_over_periods(shown, MOST_ROWS).text]
    elif "dispatch" in shown.data:
        body += [_brief(table, shown) for table in ONE_PERIOD]
    return sections("\n".join(head), *body, "\n".join(map(paragraph, about)))


def _brief(table: Table, answer: Answer) -> str:
    remark = table.remark(answer) if table.remark else ""
    if table.part == Part.REPORT_ONLY:
        return remark
    most = _MOST_ACTIONS if table.part <= Part.ACTIONS and not table.keys else MOST_ROWS
    shown = show(table, [answer], most, brief=True)
    if not shown.rows:
        return remark
    shown = replace(shown, title=f"{shown.title}, {table.total(answer)}") if table.total else shown
    return shown.text + f"\n{paragraph(remark, '  ')}" * bool(remark)


def _cost(answer: Answer) -> str:
    if answer.cost is None:
        return ""
    hours = sum(period.hours for period in answer.periods)
    span = f"over {counted(len(answer.periods), 'period')}, {hours:g} h" if answer.periods else "per hour"
    parts = [f"{part} {cost:,.2f}" for part, cost in cost_parts(answer).items() if abs(cost) >= 0.005]
    made_of = f" ({', '.join(parts)})" if len(parts) > 1 else ""
    penalised = f"; {answer.objective:,.2f} with the overload penalty" if answer.overloads.size else ""
    schedule = answer.study.schedule
    in_megawatts = schedule and not schedule.generation_cost and schedule.up_price == schedule.down_price == 1
    note = ", at 1 for each MWh moved without a bid" if in_megawatts else ""
    gap = f"; within {percent_up(max(answer.gap, 1e-6))} of the cheapest" if answer.gap else ""
    return f"Cost {answer.cost:z,.2f} {span}{made_of}{penalised}{note}{gap}"


def _diagnosis(answer: Answer) -> list[str]:
    """With periods, that of the first one at fault."""
    faulty = next((period for period in answer.periods if period.diagnosis), answer)
    if (diagnosis := faulty.diagnosis) is None:
        return []
    when = "" if faulty.time is None else f" at {time_text(faulty.time)}"
    unmet = replace(UNMET, title=UNMET.title.replace(",", f"{when},"))
    cures = ["To go on (in the study file, or with --set)", *(paragraph(cure, "  ") for cure in diagnosis.cures)]
    return [show(unmet, [faulty], MOST_ROWS, brief=True).text, "\n".join(cures) if diagnosis.cures else ""]


def validation_summary(answer: Answer, validation: Validation) -> str:
    (low, high), epsilon = validation.interval, validation.epsilon
    limit = "widened limit" if validation.widened else "limit"
    periods = validation.periods
    mean = f", the mean over {counted(len(periods), 'period')}" if periods else ""
    mean = f", in any of {counted(len(periods), 'period')}" if validation.by_paths else mean
    states = "up to " * bool(periods) + counted(validation.states, "state")
    head = [
        f"Violation probability {validation.probability:.2%} (95% interval {low:.2%} to {high:.2%}){mean}",
        paragraph(
            f"{validation.violations:,} of {counted(validation.samples, 'fresh sample')} break a {limit} in one of "
            f"{states}, by the independent power flow."
        ),
    ]
    if epsilon is None:
        head.append(f"The {answer.study.formulation_name} result promises no probability.")
    elif not has_independent_samples(answer):
        head.append(f"Its guarantee of at most {percent_up(epsilon)} does not hold: its samples were not independent.")
    elif periods and not validation.by_paths:
        counts = Counter(_finding(period) for period in periods.values() if period.epsilon is not None)
        head += [
            f"{words} the certified risk in {counted(counts[words], 'period')}." for words in _FINDINGS if counts[words]
        ]
    else:
        head.append(f"{_finding(validation)} the certified {percent_up(epsilon)}.")
    if answer.shedding.fillna(0).any():
        head.append(paragraph(f"{verdict(answer)}. That load counts as no violation here."))
    elif answer.security == "unproven":
        head.append(paragraph(f"{verdict(answer)}. What was left out counts in no violation here."))
    outages = (Column("outage", "after losing", names=""), Column("share", "samples", form=_SHARE))
    by_outage = show_frame(
        "Outages that break them", outages, validation.outages.reset_index(), answer, MOST_ROWS, "most often first"
    )
    by_limit = breaking_limits("Limits that break", answer, validation, MOST_ROWS)
    return sections("\n".join(head), _risk_by_period(periods), by_limit.text, by_outage.text)


def actuals_summary(answer: Answer, validation: Validation) -> str:
    """Instants of one day are not independent, so it gives no interval."""
    periods, limit = validation.periods, "widened limit" if validation.widened else "limit"
    broken = {time: each for time, each in periods.items() if each.violations}
    when = f", in {len(broken):,} of {counted(len(periods), 'period')}" * bool(periods)
    head = (
        f"With what really came, a {limit} would have broken at {validation.violations:,} of "
        f"{counted(validation.samples, 'instant')} ({validation.probability:.1%}){when}"
    )
    about = "That is in the intact grid, or after some outage. "
    about += "Other loads are as planned." if answer.network.farms.is_load.any() else "Loads are as planned."
    about += f" {verdict(answer)}, which counts as no violation here." * (not answer.secure)
    rows = []
    for time, each in list(periods.items() if len(periods) <= _MOST_RISKY_PERIODS else broken.items())[
        :_MOST_RISKY_PERIODS
    ]:
        worst = each.limits.sort_values("worst_mw")[-1:].reset_index().to_numpy()
        cause = [
            [answer.describe(name), f"{excess:,.2f}", answer.describe(outage)] for name, _, excess, outage in worst
        ]
        rows.append([time_text(time), f"{each.samples:,}", f"{each.violations:,}", *(cause or [["", "-", ""]])[0]])
    header = ["period", "instants", "broken", "worst limit", "by MW", "after losing"]
    by_period = table("By period", header, rows, len(broken), "the first that break a limit")
    by_limit = breaking_limits("Limits that break", answer, validation, MOST_ROWS).text
    return sections(f"{head}\n{paragraph(about)}", by_period, by_limit)


def breaking_limits(title: str, answer: Answer, validation: Validation, most: int) -> Shown:
    columns = (
        Column("limit", "limit", names=""),
        Column("share", "samples", form=_SHARE),
        Column("worst_mw", "worst MW", form=never_zero),
        Column("worst_outage", "after losing", names=""),
    )
    return show_frame(title, columns, validation.limits.reset_index(), answer, most, "most often first")


def _finding(validation: Validation) -> str:
    (low, high), epsilon = validation.interval, validation.epsilon or 0.0
    return _WITHIN if high <= epsilon else _ABOVE if low > epsilon else _UNCLEAR


def _risk_by_period(periods: dict[Any, Validation]) -> str:
    riskiest = set(sorted(periods, key=lambda time: -periods[time].probability)[:_MOST_RISKY_PERIODS])
    rows = [
        [
            time_text(time),
            f"{period.samples:,}",
            *(f"{share:.2%}" for share in (period.probability, *period.interval)),
            "-" if period.epsilon is None else percent_up(period.epsilon),
        ]
        for time, period in periods.items()
        if time in riskiest
    ]
    header = ["period", "samples", "violation", "from", "to", "certified"]
    return table("By period", header, rows, len(periods), "the riskiest")
