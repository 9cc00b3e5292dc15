"""An outage request: the plan with and without some elements out of service, period by period."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.case import Period
from pscopf.grid.network import Network
from pscopf.io.tables.cache import Tables
from pscopf.progress import Listener
from pscopf.results.answer import Answer
from pscopf.results.layout import paragraph, sections, table
from pscopf.results.verdict import verdict
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.words import counted, time_text
from pscopf.workflows.setup import Inputs, prepare
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.running import Execution

_MOST_ROWS = 50


def compare_outage(
    study: Study, elements: Sequence[str], start: Any = None, end: Any = None, listener: Listener | None = None
) -> xr.Dataset:
    request = {"name": "request", "elements": list(elements), "start": start, "end": end}
    outages = [*(each.model_dump() for each in study.planned_outage), request]
    inputs, execution = Inputs(tables=Tables()), Execution(progress=listener)
    # The request goes first, so that a misspelt element is refused before any solve.
    requested = load_study(study, {"planned_outage": outages})
    tested = _tested(*(prepare(each, inputs).periods for each in (requested, study)))
    granted = solve_study(requested, inputs, execution)
    usual = solve_study(study, inputs, execution, diagnosed=False)
    rows = pd.DataFrame(map(_row, granted.each_period, usual.each_period))
    times = np.array([1 if period.time is None else period.time for period in granted.each_period])
    gaps = [(answer.gap or 0.0) * abs(answer.objective or 0.0) for answer in (granted, usual)]
    attrs = {"verdict": verdict(granted), "verdict_without": verdict(usual), "cost_doubt": max(gaps)}
    attrs |= {"tested": tested, "warnings": "\n".join(granted.warnings)}
    return xr.Dataset({name: ("period", rows[name].to_numpy()) for name in rows}, {"period": times}, attrs)


def _tested(requested: Sequence[Period], usual: Sequence[Period]) -> str:
    """A sentence on when the elements are out. A request that changes nothing must not read as secure."""

    def in_service(grid: Network) -> tuple[Any, ...]:
        return len(grid.lines), len(grid.links), grid.generators.maximum.tolist(), grid.generators.startable.tolist()

    def span(periods: Sequence[Period]) -> str:
        ends = dict.fromkeys(time_text(each.time) for each in (periods[0], periods[-1]) if each.time is not None)
        return counted(len(periods), "period") + f" ({' to '.join(ends)})" * bool(ends)

    out = [new for new, old in zip(requested, usual, strict=True) if in_service(new.network) != in_service(old.network)]
    if not out:
        raise InputError(
            f"The request takes nothing out of service in the {span(usual)} to be solved. Check --start and --end, "
            "and that the elements are in service then."
        )
    reaches_end = out[0].time is not None and (out[0] is requested[0] or out[-1] is requested[-1])
    return f"The outage was tested in {span(out)}." + " No time outside the periods solved was assessed." * reaches_end


def _row(granted: Answer, usual: Answer) -> dict[str, Any]:
    def state(answer: Answer) -> str:
        return answer.security if answer.status == "optimal" else answer.status

    with_it, without = (np.nan if each.objective is None else each.weight * each.objective for each in (granted, usual))
    pairs = [(each.limit, each.outage) for each in granted.diagnosis.unmet] if granted.diagnosis else []
    for limit, outage in (("limit", "overload_outage"), ("binding_limit", "binding_outage")):
        pairs += zip(granted.values(limit), granted.values(outage), strict=False)
    # What binds only with the outage comes before what would bind anyway.
    known = set(zip(usual.values("binding_limit"), usual.values("binding_outage"), strict=True))
    limit, outage = min(pairs, key=known.__contains__, default=("", ""))
    after = f" after losing {granted.describe(outage)}" * (outage not in ("", "base"))
    return {
        "security": state(granted),
        "security_without": state(usual),
        "cost_without": without,
        "extra_cost": with_it - without,
        "limit": limit,
        "outage": outage,
        "binds": granted.describe(limit) + after if limit else "",
        "verdict": verdict(granted),
    }


def outage_text(periods: xr.Dataset) -> str:
    rows = periods.to_dataframe()
    is_lost, extra = (rows["security"] != "secure") & (rows["security_without"] == "secure"), rows["extra_cost"]
    head = [f"With the outage: {periods.attrs['verdict']}", f"Without it: {periods.attrs['verdict_without']}"]
    head.append(periods.attrs["tested"])
    head += [f"The outage costs the security of {counted(int(is_lost.sum()), 'period')}."] * bool(is_lost.any())
    if extra.notna().all():
        doubt = f", give or take {periods.attrs['cost_doubt']:,.2f} for the solver's gap" * (
            periods.attrs["cost_doubt"] > 0.005
        )
        head.append(f"Extra cost {extra.sum():z,.2f}{doubt}.")
    shown = rows.assign(order=extra.abs().where(~is_lost, np.inf)).nlargest(_MOST_ROWS, "order").sort_index()
    shown = shown if len(rows) > _MOST_ROWS else rows
    cells = [
        [time_text(time), row.security_without, row.security, f"{row.extra_cost:z,.2f}".replace("nan", "-"), row.binds]
        for time, row in shown.iterrows()
    ]
    header = ["period", "without", "with the outage", "extra cost", "what binds"]
    body = table("By period", header, cells, len(rows), "the most affected")
    return sections("\n".join(map(paragraph, head)), body)
