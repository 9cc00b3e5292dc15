"""What every table of a study shares, and how its values are written as TOML."""

import json
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_MOST_ENTRIES = 12  # of a list, when a study is printed


class Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True, use_attribute_docstrings=True
    )


def _frozen(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    return tuple(_frozen(item) for item in value) if isinstance(value, list | tuple) else value


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _numbers_as_text(value: Any) -> Any:
    value = _frozen(value)
    return tuple(str(item) if type(item) is int else item for item in value) if isinstance(value, tuple) else value


# Strict validation would refuse a TOML array as a tuple, and a NumPy scalar as a number.
FROZEN = BeforeValidator(_frozen)
# Marks the keys whose paths are relative to the file that names them, and which a stored result cuts short.
IS_FILE = BeforeValidator(_path_as_text)
FilePath = Annotated[str, IS_FILE]
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Words = Annotated[tuple[str, ...], FROZEN]
Labels = Annotated[tuple[str, ...], BeforeValidator(_numbers_as_text)]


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
