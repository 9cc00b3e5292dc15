"""Values and comments as TOML."""

import json
import re
from collections.abc import Mapping


def toml_lines(keys: Mapping[str, object]) -> str:
    return "\n".join(f"{key} = {toml_value(value)}" for key, value in keys.items())


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def comment(text: str) -> str:
    return "\n".join("# " + re.sub(r"[\x00-\x1f\x7f]", " ", line) for line in text.splitlines())
