"""Writing files whole or not at all."""

import io
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pscopf.errors import InputError


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination now, rather than after the long computation that fills it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target}: is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{target}: the folder {target.parent} is not writable. Choose another.")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has ended well."""
    target = Path(path)
    require_writable(target)
    scratch = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error}).") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def netcdf_bytes(groups: Mapping[str, Any]) -> bytes:
    """A file of xarray Datasets, the root "/" first. It is made in memory, since HDF5 crashes on a full disk."""
    file = io.BytesIO()
    for name, dataset in groups.items():
        dataset.to_netcdf(file, "w" if name == "/" else "a", group=name, engine="h5netcdf")
    return file.getvalue()
