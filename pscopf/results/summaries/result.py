"""A result's summary: the verdict, what must be done, and then why."""

from pscopf.results.answer import Answer
from pscopf.results.layout import megawatts, paragraph, sections, table
from pscopf.results.plain_data import cost_parts
from pscopf.results.summaries import actions, day, state
from pscopf.results.summaries.rows import MOST_ROWS
from pscopf.results.wording import coverage, darkness, grid_size, guarantee, verdict, with_doubts
from pscopf.results.words import counted, time_text

_ONE_PERIOD = (
    actions.shedding,
    state.overloads,
    actions.moves,
    actions.farm_moves,
    actions.caps,
    actions.shifts,
    state.dispatch,
    actions.stores,
    state.links,
    actions.corrections,
    state.interfaces,
    state.binding,
    state.wind,
    state.prices,
)
_PERIODS = (day.by_period, day.shedding, day.overloads, day.moves, day.farm_moves, day.caps, day.stores, day.binding)


def summary(answer: Answer) -> str:
    shown = answer.periods[0] if len(answer.periods) == 1 else answer
    sentences = with_doubts(answer, [darkness(answer), guarantee(answer), _cost(answer)])
    head = [verdict(answer), *(paragraph(own) for own in sentences if own)]
    study, seconds = answer.study, answer.seconds.get("solve", 0.0)
    when = "" if shown.time is None else f" at {time_text(shown.time)}"
    about = [
        f"{answer.network.name}{when}: {grid_size(answer)}. "
        f"{study.formulation_name} on {study.solver.name}, {seconds:.2f} s.",
        *coverage(answer),
    ]
    parts = () if "dispatch" not in shown.data else _PERIODS if shown.periods else _ONE_PERIOD
    body = [*_diagnosis(shown), *(part(shown) for part in parts)]
    return sections("\n".join(head), *body, "\n".join(map(paragraph, about)))


def _cost(answer: Answer) -> str:
    if answer.cost is None:
        return ""
    hours = sum(own.hours for own in answer.periods)
    span = f"over {counted(len(answer.periods), 'period')}, {hours:g} h" if answer.periods else "per hour"
    parts = [f"{part} {cost:,.2f}" for part, cost in cost_parts(answer).items() if abs(cost) >= 0.005]
    made_of = f" ({', '.join(parts)})" if len(parts) > 1 else ""
    penalised = f"; {answer.objective:,.2f} with the overload penalty" if answer.overloads.size else ""
    schedule = answer.study.schedule
    in_megawatts = schedule and not schedule.generation_cost and schedule.up_price == schedule.down_price == 1
    note = ", at 1 for each MWh moved without a bid" if in_megawatts else ""
    return f"Cost {answer.cost:z,.2f} {span}{made_of}{penalised}{note}"


def _diagnosis(answer: Answer) -> list[str]:
    """With periods, that of the first one at fault."""
    own = next((period for period in answer.periods if period.diagnosis), answer)
    if (diagnosis := own.diagnosis) is None:
        return []
    rows = [
        [own.describe(item.limit), own.describe(item.outage), megawatts(item.megawatts)]
        for item in diagnosis.unmet[:MOST_ROWS]
    ]
    when = "" if own.time is None else f" at {time_text(own.time)}"
    title = f"Limits that cannot all be met{when}, at the least total overload"
    cures = ["To go on (in the study file, or with --set)", *(paragraph(cure, "  ") for cure in diagnosis.cures)]
    return [
        table(title, ["limit", "after losing", "MW over"], rows, len(diagnosis.unmet), "largest first"),
        "\n".join(cures) if diagnosis.cures else "",
    ]
