"""The files that a study names, found from the schema: every key that is a `FilePath`, and the case."""

from collections.abc import Callable
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from pscopf.study.base import IS_FILE
from pscopf.study.schema import Study

LIBRARIES = ("matpower:", "pglib:")


@cache
def study_tables() -> dict[str, type[BaseModel]]:
    """The class of each table, or of each list's entries."""
    return {
        name: kind
        for name, field in Study.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


@cache
def file_keys(table: str) -> tuple[str, ...]:
    fields = study_tables()[table].model_fields if table in study_tables() else {}
    return tuple(key for key, field in fields.items() if any(map(_marks_file, (field.annotation, *field.metadata))))


def input_paths(study: Study) -> list[str]:
    """Every path, but no name of a library's case."""
    found: list[str] = []

    def note(path: str) -> str:
        found.append(path)
        return path

    with_files(study, note)
    return [path for path in found if not path.startswith(LIBRARIES)]


def with_files(study: Study, change: Callable[[str], str]) -> Study:
    """The study with each file, and any library's case, replaced by what `change` makes of it."""

    def changed(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, tuple):
            return tuple(changed(item, keys) for item in value)
        if isinstance(value, BaseModel):
            given = [key for key in keys if isinstance(getattr(value, key), str | tuple)]
            return value.model_copy(update={key: changed(getattr(value, key), ()) for key in given})
        return change(value) if isinstance(value, str) and value else value

    tables = [table for table in study_tables() if file_keys(table) and getattr(study, table)]
    return study.model_copy(update={table: changed(getattr(study, table), file_keys(table)) for table in tables})


def _marks_file(annotation: Any) -> bool:
    return annotation is IS_FILE or any(map(_marks_file, get_args(annotation)))
