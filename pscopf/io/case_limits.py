"""How large a grid file may be. docs/grids.md lists these."""

from pathlib import Path

from pscopf.errors import InputError

MOST_BYTES = 250_000_000  # on disk, and again once unpacked
MOST_PYPSA_BYTES = 4_000_000_000  # these networks hold a year of time series
MOST_NESTING = 32  # brackets, `if` blocks and structs
MOST_TOKENS = 3_000_000  # a row of plain numbers counts as one
MOST_NUMBERS = 30_000_000  # written in one file, or held in one array
MOST_WORK = 300_000_000  # numbers that all the expressions of a file may produce together
MOST_SERIES = 50_000_000  # snapshots times components, over the attributes that vary
MOST_CIRCUITS = 100  # in parallel on one branch


def require_modest_size(path: Path, size: int, most: int = MOST_BYTES) -> None:
    if size > most:
        raise InputError(
            f"{path}: holds more than the limit of {most // 10**6:,} MB for a grid. "
            "Remove what the study does not need, such as results and other snapshots."
        )


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        require_modest_size(path, path.stat().st_size, most)
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded too.
            data = file.read() if path.is_file() else file.read(most + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from error
    require_modest_size(path, len(data), most)
    return data
