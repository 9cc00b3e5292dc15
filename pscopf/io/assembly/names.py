"""Finding the components that a study names: by label, by the owner's name, or a line by its ends."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from pscopf.errors import InputError, listing, suggestion
from pscopf.grid.case import Case
from pscopf.grid.network import Bools, Ints
from pscopf.text import name_key, plain

GROUPS = {"line": "lines", "generator": "generators", "load": "buses", "hvdc": "links", "wind": "farms", "bus": "buses"}
_NOUNS = {"hvdc": "link", "wind": "farm", "load": "bus"}

_NAMED_AS = {"load": ("load", "bus")}  # a load is also found by its bus's names
_LONGEST_ENDS = 500  # characters


class Lookup:
    """Turns a study's words into positions in one network. `key` is the study's key, which starts any message."""

    def __init__(self, case: Case) -> None:
        self.network, self._aliases = case.network, case.aliases
        self._off = {kind: set(names) for kind, names in case.out_of_service.items()}
        self._indexes: dict[tuple[str, str], dict[str, list[int]]] = {}
        self._spellings: dict[str, dict[str, set[str]]] = {}

    def search(self, kind: str, name: int | str, key: str) -> list[int] | None:
        """The positions of a name: None if it is unknown, [] if out of service, and several only for an alias."""
        matches = self._search(kind, str(name), key)
        return self._search(kind, self._as_spelled(kind, str(name)), key) if matches is None else matches

    def _as_spelled(self, kind: str, word: str) -> str:
        """The grid's spelling of a name that differs from the word only in how it is typed, if there is just one."""
        if kind not in self._spellings:
            self._spellings[kind] = spellings = defaultdict[str, set[str]](set)
            known = [self._index(kind, "label"), self._index(kind, "name")]
            for each in _NAMED_AS.get(kind, (kind,)):
                known += [self._aliases.get(each, {}), self._off.get(each, {})]  # type: ignore[list-item]
            for name in chain(*known):
                spellings[name_key(name)].add(name)
        alike = self._spellings[kind].get(name_key(word), ())
        return next(iter(alike)) if len(alike) == 1 else plain(word)

    def _search(self, kind: str, word: str, key: str) -> list[int] | None:
        by_label = self._index(kind, "label")
        if word in by_label:
            return by_label[word]
        kinds = _NAMED_AS.get(kind, (kind,))
        for each in kinds:
            if word in self._aliases.get(each, {}):
                return [at for label in self._aliases[each][word] for at in by_label.get(label, ())]
        if any(word in self._off.get(each, ()) for each in kinds):
            return []
        matches = self._index(kind, "name").get(word) or (self._by_ends(word)[0] if kind == "line" else [])
        if len(matches) > 1:
            raise self._several(kind, word, key, matches)
        return matches or None

    def every(self, kind: str, word: int | str, key: str) -> list[int]:
        matches = self.search(kind, word, key)
        if matches is None:
            raise self._unknown(kind, word, key)
        return matches

    def one(self, kind: str, word: int | str, key: str) -> int:
        matches = self.every(kind, word, key)
        if len(matches) > 1:
            raise self._several(kind, str(word), key, matches)
        if not matches:
            raise self._unknown(kind, word, key)
        return matches[0]

    def buses(self, table: str, entries: Sequence[Any], key: str) -> Ints:
        """The bus that each entry of one of the study's tables names under `key`."""
        return np.array([self.one("bus", getattr(row, key), f"{table}.{row.name}.{key}") for row in entries], np.intp)

    def elements(self, words: Iterable[str], key: str, kinds: Sequence[str] = tuple(GROUPS)) -> list[tuple[str, int]]:
        """Words such as "line:25" as (kind, position), each once, less what is out of service."""
        elements = []
        for word in words:
            kind, colon, name = word.partition(":")
            if not colon or kind not in kinds:
                raise InputError(
                    f"{key}: '{word[:80]}' does not start with one of {', '.join(f'{each}:' for each in kinds)}. "
                    f"Write it as in 'line:12'.{suggestion(kind, kinds)}"
                )
            elements += self.resolved(kind, name, key)
        return list(dict.fromkeys(elements))

    def kind_of(self, kind: str, name: str) -> str:
        """A link in AC emulation is named as `hvdc`, and is a line."""
        return "line" if kind == "hvdc" and name in self._aliases.get("emulating", {}) else kind

    @cached_property
    def emulating(self) -> Bools:
        """By line: whether it is an HVDC link in AC emulation."""
        links = [label for label, *_ in self._aliases.get("emulating", {}).values()]
        return np.isin(self.network.lines.label, links) if links else np.zeros(len(self.network.lines), dtype=bool)

    def resolved(self, kind: str, name: str, key: str) -> list[tuple[str, int]]:
        """As `every`, with the kind. A unit that became a farm is that farm, and a link in AC emulation a line."""
        kind = self.kind_of(kind, name)
        matches = self.every(kind, name, key)
        if kind == "generator" and not matches:
            kind, matches = "wind", self.search("wind", name, key) or []
        return [(kind, at) for at in matches]

    def is_backwards(self, name: int | str) -> bool:
        """Whether the word names a line by its ends, to-bus first."""
        word = str(name)
        word = word if self._search("line", word, "") is not None else self._as_spelled("line", word)
        named = self._index("line", "label"), self._aliases.get("line", {}), self._index("line", "name")
        return not any(word in names for names in named) and self._by_ends(word)[1]

    def words(self, kind: str) -> list[str]:
        """Every header that a table may use for a component of this kind."""
        named = [*self._index(kind, "label"), *self._aliases.get(kind, {}), *self._index(kind, "name")]
        return list(dict.fromkeys(named + (self._every_pair_of_ends() if kind == "line" else [])))

    def hint(self, kind: str, word: str) -> str:
        """A sentence on what an unknown word may have meant, with a leading space, or nothing."""
        if kind == "line" and (corridor := self._by_ends(word.rpartition("#")[0])[0]):
            return f" The circuits between those buses are {listing(self._circuits(corridor))}."
        named = [*self._index(kind, "label"), *self._index(kind, "name"), *self._aliases.get(kind, {})]
        # No hint for a number, since a similar number is an unrelated component.
        return "" if word in named or not any(map(str.isalpha, word)) else suggestion(word, named)

    @cached_property
    def corridors(self) -> dict[tuple[int, int], list[int]]:
        """The lines between each pair of buses, the lower position first."""
        lines, by_pair = self.network.lines, defaultdict(list)
        ends = np.sort([lines.from_bus, lines.to_bus], axis=0).tolist()
        for at, pair in enumerate(zip(*ends, strict=True)):
            by_pair[pair].append(at)
        return dict(by_pair)

    def _index(self, kind: str, column: str) -> dict[str, list[int]]:
        if (GROUPS[kind], column) not in self._indexes:
            index = defaultdict(list)
            for at, word in enumerate(getattr(self._group(kind), column, np.empty(0)).tolist()):
                if word != "":
                    index[str(word)].append(at)
            self._indexes[GROUPS[kind], column] = dict(index)
        return self._indexes[GROUPS[kind], column]

    def _group(self, kind: str) -> Any:
        return getattr(self.network, GROUPS[kind])

    def _circuits(self, corridor: list[int]) -> list[str]:
        """The circuit identifiers of parallel lines: the file's, or else 1, 2, ... in its order."""
        return [str(self.network.lines.circuit[at] or place) for place, at in enumerate(corridor, start=1)]

    def _buses_called(self, word: str) -> list[int]:
        by_label = self._index("bus", "label")
        merged = [at for label in self._aliases.get("bus", {}).get(word, ()) for at in by_label.get(label, ())]
        buses = by_label.get(word) or merged or self._index("bus", "name").get(word, [])
        return buses or (self._buses_called(other) if (other := self._as_spelled("bus", word)) != word else [])

    def _by_ends(self, word: str) -> tuple[list[int], bool]:
        """The lines that "15-21" or "15-21#2" may mean, and whether they run the other way."""
        runs_backwards: dict[int, bool] = {}
        readings = [(word, ""), word.rpartition("#")[::2]] if len(word) <= _LONGEST_ENDS else []
        for ends, circuit in readings:
            # A bus's own label may hold a dash, so every dash is tried as the separator.
            for cut in (at for at, letter in enumerate(ends) if letter == "-"):
                for start in self._buses_called(ends[:cut].strip()):
                    for end in self._buses_called(ends[cut + 1 :].strip()):
                        corridor = self.corridors.get((min(start, end), max(start, end)), [])
                        for at, mark in zip(corridor, self._circuits(corridor), strict=True):
                            if circuit.strip() in ("", mark):
                                runs_backwards[at] = bool(self.network.lines.from_bus[at] != start)
        return list(runs_backwards), any(runs_backwards.values())

    def _every_pair_of_ends(self) -> list[str]:
        label = self.network.buses.label
        return [
            f"{label[start]}-{label[end]}{mark}"
            for pair, corridor in self.corridors.items()
            for start, end in (pair, pair[::-1])
            for mark in ("", *(f"#{mark}" for mark in self._circuits(corridor)))
        ]

    def _several(self, kind: str, word: str, key: str, matches: list[int]) -> InputError:
        candidates = listing(self._group(kind).label[matches])
        if kind == "line" and self._by_ends(word)[0] == matches:
            marks = listing(f"'{word}#{mark}'" for mark in self._circuits(matches))
            return InputError(f"{key}: '{word}' may be any of the lines {candidates}. Use a label, or one of {marks}.")
        return InputError(f"{key}: {GROUPS[kind]} {candidates} are all named '{word}'. Use a label.")

    def _unknown(self, kind: str, name: int | str, key: str) -> InputError:
        word, group = str(name)[:80], self._group(kind)
        known = f" Its {GROUPS[kind]} are {listing(group.label)}." if len(group) else ""
        if GROUPS[kind] == "buses":
            return InputError(f"{key}: the case has no bus {word} in service.{known}{self.hint(kind, word)}")
        what = f"{_NOUNS.get(kind, kind)} '{word}'{' in service' * (word in self._off.get(kind, ()))}"
        return InputError(f"{key}: the case has no {what}.{self.hint(kind, word) or known}")


def require_unique(key: str, names: Sequence[object], what: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"{key}: {what} '{repeated[0]}' is used twice. Give each its own.")
