"""Tables that only a study with periods has."""

import numpy as np
import pandas as pd

from pscopf.results.answer import Answer
from pscopf.results.html.table import Column, Table, named, never_zero, numbers, percent, table_of, texts
from pscopf.results.timeline import by_label, totals
from pscopf.results.words import time_text


def _if_any(header: str, column: pd.Series) -> Column:
    return numbers(header, column.to_numpy() if column.fillna(0).any() else (), never_zero, "")


def by_period(answer: Answer, most: int) -> Table:
    """In order of time. Where they do not all fit, those that are not secure come first."""
    table = totals(answer)
    columns = [
        texts("Period", [time_text(own.time) for own in answer.periods]),
        texts("Verdict", table["standing"].to_numpy()),
        numbers("Demand", table["demand"].to_numpy(), "{:,.1f}".format),
        _if_any("Cost per hour", table["cost"]),
        _if_any("Moved up", table["up"]),
        _if_any("Moved down", table["down"]),
        _if_any("Wind spilled", table["spill"]),
        _if_any("Load shed", table["shed"]),
        _if_any("Over limits", table["overload"]),
        numbers("Worst loading", table["loading"].to_numpy(), percent, ""),
    ]
    if len(table) <= most:
        return table_of("Periods, in MW", columns, range(len(table)), most)
    order = np.argsort(table["standing"].to_numpy() == "secure", kind="stable")
    return table_of("Periods, in MW, any that are not secure first", columns, order, most)


def by_generator(answer: Answer, most: int) -> Table:
    hours, weight = (np.array([getattr(own, name) for own in answer.periods]) for name in ("hours", "weight"))
    output = by_label(answer, "dispatch", "generator")
    move, cost, up, down = (
        by_label(answer, name, "generator").reindex(columns=output.columns)
        for name in ("redispatch", "redispatch_cost", "reserve_up", "reserve_down")
    )
    energy = output.mul(hours, axis=0).sum().to_numpy()
    columns = [
        named("Generator", answer, output.columns, "generator:"),
        numbers("Output, MWh", energy),
        numbers("Highest, MW", output.max().to_numpy()),
        _if_any("Moved up, MWh", move.clip(lower=0).mul(hours, axis=0).sum()),
        _if_any("Moved down, MWh", (-move).clip(lower=0).mul(hours, axis=0).sum()),
        _if_any("Cost of moves", cost.mul(weight, axis=0).sum()),
        numbers("Most reserve up, MW", up.max().to_numpy()),
        numbers("Most reserve down, MW", down.max().to_numpy()),
    ]
    order = np.argsort(-np.abs(energy), kind="stable")
    return table_of("Generators over all periods, largest first", columns, order, most)
