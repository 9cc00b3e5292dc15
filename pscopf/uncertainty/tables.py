"""Parsed wind tables, read once and reused."""

import pandas as pd


class Tables:
    def __init__(self) -> None:
        self._read: dict[str, pd.DataFrame] = {}

    def read(self, path: str) -> pd.DataFrame:
        if path not in self._read:
            self._read[path] = pd.read_csv(path)
        return self._read[path]
