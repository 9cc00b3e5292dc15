"""What a check found: its words and tables for the terminal and the report, and its files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.files import write_text
from pscopf.findings import Code, Finding, Security, with_effect
from pscopf.model.quantities import Column
from pscopf.results import ac as ac_words
from pscopf.results import opening
from pscopf.results.answer import Answer
from pscopf.results.catalogue import as_json
from pscopf.results.csv_folder import AC_TABLES, findings_table, write_ac_tables
from pscopf.results.destinations import make_folder, require_files, require_folder, write_csv
from pscopf.results.json_data import validation_data
from pscopf.results.layout import paragraph, sections, table
from pscopf.results.opening import Point, against
from pscopf.results.showing import Shown, show_frame
from pscopf.results.summary import breaking_limits
from pscopf.results.tables import after_losing
from pscopf.results.verdict import (
    causes,
    caveats,
    clauses,
    coverage,
    deenergised_load,
    denial,
    grid_size,
    horizon_words,
    with_doubts,
)
from pscopf.study.schema import input_paths
from pscopf.verification.ac.findings import AcCheck
from pscopf.verification.validation import Validation, pooled
from pscopf.words import counted, iso_time, megawatts, never_zero, percent, time_text

_BROKEN_LIMITS = (Code.OVERLOAD, Code.RAMP, Code.STORE_LEVEL)
_MOST_ROWS = 12
_MOST_IN_JSON = 100_000
_DC_TABLES = ("findings.csv", "violations.csv", "overloads.csv", "lines.csv")
CHECK_TABLES = (*_DC_TABLES, *AC_TABLES)


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `pscopf.check` returns.

    `security` is "secure", "not secure" or "unproven", and `findings` says why. `overloads` is each broken limit's
    largest excess in MW. `violations` is a DataFrame of the failing pairs, worst first, and `violation_count` counts
    them. `curable` says by failing outage whether corrections could relieve it. With periods, `periods` has a check
    for each, and `violations` has a `period` column.
    """

    answer: Answer  # the dispatch that was checked, with its flows, loadings and overloads
    violations: pd.DataFrame
    violation_count: int  # more than the rows of `violations` only past MOST_PAIRS
    curable: dict[str, bool] | None  # None when the study has no corrective control
    validation: Validation | None = None  # with a source of wind errors
    periods: "tuple[Check, ...]" = ()

    @property
    def ac(self) -> AcCheck | None:
        """The AC check, when one was asked for."""
        return self.answer.ac

    @property
    def each_period(self) -> "Sequence[Check]":
        return self.periods or [self]

    @cached_property
    def overloads(self) -> pd.Series:
        if not self.periods:
            return self.answer.overloads.to_series().rename("excess")
        by_period = pd.concat([period.overloads for period in self.periods])
        return by_period.groupby(level=0).max().sort_values(ascending=False)

    @property
    def seconds(self) -> dict[str, float]:
        return self.answer.seconds

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.answer.findings

    @property
    def security(self) -> Security:
        """At the forecast. An AC check must pass too, in the cases that it ran: `ac.secure` says if those were all."""
        return self.answer.security

    @property
    def secure(self) -> bool:
        return self.answer.secure

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.answer.warnings

    @property
    def probability(self) -> float | None:
        """That forecast errors break any limit in any state. With periods, the highest; over a horizon, in any."""
        risk = _highest_risk(self)
        return risk[0].probability if risk else None

    def to_dict(self) -> dict[str, Any]:
        """What `pscopf check --json` prints."""
        answer, pairs = self.answer, self.violations.head(_MOST_IN_JSON)
        whole = {
            "secure": self.secure,
            "security": self.security,
            "verdict": check_verdict(self),
            "findings": [finding.to_dict() for finding in self.findings],
            "overloads": self.overloads.to_dict(),
            "violation_count": self.violation_count,
            "probability": self.probability,
            "warnings": list(self.warnings),
            "seconds": self.seconds,
            "ac": self.ac and self.ac.to_dict(),
        }
        if self.periods:
            each = [{"time": iso_time(period.answer.time), **period.to_dict()} for period in self.periods]
            return whole | {"periods": each}
        return whole | {
            "violations": pairs.astype(object).where(pairs.notna(), None).to_dict("records"),
            "curable": self.curable,
            "validation": self.validation and validation_data(self.validation),
            **as_json(answer, ("storage", "dispatch", "dark_load")),
            "outages": {"count": answer.data.sizes["outage"] - 1, "skipped": answer.data["skipped"].values.tolist()},
        }

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write the failing pairs, each limit's largest excess and the lines' loadings into a folder."""
        require_folder(folder, CHECK_TABLES, input_paths(self.answer.study))
        make_folder(folder)
        lines = self.answer.data[["flow", "worst_flow", "loading", "loading_outage"]].to_dataframe().reset_index()
        in_dc = (findings_table(self.answer), self.violations, self.overloads.reset_index(), lines)
        for name, frame in zip(_DC_TABLES, in_dc, strict=True):
            write_csv(frame, Path(folder) / name)
        write_ac_tables(self.answer, folder)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that needs no other file."""
        require_files([path], input_paths(self.answer.study))
        write_text(path, check_page(self))

    def __repr__(self) -> str:
        return _summary(self)


def _highest_risk(check: Check) -> tuple[Validation, str] | None:
    """With the words for when it arises. Only the periods that were planned together have samples that are paths."""
    joint, tested = check.answer.joint_periods, [each for each in check.each_period if each.validation]
    alone = {each.answer.time: each.validation for each in tested if each.validation}
    risks = [(validation, " in the worst period" * bool(check.periods)) for validation in alone.values()]
    paths = {each.time: alone[each.time] for each in joint if each.time in alone}
    if paths and (together := pooled(paths, (), True)).by_paths:
        is_all = len(joint) == len(check.periods)
        when = " in some period" if is_all else f" at most, for {horizon_words(check.answer)}"
        risks = [(validation, when) for validation in (together, *alone.values())]
    return max(risks, key=lambda risk: risk[0].probability, default=None)


def check_page(check: Check) -> str:
    from pscopf.results.page import page

    top = {"headline": check_verdict(check), "meaning": _meaning(check), "points": _points(check)}
    rest = {"check": check, "pairs": pairs, "wind_limits": wind_limits}
    return page("check.html", check.answer, ("network", "loading"), **top, **rest)


def _summary(check: Check) -> str:
    answer, sentences = check.answer, with_doubts(check.answer, check_sentences(check))
    about = [f"{answer.network.name}: {grid_size(answer)}.", *coverage(answer)]
    head = "\n".join([check_verdict(check), *map(paragraph, sentences)])
    ac = ac_words.summary(check.ac, answer) if check.ac else ""
    return sections(head, _by_period(check), pairs(check, _MOST_ROWS).text, ac, "\n".join(map(paragraph, about)))


def check_verdict(check: Check) -> str:
    faults, in_ac = with_effect(check.findings, "not secure"), check.ac.faults if check.ac else []
    ac = ac_words.clause(check.ac) if check.ac else ""
    failing = sum(period.security == "not secure" for period in check.periods)
    when = f" in {failing:,} of {counted(len(check.periods), 'period')}" * bool(check.periods)
    if in_dc := [fault for fault in faults if fault not in in_ac]:
        return f"{denial(in_dc)}{when}: {clauses(in_dc)}" + f" in the DC model; {ac}" * bool(ac)
    if faults:
        return f"NOT SECURE{when}: the DC model's limits hold, but {ac}"
    if check.security == "unproven":
        return f"UNPROVEN: no limit is broken, but {causes(check.findings)}" + f"; {ac}" * bool(ac)
    return ", ".join(["Secure" + " in the DC model" * bool(ac), *caveats(check.answer)]) + f"; {ac}" * bool(ac)


def check_sentences(check: Check) -> list[str]:
    """A sentence each on the outages, the load that they leave de-energised, the corrections and the wind."""
    each = check.each_period
    sentences = [finding.detail for finding in check.findings if finding.code in _BROKEN_LIMITS]
    if pairs := len(check.violations):
        intact = check.violations.loc[check.violations["outage"] == "base", "limit"].nunique()
        before = f" {counted(intact, 'limit')} fail{'s' * (intact == 1)} even with no outage." if intact else ""
        cut = f" The worst {pairs:,} are kept." if pairs < check.violation_count else ""
        sentences.append(f"{counted(check.violation_count, 'pair')} of a limit and an outage fail.{before}{cut}")
    elif check.answer.data.sizes["outage"] > 1:
        outages = counted(max(period.answer.data.sizes["outage"] for period in each) - 1, "outage")
        every = "In the DC model, every" if check.ac else "Every"
        limit = "limit that was modelled" if causes(check.findings) else "limit"
        sentences.append(f"{every} {limit} holds in the intact grid and after any one of {outages}.")
    sentences += filter(None, [deenergised_load(check.answer)])
    if tried := [(outage, cured) for period in each for outage, cured in (period.curable or {}).items()]:
        cured = [outage for outage, is_cured in tried if is_cured]
        named = f": {listing(map(check.answer.describe, dict.fromkeys(cured)), 4)}" if cured else ""
        failing = counted(len(tried), "failing outage") + ", counted in each period" * bool(check.periods)
        sentences.append(f"Corrective controls could relieve {len(cured):,} of {failing}{named}.")
    if risk := _highest_risk(check):
        sentences.append(
            f"With forecast errors, some limit breaks with a probability of {risk[0].probability:.1%}{risk[1]}."
        )
    return sentences


def pairs(check: Check, most: int) -> Shown:
    frame = check.violations.head(most)
    states = zip(frame["outage"], frame["phase"], strict=True)
    frame = frame.assign(state=[after_losing(check.answer, *state) for state in states])
    if "curable" in frame:
        frame["curable"] = np.where(frame["curable"].eq(True), "yes", "no")
    columns = (
        Column("period", "period", form=time_text),
        Column("limit", "limit", names=""),
        Column("state", "after losing", form=str),
        Column("loading", "loading", form=percent),
        Column("value", "MW"),
        Column("bound", "bound"),
        Column("excess", "MW over", form=lambda excess: f"{excess:,.3f}" if excess >= 0.001 else never_zero(excess)),
        Column("curable", "curable", form=str),
    )
    return show_frame("Failing pairs", columns, frame, check.answer, most, "worst first", check.violation_count)


def wind_limits(check: Check, most: int) -> Shown | None:
    """With periods, those of the worst."""
    worst = max(check.each_period, key=lambda period: period.probability or 0.0)
    when = f", at {time_text(worst.answer.time)}" if check.periods else ""
    title = f"Limits that break under forecast errors{when}"
    return breaking_limits(title, worst.answer, worst.validation, most) if worst.validation else None


def _by_period(check: Check) -> str:
    failing = sorted(
        (period for period in check.periods if len(period.overloads)), key=lambda period: -period.overloads.iloc[0]
    )
    rows = [
        [
            time_text(period.answer.time),
            f"{len(period.overloads):,}",
            period.answer.describe(period.overloads.index[0]),
            megawatts(period.overloads.iloc[0]),
        ]
        for period in failing[:_MOST_ROWS]
    ]
    return table("Periods that fail", ["period", "limits", "worst limit", "MW over"], rows, len(failing), "worst first")


def _meaning(check: Check) -> str:
    if check.ac and (check.secure or _fails_only_in_ac(check)):
        return ac_words.meaning(check.ac)
    return opening.meaning(check.answer)


def _points(check: Check) -> list[Point]:
    if check.ac and _fails_only_in_ac(check):
        return [
            against(check.answer),
            ac_words.failures(check.ac),
            ac_words.actions(check.ac, check.answer),
            _risk(check),
        ]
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
    tried = [is_cured for period in check.each_period for is_cured in (period.curable or {}).values()]
    sentences = []
    if tried:
        sentences.append(
            f"Corrective controls could relieve {sum(tried):,} of {counted(len(tried), 'failing outage')}."
        )
    sentences.append("“pscopf solve” on the same study looks for the cheapest secure dispatch.")
    suffices = tried and all(tried) and not (check.violations["outage"] == "base").any()
    return Point(question, "Prepare corrections" if suffices else "Redispatch", sentences)


def _risk(check: Check) -> Point:
    question, beyond = "What risk remains?", "Outages that are not on the list were not checked."
    if risk := _highest_risk(check):
        (worst, where), (low, high) = risk, risk[0].interval
        sentence = (
            f"As forecasts miss, a limit is broken in {worst.violations:,} of "
            f"{counted(worst.samples, 'sample')}{where}. With 95% confidence the risk is {low:.2%} to {high:.2%}."
        )
        digits = 1 if worst.probability >= 0.01 else 2
        return Point(question, f"{worst.probability:.{digits}%} of samples", [sentence, beyond])
    wind = ["The forecast is taken as certain."] * bool(check.answer.data.sizes["farm"])
    figure = "Limits are broken" if len(check.overloads) else "Any forecast error" if wind else "Unlisted outages"
    return Point(question, figure, [*wind, beyond])
