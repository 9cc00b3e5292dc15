"""What one period of an answer changes in the user's grid, by the case's labels."""

from dataclasses import dataclass

import pandas as pd

NEGLIGIBLE = 1e-9  # MW, or degrees


@dataclass(frozen=True, eq=False)
class Changes:
    """Buses are given by label. In `units` and `links`, a row that is `new` is one that the study added."""

    # Every unit of the case, and the study's farms and stores: bus, on, new, is_farm, power, minimum, maximum, and
    # cap, which is NaN for all but a farm that has one.
    units: pd.DataFrame
    links: pd.DataFrame  # start, end, on, new, power, minimum, maximum
    load: pd.Series  # the MW to add to each bus's load, where that changes
    turn: pd.Series  # the degrees to add to each line's shift, where that changes
    lines_off: list[str]
    area: pd.Series  # by bus

    def slack_candidates(self) -> pd.DataFrame:
        """The units that run, with their `area`; the largest first, and farms last."""
        running = self.units[self.units["on"]].sort_values(["is_farm", "maximum"], ascending=[True, False])
        return running.assign(area=self.area[running["bus"]].to_numpy())


def free_name(wanted: str, taken: set[str]) -> str:
    """The wanted name, numbered if need be. It is then taken."""
    name = next(name for name in (wanted, *(f"{wanted} {n}" for n in range(2, len(taken) + 3))) if name not in taken)
    taken.add(name)
    return name


def load_factors(change: pd.Series, bus: pd.Series, power: pd.Series) -> tuple[pd.Series, pd.Series]:
    """What each of the grid's loads is multiplied by, and the MW left for new loads at buses that had none."""
    total = power.groupby(bus).sum().reindex(change.index, fill_value=0.0)
    scalable = total.abs() > NEGLIGIBLE
    return bus.map(1 + change[scalable] / total[scalable]).astype(float).fillna(1.0), change[~scalable]
