"""Where a wanted series stands in a table, and what to say when it is not there."""

from dataclasses import dataclass

from pscopf.errors import InputError, listing, suggestion
from pscopf.io.tables.headers import as_toml, loose
from pscopf.io.tables.layout import Cells


class MissingColumn(InputError):
    """The table has no place for a wanted series."""


@dataclass(frozen=True)
class Series:
    """Where a farm's values stand in a table."""

    name: str
    column: str | int | None = None  # a header or a position from 1; by default its name
    where: tuple[tuple[str | int, str], ...] = ()  # columns, and what they hold in its rows
    key: str = "column"  # of [[wind]], for messages

    @property
    def place(self) -> str | int | None:
        """Its column; None for the only column of numbers beside its rows."""
        return self.column or (None if self.where else self.name)


def naming_column(cells: Cells, name: str) -> int | None:
    """A column that holds the name in some of its rows."""
    for column, own in enumerate(cells.columns):
        if isinstance(own[0], str) and not own[0][:1].isdigit():
            texts = {loose(text) for text in set(own) if isinstance(text, str)}
            if loose(name) in texts and len(texts) > 1:
                return column
    return None


def whole_header(cells: Cells) -> str:
    if not any(cells.header):
        return f"It has {len(cells.header)} columns."
    return f"Its header has {listing((f'{at + 1} {header!r}' for at, header in enumerate(cells.header)), 100)}."


def missing_column(cells: Cells, absent: list[Series], taken: set[int]) -> MissingColumn:
    first = absent[0]
    spare = [header for column, header in enumerate(cells.header) if column not in taken]
    cure = (
        f"Give the farm `{first.key}`, a header or a position from 1." if first.key else "Name them as the case does."
    )
    if first.key and not first.column and (column := naming_column(cells, first.name)) is not None:
        cure = f"It names a farm in each row: set `farm_column = {as_toml(cells.key(column))}` under [uncertainty]."
    return MissingColumn(
        f"{cells.origin}: has no column for {listing(repr(each.column or each.name) for each in absent)}. "
        f"{whole_header(cells)} {cure}{suggestion(str(first.column or first.name), spare)}"
    )
