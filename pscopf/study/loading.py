"""From study files, overlays and single settings to one checked `Study`, or to a message that names the bad key."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias, get_origin

from pydantic import ValidationError

from pscopf.errors import InputError, listing, suggestion
from pscopf.study.schema import LIBRARIES, Study, file_keys, is_pypower, study_tables
from pscopf.text import decode

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

EXAMPLES = {name: Path(__file__).parents[1] / "examples" / f"{name}.toml" for name in ("ieee30", "ieee30-day")}
LARGEST_STUDY = 5_000_000  # bytes
DEEPEST_NESTING = 20
_MOST_SHOWN = 8  # complaints about one study
_NAMED_LISTS = [name for name, field in Study.model_fields.items() if get_origin(field.annotation) is tuple]
# Tables whose keys are users' own words, which may hold dots.
_OPEN_TABLES = (["solver", "options"], ["control", "participation"], ["network", "region_load"])
_TYPES = {"string": "text in quotes", "number": "a number", "integer": "a whole number", "boolean": "true or false"}


def load_study(study: Source | Study, *overlays: Source) -> Study:
    """A checked, frozen study.

    `study` is a study file, "ieee30", a bare case (a path, "matpower:case30", "pglib:case118_ieee", a `Grid` or
    another network object), a `Study`, or a dictionary laid out like a study file. Each overlay is a file or a
    dictionary, and later ones win. Keys may be dotted, as in {"formulation.name": "scopf", "wind.w7.forecast": 60};
    a value of None restores the default.
    """
    settings = _Settings()
    for layer in (_first_layer(study), *overlays):
        if not isinstance(layer, Mapping | str | os.PathLike):
            raise InputError(f"An overlay is a file name or a dictionary, not {layer!r:.60}.")
        settings.origin = "" if isinstance(layer, Mapping) else str(layer)
        for key, value in (layer if isinstance(layer, Mapping) else read_toml(Path(layer))).items():
            settings.assign(_split(key), value)
    try:
        return Study.model_validate(settings.merged)
    except ValidationError as error:
        raise InputError(explain(error, settings.merged, settings.origins)) from None


def parse_setting(text: str) -> dict[str, Any]:
    """`KEY=VALUE`, where the value is TOML, `none`, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set {text}: write KEY=VALUE, such as security.overload_penalty=1000.")
    return {key: parse_value(value)}


def parse_value(text: str) -> Any:
    if text.lower() in ("none", "true", "false"):
        return {"none": None, "true": True, "false": False}[text.lower()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        # A shell strips the quotes from ["line", "load"].
        if re.fullmatch(r"\[[^\[\]]*\]", text):
            return [parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_STUDY + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > LARGEST_STUDY:
        raise InputError(f"{path}: is larger than a study file may be, {LARGEST_STUDY // 10**6} MB.")
    try:
        return tomllib.loads(decode(data, str(path)))
    except RecursionError:
        raise InputError(f"{path}: is nested more deeply than any study needs.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Put text in straight quotes, write numbers with a decimal point, "
            "and write Windows paths with / or in 'single quotes'."
        ) from None


def _first_layer(study: Any) -> Source:
    if isinstance(study, Study):
        settings = study.model_dump(exclude_unset=True, exclude={"network": {"case"}})
        settings["network"]["case"] = study.network.case
        return settings
    if not isinstance(study, str | os.PathLike):
        # A pandapower network is a dictionary too. No AC power flow has solved a grid of pscopf's own.
        package = type(study).__module__.partition(".")[0]
        if isinstance(study, Mapping) and package != "pandapower" and not is_pypower(study):
            return study
        return {"network.case": study} | ({} if package == "pscopf" else {"network.solved": True})
    name = os.fspath(study)
    if name in EXAMPLES:
        return EXAMPLES[name]
    if name.lower().endswith(".toml"):
        return name
    if name.startswith(LIBRARIES) or os.path.exists(name):
        return {"network.case": name, "network.solved": True}
    hint = suggestion(name, EXAMPLES) or (f" Did you mean '{name}.toml'?" if os.path.exists(f"{name}.toml") else "")
    raise InputError(
        f"{name}: there is no such file. Give a study file (.toml), a case file, ieee30, ieee30-day, "
        f"matpower:NAME or pglib:NAME.{hint}"
    )


class _Settings:
    """Files and dictionaries, merged. It remembers which set each key, and anchors the paths that they name."""

    def __init__(self) -> None:
        self.merged: dict[str, Any] = {}
        self.origins: dict[tuple[str, ...], str] = {}
        self.origin = ""  # the file that is being merged, if it is one

    def assign(self, key: list[str], value: Any) -> None:
        """Tables merge key by key. Anything else, lists included, replaces what was there."""
        if len(key) > DEEPEST_NESTING:
            raise self._error(key, "is nested more deeply than any study needs.")
        if value is None and key[0] not in self.merged and key[0] not in _NAMED_LISTS:
            return  # nothing to restore, and an empty table is not the same as none
        value, table = _plain(value), self._table_at(key[:-1])
        is_table = isinstance(value, Mapping) and key != ["network", "case"]
        if isinstance(table, list) or (is_table and isinstance(table.get(key[-1]), list) and len(key) == 1):
            if not is_table:
                example = study_keys().get(key[0], ["name"])[-1]
                raise self._error(key, f"name one setting, as in {'.'.join(key)}.{example}.")
        elif value is None:
            table.pop(key[-1], None)
        # Weights are only meaningful as a whole.
        elif not is_table or key == ["control", "participation"] or not isinstance(table.get(key[-1]), dict):
            table[key[-1]], self.origins[tuple(key)] = {} if is_table else self._with_paths(key, value), self.origin
        if is_table:
            for inner, item in value.items():
                self.assign([*key, str(inner)], item)

    def _table_at(self, key: list[str]) -> Any:
        table: Any = self.merged
        for depth, part in enumerate(key):
            if isinstance(table, list):
                table = {_entry_name(entry, at): entry for at, entry in enumerate(table) if isinstance(entry, dict)}
                if part not in table:
                    hint = suggestion(part, table) or (f" It has {listing(table)}." if table else "")
                    raise self._error(key[: depth + 1], f"the study has no entry of that name.{hint}")
            elif not isinstance(table.get(part), list | dict if depth == 0 else dict):
                table[part] = [] if depth == 0 and part in _NAMED_LISTS and len(key) > 1 else {}
            table = table[part]
        return table

    def _with_paths(self, key: list[str], value: Any) -> Any:
        """The value with its paths made absolute."""
        if len(key) == 1 and isinstance(value, list | tuple):
            return [self._entry(key[0], item) if isinstance(item, Mapping) else item for item in value]
        is_setting = len(key) == (3 if key[0] in _NAMED_LISTS else 2)
        return self._anchored(value) if is_setting and key[-1] in file_keys(key[0]) else value

    def _entry(self, table: str, entry: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self._anchored(item) if key in file_keys(table) else _plain(item) for key, item in entry.items()}

    def _anchored(self, path: Any) -> Any:
        if isinstance(path, list | tuple):
            return [item if isinstance(item, list | tuple) else self._anchored(item) for item in path]
        if isinstance(path, str | os.PathLike) and path and not str(path).startswith(LIBRARIES):
            return os.path.abspath(Path(self.origin).parent / os.path.expanduser(path))
        return path

    def _error(self, key: list[str], message: str) -> InputError:
        return InputError(f"{self.origin + ': ' if self.origin else ''}{'.'.join(key)[:200]}: {message}")


def _split(key: object) -> list[str]:
    parts = str(key).split(".")
    if parts[0] in _NAMED_LISTS and len(parts) > 3:
        return [parts[0], ".".join(parts[1:-1]), parts[-1]]
    if parts[:2] in _OPEN_TABLES and len(parts) > 3:
        return [*parts[:2], ".".join(parts[2:])]
    return parts


def _plain(value: Any) -> Any:
    if type(value).__module__ != "numpy":
        return value
    # A time in nanoseconds would turn into a whole number.
    return value.astype("datetime64[us]").tolist() if type(value).__name__ == "datetime64" else value.tolist()


def explain(error: ValidationError, settings: Mapping[str, Any], origins: Mapping[tuple[str, ...], str]) -> str:
    """Validation failures in the study's own words: the file, the key and what to do."""
    complaints: dict[tuple[str, ...], list[str]] = {}
    for fault in error.errors(include_url=False):
        key = _key(fault["loc"], settings, keep_last=fault["type"] == "missing")
        # A value that fits no member of a union is reported once for each.
        complaints.setdefault(key, []).append(_complaint(fault, key))
    lines = []
    for key, messages in list(complaints.items())[:_MOST_SHOWN]:
        set_by = (origins[key[:size]] for size in range(len(key), 0, -1) if key[:size] in origins)
        origin = next(set_by, next(iter(origins.values()), ""))
        lines.append(": ".join(filter(None, (origin, ".".join(key), "; or ".join(dict.fromkeys(messages))))))
    if len(complaints) > _MOST_SHOWN:
        lines.append(f"and {len(complaints) - _MOST_SHOWN} more")
    return "\n".join(lines)


def _entry_name(entry: Any, position: int) -> str:
    """What messages and settings call an entry of a list: its name, a phase shifter's line, or its number."""
    return str(entry.get("name", entry.get("line", position + 1)) if isinstance(entry, dict) else position + 1)


def _key(location: tuple[int | str, ...], settings: Any, keep_last: bool) -> tuple[str, ...]:
    """The part of pydantic's location that the user wrote, with list entries by name where they have one."""
    key = []
    for part in location:
        if isinstance(settings, dict) and part in settings:
            settings = settings[part]
            key.append(str(part))
        elif isinstance(settings, list | tuple) and isinstance(part, int) and part < len(settings):
            settings = settings[part]
            key.append(_entry_name(settings, part))
        elif keep_last:
            key.append(str(part))
    return tuple(key)


def _complaint(fault: Any, key: tuple[str, ...]) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return f"unknown key.{_nearest_key(key)}"
    if kind == "missing":
        return 'is required, as in [network] case = "grid.m".' if key[0] == "network" else "is required."
    if kind == "value_error":
        text = str(fault["ctx"]["error"]).rstrip(".")
        return text if text.endswith("?") else f"{text}."
    if kind == "model_type":
        return f"should be a table with keys, such as {key[0]}.{next(iter(study_keys().get(key[0], ['name'])))}."
    if kind == "tuple_type":
        form = f"each written [[{key[0]}]]" if len(key) == 1 else "in [square brackets]"
        return f"should be a list, {form}, not {value!r:.60}"
    if kind == "too_short":
        return "may not be empty."
    if kind == "too_long":
        return f"may have at most {fault['ctx']['max_length']:,} entries."
    text = fault["msg"].removeprefix("Input ").replace("a valid ", "").replace("dictionary", "a table")
    for word, plain in _TYPES.items():
        text = text.replace(f"be {word}", f"be {plain}")
    return f"{text}, not {value!r:.60}"


def study_keys() -> dict[str, list[str]]:
    """The keys of each table."""
    return {name: list(table.model_fields) for name, table in study_tables().items()}


def _nearest_key(key: tuple[str, ...]) -> str:
    tables, word = study_keys(), key[-1].lower()
    homes = [name for name, keys in tables.items() if word in keys and name != key[0]]
    near = suggestion(word, tables if len(key) == 1 else tables[key[0]])
    if homes and not near:
        return f" Did you mean '{homes[0]}.{word}'?"
    return near or f" The keys here are {', '.join(tables if len(key) == 1 else tables[key[0]])}."
