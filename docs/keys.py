"""Writes keys.md from the descriptions in the study's schema. Run it after changing a key."""

import json
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from pscopf.study.schema import Study, study_tables
from pscopf.study.uncertainty import TableFormat

HEAD = """<!-- Written by docs/keys.py. -->

# Study keys

Every key of a [study file](study.md). Choices are in brackets, and defaults in bold.
"""
FORMATS = """Table formats

These go under `[schedule]`, `[periods]` or `[uncertainty]`, and say how [its tables](tables.md) are written."""


def page() -> str:
    parts, first_of = [HEAD], {}
    for name, table in study_tables().items():
        is_list = get_origin(Study.model_fields[name].annotation) is tuple
        if (first := first_of.setdefault(table, name)) != name:
            parts.append(f"## `[[{name}]]`\n\nThe keys are those of [`[[{first}]]`](#{first}).\n")
            continue
        shared = TableFormat.model_fields if issubclass(table, TableFormat) else {}
        own = {key: field for key, field in table.model_fields.items() if key not in shared}
        parts.append(section(f"`[[{name}]]`\n\n{table.__doc__}" if is_list else f"`[{name}]`", own))
    return "\n".join([*parts, section(FORMATS, TableFormat.model_fields)])


def section(title: str, fields: dict[str, FieldInfo]) -> str:
    entries = (f"- `{key}`{values(field)}: {field.description}\n" for key, field in fields.items())
    return f"## {title}\n\n{''.join(entries)}"


def values(field: FieldInfo) -> str:
    if field.is_required():
        return " (required)"
    default = field.get_default(call_default_factory=True)
    shown = [f"**{written(default)}**"] if default not in (None, (), {}) else []
    shown += [written(choice) for choice in choices(field.annotation) if choice != default]
    return f" ({', '.join(shown)})" if shown else ""


def choices(annotation: Any) -> list[str]:
    """The words that a key may be. Where it may be a number too, its description says so."""
    members = (annotation, *get_args(annotation))
    if any(member is float or get_args(member)[:1] == (int,) for member in members):
        return []
    return [word for member in members if get_origin(member) is Literal for word in get_args(member)]


def written(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
