"""Missing data: values that only mark it, and the rows that lack a value."""

from collections.abc import Callable

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Bools, Floats, Ints
from pscopf.io.tables.layout import Unsettled

_NINES = np.array([10.0**digits - less for digits in range(2, 10) for less in (1, 0.1, 0.01)])


def refuse_marks(values: Floats, place: Callable[[int], str]) -> None:
    """Stop at a value such as -999 that stands apart from the rest of its column, or that recurs as none does."""
    is_nines = np.isin(np.abs(values).round(2), _NINES.round(2))
    if not is_nines.any():
        return
    others, counts = np.unique(values[~is_nines & ~np.isnan(values) & (values != 0)], return_counts=True)
    for mark, count in zip(*np.unique(values[is_nines], return_counts=True), strict=True):
        # 99 or 999 may well be the full output of a plant.
        is_low = mark < 2 * others.min(initial=0) and len(values) > 1
        is_high = mark >= 999 and len(others) >= 10 and mark > 1.2 * others.max() > 0
        recurs = not 0 < mark < 9999 and len(others) >= 10 and count > counts.max() + 1
        if is_low or is_high or recurs:
            raise Unsettled(
                f"{place(int((values == mark).argmax()))}: {mark:.12g} looks like a mark for missing data. If so, "
                f'set `missing = ["{mark:.12g}"]` and `skip_incomplete = true` under [uncertainty]; '
                "if not, `missing = []`.",
                {"missing": [f"{mark:.12g}"], "skip_incomplete": True},
            )


def complete_rows(empty: Bools, skip: bool, place: Callable[[int, int], str], warnings: list[str]) -> Ints:
    """`empty` is row × column, as are the arguments of `place`."""
    gaps = np.flatnonzero(empty.any(axis=1))
    if len(gaps):
        first = place(int(gaps[0]), int(empty[gaps[0]].argmax()))
        if len(gaps) == len(empty):
            raise InputError(
                f"{first}: has no value, and no row is complete. Check that the column is the right one. If its "
                "cells hold formulas, open the workbook and save it, so that it stores their values."
            )
        others = f" ({len(gaps):,} rows lack one)" if len(gaps) > 1 else ""
        if not skip:
            raise Unsettled(
                f"{first}: has no value{others}. Fill it in, or leave such rows out with "
                "`skip_incomplete = true` under [uncertainty].",
                {"skip_incomplete": True},
            )
        warnings.append(f"{first}: has no value{others}. Such rows are left out.")
    return np.flatnonzero(~empty.any(axis=1))


def refuse_total(values: Floats, place: str) -> None:
    """A total with no label would pass for one more sample, and an extreme one."""
    sums = values[:-1].sum(axis=0)
    # One column may match by chance, so there the last value must also stand out.
    is_telling = np.count_nonzero(sums) > 1 or np.abs(sums).max() > np.abs(values[:-1]).max(initial=0)
    if len(values) > 5 and is_telling and np.allclose(values[-1], sums, rtol=1e-4, atol=1e-9):
        raise InputError(f"{place}: is the total of the rest. Delete it.")
