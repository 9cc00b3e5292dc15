"""A check with the ways to show and keep it."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from pscopf.files import write_text
from pscopf.results.catalogue import as_json
from pscopf.results.check import CheckOutcome, check_summary, check_verdict
from pscopf.results.csv_folder import findings_table
from pscopf.results.destinations import make_folder, require_files, require_folder, write_csv
from pscopf.results.json_data import validation_data
from pscopf.study.schema import input_paths
from pscopf.verification.ac.findings import AcCase, AcOverload, AcVoltage
from pscopf.words import iso_time

_DC_TABLES = ("violations.csv", "overloads.csv", "lines.csv")
_AC_TABLES = ("ac_cases.csv", "ac_overloads.csv", "ac_voltages.csv")
CHECK_TABLES = ("findings.csv", *_DC_TABLES, *_AC_TABLES)
_MOST_IN_JSON = 100_000


class Check(CheckOutcome):
    """What `pscopf.check` returns.

    `security` is "secure", "not secure" or "unproven", and `findings` says why. `overloads` is each broken limit's
    largest excess in MW. `violations` is a DataFrame of the failing pairs, worst first, and `violation_count` counts
    them. `curable` says by failing outage whether corrections could cure it. With periods, `periods` has a check
    for each.
    """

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
        write_csv(findings_table(self.answer), Path(folder) / "findings.csv")
        lines = self.answer.data[["flow", "worst_flow", "loading", "loading_outage"]].to_dataframe().reset_index()
        for name, frame in zip(_DC_TABLES, (self.violations, self.overloads.reset_index(), lines), strict=True):
            write_csv(frame, Path(folder) / name)
        if self.ac:
            kinds, rows = (AcCase, AcOverload, AcVoltage), (self.ac.cases, self.ac.overloads, self.ac.voltages)
            for name, kind, items in zip(_AC_TABLES, kinds, rows, strict=True):
                columns = [field.name for field in fields(kind)]
                write_csv(pd.DataFrame(map(vars, items), columns=columns), Path(folder) / name)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that needs no other file."""
        from pscopf.results.page import check_page

        require_files([path], input_paths(self.answer.study))
        write_text(path, check_page(self))

    def __repr__(self) -> str:
        return check_summary(self)
