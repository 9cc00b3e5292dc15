"""A check with the ways to show and keep it."""

import os
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pscopf.errors import listing
from pscopf.files import write_text
from pscopf.findings import Code, with_effect
from pscopf.results.csv_files import write_csv
from pscopf.results.destinations import make_folder, require_files, require_folder
from pscopf.results.layout import megawatts, paragraph, sections, table
from pscopf.results.plain_data import validation_data
from pscopf.results.spreadsheets.folder import findings_table
from pscopf.results.summaries import ac as ac_summary
from pscopf.results.verdict import causes, caveats, clauses, denial
from pscopf.results.wording import coverage, darkness, grid_size, with_doubts
from pscopf.results.words import counted, iso_time, time_text
from pscopf.study.schema import input_paths
from pscopf.verification.ac.findings import AcCase, AcOverload, AcVoltage
from pscopf.workflows import violations as found

_DC_TABLES, _AC_TABLES = (
    ("violations.csv", "overloads.csv", "lines.csv"),
    ("ac_cases.csv", "ac_overloads.csv", "ac_voltages.csv"),
)
TABLES = ("findings.csv", *_DC_TABLES, *_AC_TABLES)
_BROKEN_LIMITS = (Code.OVERLOAD, Code.RAMP, Code.STORE_LEVEL)
_MOST_ROWS = 12
_MOST_IN_JSON = 100_000


class Check(found.Check):
    """What `pscopf.check` returns.

    `security` is "secure", "not secure" or "unproven", and `findings` says why. `overloads` is each broken limit's
    largest excess in MW. `violations` is a DataFrame of the failing pairs, worst first, and `violation_count` counts
    them. `curable` says by failing outage whether corrections could cure it. With periods, `periods` has a check
    for each.
    """

    @classmethod
    def _of(cls, check: found.Check) -> "Check":
        plain = cls(**{field.name: getattr(check, field.name) for field in fields(check)})
        return replace(plain, periods=tuple(map(cls._of, check.periods)))

    def to_dict(self) -> dict[str, Any]:
        """What `pscopf check --json` prints."""
        answer, pairs = self.answer, self.violations.head(_MOST_IN_JSON)
        whole = {
            "secure": self.secure,
            "security": self.security,
            "verdict": verdict(self),
            "findings": [finding.to_dict() for finding in self.findings],
            "overloads": self.overloads.to_dict(),
            "violation_count": self.violation_count,
            "probability": self.probability,
            "warnings": list(self.warnings),
            "seconds": self.seconds,
            "ac": self.ac and self.ac.to_dict(),
        }
        if self.periods:
            each = [{"time": iso_time(own.answer.time), **Check._of(own).to_dict()} for own in self.periods]
            return whole | {"periods": each}
        dark = answer.data["dark_load"].to_series()
        return whole | {
            "violations": pairs.astype(object).where(pairs.notna(), None).to_dict("records"),
            "curable": self.curable,
            "validation": self.validation and validation_data(self.validation),
            "storage": {
                store: {name: float(answer.data[name][at]) for name in ("charge", "discharge", "level")}
                for at, store in enumerate(answer.data["store"].values)
            },
            "dispatch": answer.dispatch.to_series().to_dict(),
            "dark_load": dark[dark != 0].to_dict(),
            "outages": {"count": answer.data.sizes["outage"] - 1, "skipped": answer.data["skipped"].values.tolist()},
        }

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write the failing pairs, each limit's largest excess and the lines' loadings into a folder."""
        require_folder(folder, TABLES, input_paths(self.answer.study))
        make_folder(folder)
        write_csv(findings_table(self.answer), Path(folder) / "findings.csv")
        lines = self.answer.data[["flow", "worst_flow", "loading", "loading_outage"]].to_dataframe().reset_index()
        for name, frame in zip(_DC_TABLES, (self.violations, self.overloads.reset_index(), lines), strict=True):
            write_csv(frame, Path(folder) / name)
        if self.ac:
            kinds, rows = (AcCase, AcOverload, AcVoltage), (self.ac.cases, self.ac.overloads, self.ac.voltages)
            for name, kind, own in zip(_AC_TABLES, kinds, rows, strict=True):
                write_csv(
                    pd.DataFrame(map(vars, own), columns=[field.name for field in fields(kind)]), Path(folder) / name
                )

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that needs no other file."""
        from pscopf.results.page import check_page

        require_files([path], input_paths(self.answer.study))
        write_text(path, check_page(self))

    def __repr__(self) -> str:
        answer, sentences = self.answer, with_doubts(self.answer, findings(self))
        about = [f"{answer.network.name}: {grid_size(answer)}.", *coverage(answer)]
        head = "\n".join([verdict(self), *map(paragraph, sentences)])
        ac = ac_summary.summary(self.ac, self.answer) if self.ac else ""
        return sections(head, _by_period(self), _pairs(self), ac, "\n".join(map(paragraph, about)))


def verdict(check: found.Check) -> str:
    faults, in_ac = with_effect(check.findings, "not secure"), check.ac.faults if check.ac else []
    ac = ac_summary.clause(check.ac) if check.ac else ""
    failing = sum(period.security == "not secure" for period in check.periods)
    when = f" in {failing:,} of {counted(len(check.periods), 'period')}" * bool(check.periods)
    if in_dc := [fault for fault in faults if fault not in in_ac]:
        return f"{denial(in_dc)}{when}: {clauses(in_dc)}" + f" in the DC model; {ac}" * bool(ac)
    if faults:
        return f"NOT SECURE{when}: the DC model's limits hold, but {ac}"
    if check.security == "unproven":
        return f"UNPROVEN: no limit is broken, but {causes(check.findings)}" + f"; {ac}" * bool(ac)
    return ", ".join(["Secure" + " in the DC model" * bool(ac), *caveats(check.answer)]) + f"; {ac}" * bool(ac)


def findings(check: found.Check) -> list[str]:
    """A sentence each on the outages, the load that they leave dark, the corrections and the wind."""
    each = check.periods or [check]
    sentences = [found.detail for found in check.findings if found.code in _BROKEN_LIMITS]
    if pairs := len(check.violations):
        intact = check.violations.loc[check.violations["outage"] == "base", "limit"].nunique()
        before = f" {counted(intact, 'limit')} fail{'s' * (intact == 1)} even with no outage." if intact else ""
        cut = f" The worst {pairs:,} are kept." if pairs < check.violation_count else ""
        sentences.append(f"{counted(check.violation_count, 'pair')} of a limit and an outage fail.{before}{cut}")
    elif check.answer.data.sizes["outage"] > 1:
        outages = counted(max(own.answer.data.sizes["outage"] for own in each) - 1, "outage")
        every = "In the DC model, every" if check.ac else "Every"
        limit = "limit that was modelled" if causes(check.findings) else "limit"
        sentences.append(f"{every} {limit} holds in the intact grid and after any one of {outages}.")
    sentences += filter(None, [darkness(check.answer)])
    if tried := [(outage, cured) for own in each for outage, cured in (own.curable or {}).items()]:
        cured = [outage for outage, is_cured in tried if is_cured]
        named = f": {listing(map(check.answer.describe, dict.fromkeys(cured)), 4)}" if cured else ""
        failing = counted(len(tried), "failing outage") + ", counted in each period" * bool(check.periods)
        sentences.append(f"Corrective controls could cure {len(cured):,} of {failing}{named}.")
    if check.probability is not None:
        when = " in the worst period" if check.periods else ""
        sentences.append(f"With wind errors, some limit breaks with a probability of {check.probability:.1%}{when}.")
    return sentences


def _pairs(check: found.Check) -> str:
    describe, rows = check.answer.describe, []
    for pair in check.violations.head(_MOST_ROWS).to_dict("records"):
        after = describe(pair["outage"]) + " (before corrections)" * (pair["phase"] == "immediate")
        loading = "-" if np.isnan(pair["loading"]) else f"{pair['loading']:.1%}"
        cells = [describe(pair["limit"]), after, loading, megawatts(pair["value"]), f"{pair['excess']:,.3f}"]
        when = [time_text(pair["period"])] if check.periods else []
        rows.append([*when, *cells, *(["yes" if pair["curable"] else "no"] if "curable" in pair else [])])
    header = ["period"] * bool(check.periods) + ["limit", "after losing", "loading", "MW", "MW over"]
    header += ["curable"] * ("curable" in check.violations)
    return table("Failing pairs", header, rows, check.violation_count, "worst first")


def _by_period(check: found.Check) -> str:
    failing = sorted((own for own in check.periods if len(own.overloads)), key=lambda own: -own.overloads.iloc[0])
    rows = [
        [
            time_text(own.answer.time),
            f"{len(own.overloads):,}",
            own.answer.describe(own.overloads.index[0]),
            megawatts(own.overloads.iloc[0]),
        ]
        for own in failing[:_MOST_ROWS]
    ]
    return table("Periods that fail", ["period", "limits", "worst limit", "MW over"], rows, len(failing), "worst first")
