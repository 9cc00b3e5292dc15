"""Whether a table's values suit the farms: a wrong unit or a whole region's record does not."""

import numpy as np

from pscopf.errors import InputError
from pscopf.grid.network import Floats
from pscopf.readers.tables.table import PowerTable

# MW. Even a whole country's idle turbines draw less.
_MOST_DRAWN = 90


def checked(table: PowerTable, capacity: Floats, of_errors: bool) -> tuple[Floats, list[str]]:
    """The values in MW, and warnings. `capacity` is that of what was recorded."""
    values = table.megawatts(capacity)
    largest = np.abs(values).max(axis=0)
    unstated = np.array([unit is None for unit in table.units])
    # A small farm's errors may well stay within 1 MW, so all farms must look alike before they are doubted.
    small = unstated & (largest <= 1.05)
    doubted = small & (largest > 0) & (capacity >= (20 if of_errors else 2))
    if doubted.any() and (small.all() or not of_errors):
        farm = doubted.argmax()
        raise InputError(
            f"{table.origin}: '{table.names[farm]}' never passes {largest[farm]:g}, though its capacity is "
            f'{capacity[farm]:g} MW, so the values look like per unit. Set `unit = "pu"` under [uncertainty] '
            'if they are, or `unit = "MW"` if not.'
        )
    # An idle farm draws a little power, but not this much or this often.
    if not of_errors and (negative := np.mean(values < -0.02 * capacity, axis=0)).max() > 0.05:
        raise InputError(
            f"{table.origin}: {negative.max():.0%} of '{table.names[negative.argmax()]}' is negative, so it "
            f'is not output. For errors use `source = "errors"`. {_if_missing(values[:, negative.argmax()].min())}'
        )
    least = -1.5 * capacity if of_errors else -np.minimum(0.2 * capacity, _MOST_DRAWN)
    wild = (values > 1.5 * capacity) | (values < least)
    warnings = []
    if wild.any():
        row, farm = np.argwhere(wild)[0]
        fact = (
            f"{table.place(row, farm)}: {values[row, farm]:g} MW is out of range for '{table.names[farm]}', whose "
            f"capacity is {capacity[farm]:g} MW ({wild[:, farm].sum():,} of its {len(values):,} values are)."
        )
        region = "If they are of a whole region, give the farm `recorded_capacity`, the region's capacity in MW."
        if wild[:, farm].mean() > 0.2:
            kilowatts = ' The values look like kW: if so, set `unit = "kW"` under [uncertainty].'
            raise InputError(f"{fact} {region}{kilowatts if unstated[farm] else ''}")
        if not of_errors or unstated[farm]:
            keep = ' If it is right, set `unit = "MW"`, and it is clipped.' if of_errors else ""
            raise InputError(f"{fact} {region} {_if_missing(values[row, farm])}{keep}")
        warnings.append(f"{fact} Such errors are clipped.")
    if of_errors and len(values) >= 20 and values.min() >= 0 and values.max() > 0:
        warnings.append(
            f"{table.origin}: no error is negative, so these look like output. An error is actual output "
            'less the forecast; for past output use `source = "markov"` or "history".'
        )
    if not of_errors and len(values) >= 1000 and (low := (largest > 0) & (largest < 0.1 * capacity)).any():
        farm = low.argmax()
        warnings.append(
            f"{table.origin}: '{table.names[farm]}' never passes {largest[farm]:g} MW of its {capacity[farm]:g} MW, "
            "so its errors may be too small. Check `unit`, and the farm's `recorded_capacity`."
        )
    return values, warnings


def _if_missing(value: float) -> str:
    return (
        f"If {value:g} marks missing data, list it as the table writes it in `missing`, and set "
        "`skip_incomplete = true` under [uncertainty]."
    )
