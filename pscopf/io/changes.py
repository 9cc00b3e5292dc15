"""What one period of an answer changes in the user's grid, by the case's labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pscopf.grid.case import Case
from pscopf.grid.network import Floats, labels
from pscopf.io.inspection import connected_groups
from pscopf.results.answer import Answer
from pscopf.verification.decisions import operation_of

_NOTHING = 1e-9  # MW, or degrees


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


def changes_of(answer: Answer, case: Case, farm_units: dict[str, str]) -> Changes:
    """`case` is as its file has it in this period."""
    network, own, operation = answer.network, case.network, operation_of(answer)
    bus, units, farms, lines = labels(network.buses.label), network.generators, network.farms, network.lines
    ordinary = {"bus": bus[units.bus], "power": operation.dispatch, "minimum": units.minimum, "maximum": units.maximum}
    known = own.generators.join(case.idle)
    taken = {*known.label, *units.label, *own.farms.label}
    wind = {"bus": bus[farms.bus], "power": operation.wind, "minimum": 0.0, "maximum": farms.capacity}
    wind |= {"cap": np.where(np.isinf(operation.cap), np.nan, operation.cap), "is_farm": True}
    names = [farm_units.get(farm) or free_name(farm, taken) for farm in farms.label]
    used = pd.concat(
        [pd.DataFrame(ordinary | {"cap": np.nan, "is_farm": False}, units.label), pd.DataFrame(wind, names)]
    )
    resting = {"bus": bus[known.bus], "power": 0.0, "minimum": known.minimum, "maximum": known.maximum, "cap": np.nan}
    every_unit = _with_the_rest(used, pd.DataFrame(resting | {"is_farm": False}, known.label))
    every_unit["new"] &= ~every_unit.index.isin(own.farms.label)

    def links(table: object, power: Floats | float) -> pd.DataFrame:
        start, end, least, most, label = (
            getattr(table, name) for name in ("from_bus", "to_bus", "minimum", "maximum", "label")
        )
        return pd.DataFrame(
            {"start": bus[start], "end": bus[end], "power": power, "minimum": least, "maximum": most}, label
        )

    degrees = pd.Series(np.degrees(lines.shift), lines.label)
    degrees.iloc[network.shifters.line] = operation.shift
    turn = degrees - pd.Series(np.degrees(own.lines.shift), own.lines.label)[degrees.index]
    load = pd.Series(network.buses.load - operation.shedding - own.buses.load, bus)
    return Changes(
        every_unit,
        _with_the_rest(links(network.links, operation.setpoint), links(own.links, 0.0)),
        load[load.abs() > _NOTHING],
        turn[turn.abs() > _NOTHING],
        own.lines.label[~pd.Index(own.lines.label).isin(lines.label)].tolist(),
        pd.Series(connected_groups(len(bus), lines.from_bus, lines.to_bus), bus),
    )


def _with_the_rest(used: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    rest = own[~own.index.isin(used.index)].assign(on=False, new=False)
    return pd.concat([used.assign(on=True, new=~used.index.isin(own.index)), rest])


def free_name(wanted: str, taken: set[str]) -> str:
    """The wanted name, numbered if need be. It is then taken."""
    name = next(name for name in (wanted, *(f"{wanted} {n}" for n in range(2, len(taken) + 3))) if name not in taken)
    taken.add(name)
    return name


def load_factors(change: pd.Series, bus: pd.Series, power: pd.Series) -> tuple[pd.Series, pd.Series]:
    """What each of the grid's loads is multiplied by, and the MW left for new loads at buses that had none."""
    total = power.groupby(bus).sum().reindex(change.index, fill_value=0.0)
    scalable = total.abs() > _NOTHING
    return bus.map(1 + change[scalable] / total[scalable]).astype(float).fillna(1.0), change[~scalable]
