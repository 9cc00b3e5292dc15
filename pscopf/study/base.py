"""What every table of a study shares."""

import os
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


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
