"""The costs of units that are off. A fault in one matters only to a study that switches that unit on."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Generators, Ints, Segments
from pscopf.io.inspection import joined


def with_idle_costs(
    units: Generators, priced: Callable[[Ints], tuple[Generators, Segments]]
) -> tuple[Generators, Segments]:
    """`priced` gives some rows of `units` their costs, or refuses. A refused unit's linear cost is NaN."""

    def halving(rows: Ints) -> list[tuple[Generators, Segments]]:
        try:
            some, segments = priced(rows)
        except InputError:
            if len(rows) > 1:
                return [part for half in np.array_split(rows, 2) for part in halving(half)]
            return [(replace(units.take(rows), linear=np.full(len(rows), np.nan)), Segments.empty())]
        return [(some, replace(segments, generator=rows[segments.generator]))]

    parts = halving(np.arange(len(units))) if len(units) else [(units, Segments.empty())]
    return joined([some for some, _ in parts]), joined([segments for _, segments in parts])
