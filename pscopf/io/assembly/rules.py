"""The `[[generator]]` entries, folded into one value of each setting for each unit."""

import re
from collections.abc import Sequence
from fnmatch import translate
from typing import Any, TypeAlias

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.grid.network import Bools, Floats
from pscopf.io.assembly.names import Lookup
from pscopf.study.generators import GeneratorRule
from pscopf.text import plain

Steps: TypeAlias = tuple[tuple[float, float], ...]  # (MW, price)

_NUMBERS = ("on", "minimum", "maximum", "participation", "corrective", "ramp", "most_up", "most_down")


class Rules:
    """Each entry comes with its place, for messages. Later entries win."""

    def __init__(self, lookup: Lookup, entries: Sequence[tuple[str, GeneratorRule]]) -> None:
        count = len(lookup.network.generators)
        self.is_store: Bools = np.isin(np.arange(count), lookup.network.stores.generator)
        self._numbers = {key: np.full(count, np.nan) for key in _NUMBERS}
        self._at_schedule = {key: np.zeros(count, dtype=bool) for key in ("minimum", "maximum")}
        self.steps: dict[str, dict[int, Steps]] = {"up": {}, "down": {}}
        for place, rule in entries:
            matched = [at for word in rule.match for at in self._matching(lookup, word, place)]
            for key in _NUMBERS:
                if (value := getattr(rule, key)) is not None:
                    self._numbers[key][matched] = np.nan if value == "schedule" else value
                    if key in self._at_schedule:
                        self._at_schedule[key][matched] = value == "schedule"
            for way, steps in self.steps.items():
                price = getattr(rule, f"{way}_price")
                if offered := getattr(rule, f"{way}_bids") if price is None else ((np.inf, price),):
                    steps.update(dict.fromkeys(matched, offered))

    def value(self, key: str, otherwise: Any, schedule: Floats | None = None) -> Floats:
        """By unit: what the entries say, and `otherwise` where they are silent."""
        values = np.where(np.isnan(self._numbers[key]), otherwise, self._numbers[key])
        return values if schedule is None else np.where(self._at_schedule[key], schedule, values)

    def _matching(self, lookup: Lookup, word: str, place: str) -> list[int]:
        units = lookup.network.generators
        found = lookup.search("generator", word, place)
        if found is None and re.search(r"[*?\[]", word):
            fits = re.compile(translate(plain(word))).match
            found = [at for at, name in enumerate(units.name.tolist()) if fits(plain(name or units.label[at]))]
        if matched := [at for at in found or () if not self.is_store[at]]:
            return matched
        if found or lookup.search("generator", word, place) is not None:
            cause = " Stores, units that became farms and units at dead buses are not matched. Remove it."
        else:
            known = [name or label for label, name in zip(units.label, units.name, strict=True)]
            cause = ("" if word.isdigit() else suggestion(word, known)) or f" The units are {listing(known)}."
        raise InputError(f"{place}: '{word[:80]}' matches no generator.{cause}")
