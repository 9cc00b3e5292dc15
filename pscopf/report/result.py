"""An answer with the ways to show and keep it. The heavy libraries load only when asked for."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from pscopf.analysis.answer import Answer


class Result(Answer):
    """What `pscopf.solve` returns. docs/results.md describes it."""

    @classmethod
    def _of(cls, answer: Answer) -> Result:
        return cls(**{field.name: getattr(answer, field.name) for field in fields(answer)})

    def to_dict(self) -> dict[str, Any]:
        """What `pscopf solve --json` prints."""
        from pscopf.report.plain_data import answer_data

        return answer_data(self)

    def __repr__(self) -> str:
        from pscopf.report.text import summary

        return summary(self)
