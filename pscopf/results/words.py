"""Counts, amounts and times, as sentences give them."""

from typing import Any

import numpy as np
import pandas as pd


def counted(count: int, noun: str) -> str:
    plural = f"{noun}es" if noun.endswith("s") else f"{noun[:-1]}ies" if noun.endswith("cy") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def amount(value: float) -> str:
    """To a tenth, but never rounded to nothing."""
    return f"{value:,.1f}" if value >= 0.1 else f"{value:.1g}"


def time_text(time: Any) -> str:
    """A period's time for people."""
    is_time = isinstance(time, np.datetime64 | pd.Timestamp)
    return str(pd.Timestamp(time)).removesuffix(":00") if is_time else f"period {time}"


def iso_time(time: Any) -> str | int:
    """For JSON and tables. A period's number stays a number."""
    return pd.Timestamp(time).isoformat() if isinstance(time, np.datetime64 | pd.Timestamp) else int(time)


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
