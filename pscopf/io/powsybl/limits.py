"""Which of a branch's limit sets hold, and the ratings that they give."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import iterparse

import pandas as pd

from pscopf.errors import listing
from pscopf.findings import Code
from pscopf.io.inspection import Inspection
from pscopf.text import name_key

SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
NO_LIMIT = 1e10  # IIDM writes "none" as the largest float
RATINGS = ["rating", "rating_b", "rating_c"]
_END = ["element_id", "side"]


def read_limits(inspection: Inspection, network: Any, wanted: str | None, names: Mapping[str, str]) -> pd.DataFrame:
    """By owner, side, type and set: the permanent limit, and the temporary ones that last longest and shortest.

    `wanted` is `network.limit_set`, and `names` gives the sets' names where those are not their identifiers.
    """
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    limits = _in_force(inspection, network, limits[limits["value"] < NO_LIMIT], wanted, names)
    keys, seconds = [*_END, "type", "group_name"], limits["acceptable_duration"]
    temporary = limits[(seconds > 0) & ~limits["fictitious"].astype(bool)].sort_values("acceptable_duration")
    permanent, by_duration = limits[seconds < 0].groupby(keys)["value"].min(), temporary.groupby(keys)["value"]
    table = pd.DataFrame({"rating": permanent, "rating_b": by_duration.last(), "rating_c": by_duration.first()})
    table["rating"] = table["rating"].fillna(table["rating_b"])
    return table.assign(**{name: table[name].fillna(table["rating"]) for name in RATINGS[1:]}).reset_index()


def _in_force(
    inspection: Inspection, network: Any, limits: pd.DataFrame, wanted: str | None, names: Mapping[str, str]
) -> pd.DataFrame:
    """At each end: the sets that the study names, or else those that the file selects, or else all."""

    def at_its_end(rows: pd.Series) -> pd.Series:
        return rows.groupby([limits[key] for key in _END]).transform("any").astype(bool)

    name, selected = limits["group_name"].map(lambda key: names.get(key, key)), limits["selected"].astype(bool)
    if (~selected & at_its_end(selected)).any():
        selected |= pd.MultiIndex.from_frame(limits[[*_END, "group_name"]]).isin(set(_every_selected(network)))
    named = name.map(lambda each: wanted is not None and name_key(wanted) in name_key(each)).astype(bool)
    if wanted is not None and not named.any():
        inspection.fail(f"network.limit_set: no limit set has '{wanted}' in its name. It has {listing(name.unique())}.")
    chosen = named | (selected & ~at_its_end(named))
    undecided = ~at_its_end(chosen)
    inspection.warn(
        Code.LIMIT_SET,
        "branch",
        limits["element_id"][undecided].unique(),
        f"none of its limit sets ({listing(name[undecided].unique(), 5)}) is selected, so the tightest holds. "
        "Choose one with network.limit_set.",
    )
    return limits[chosen | undecided]


def _every_selected(network: Any) -> Iterator[tuple[str, str, str]]:
    """IIDM may select several sets. pypowsybl enforces them all, yet its tables mark only the last."""
    for _, element in iterparse(io.StringIO(network.save_to_string("XIIDM"))):
        for side, word in (SIDES | {"": "NONE"}).items():
            for key in next(csv.reader([element.get(f"selectedOperationalLimitsGroupIds{side}", "")]), ()):
                yield element.attrib["id"], word, key
        element.clear()
