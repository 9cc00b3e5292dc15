"""How often a result broke a limit on fresh wind."""

from collections import Counter
from typing import Any

from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, paragraph, sections, table
from pscopf.results.summaries.rows import MOST_ROWS
from pscopf.results.verdict import has_independent_samples
from pscopf.results.wording import percent_up, verdict
from pscopf.results.words import counted, time_text
from pscopf.verification.periods import PeriodsValidation
from pscopf.verification.validation import Validation

_FINDINGS = _ABOVE, _UNCLEAR, _WITHIN = ("ABOVE", "Too few samples to tell from", "Within")
_MOST_PERIODS = 24


def validation_summary(answer: Answer, validation: Validation) -> str:
    (low, high), epsilon = validation.interval, validation.epsilon
    limit = "widened limit" if validation.widened else "limit"
    periods = validation.periods if isinstance(validation, PeriodsValidation) else {}
    mean = f", the mean over {counted(len(periods), 'period')}" if periods else ""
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
    elif periods:
        found = Counter(map(_finding, periods.values()))
        head += [f"{own} the certified risk in {counted(found[own], 'period')}." for own in _FINDINGS if found[own]]
    else:
        head.append(f"{_finding(validation)} the certified {percent_up(epsilon)}.")
    if answer.shedding.fillna(0).any():
        head.append(paragraph(f"{verdict(answer)}. That load counts as no violation here."))
    elif answer.security == "unproven":
        head.append(paragraph(f"{verdict(answer)}. What was left out counts in no violation here."))
    limits = [
        [answer.describe(label), f"{share:.2%}", megawatts(worst), answer.describe(outage)]
        for label, share, worst, outage in validation.limits.head(MOST_ROWS).itertuples()
    ]
    outages = [
        [answer.describe(label), f"{share:.2%}"] for label, share in validation.outages.head(MOST_ROWS).itertuples()
    ]
    return sections(
        "\n".join(head),
        _by_period(periods),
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


def _finding(validation: Validation) -> str:
    (low, high), epsilon = validation.interval, validation.epsilon or 0.0
    return _WITHIN if high <= epsilon else _ABOVE if low > epsilon else _UNCLEAR


def _by_period(periods: dict[Any, Validation]) -> str:
    riskiest = set(sorted(periods, key=lambda time: -periods[time].probability)[:_MOST_PERIODS])
    rows = [
        [
            time_text(time),
            f"{own.samples:,}",
            *(f"{share:.2%}" for share in (own.probability, *own.interval)),
            "-" if own.epsilon is None else percent_up(own.epsilon),
        ]
        for time, own in periods.items()
        if time in riskiest
    ]
    header = ["period", "samples", "violation", "from", "to", "certified"]
    return table("By period", header, rows, len(periods), "the riskiest")
