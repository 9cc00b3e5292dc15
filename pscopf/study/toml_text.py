"""Values and comments as TOML."""

import json
import re
from collections.abc import Mapping
from typing import Any

_MOST_ENTRIES = 12


def toml_tables(tables: Mapping[str, Any]) -> str:
    """For reading: a long list of entries is cut short, and says so."""
    parts = []
    for name, content in tables.items():
        if isinstance(content, Mapping):
            parts.append(f"[{name}]\n{toml_lines(content)}".rstrip())
            continue
        parts += [f"[[{name}]]\n{toml_lines(entry)}" for entry in content[:_MOST_ENTRIES]]
        if len(content) > _MOST_ENTRIES:
            parts.append(comment(f"and {len(content) - _MOST_ENTRIES:,} more [[{name}]]"))
    return "\n\n".join(parts)


def toml_lines(keys: Mapping[str, object]) -> str:
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in keys.items())


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def comment(text: str) -> str:
    return "\n".join("# " + re.sub(r"[\x00-\x1f\x7f]", " ", line) for line in text.splitlines())
