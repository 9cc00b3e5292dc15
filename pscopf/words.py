"""Counts, amounts and times, as sentences give them."""

import math
from typing import Any

import numpy as np
import pandas as pd

VISIBLE = 0.005  # the least that two decimals can show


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


def joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def megawatts(value: float, signed: bool = False) -> str:
    return f"{value:+z,.2f}" if signed else f"{value:z,.2f}"


def signed(value: float) -> str:
    return megawatts(value, signed=True)


def never_zero(value: float) -> str:
    """A tiny overload still makes a result insecure, so it must not read as none."""
    return megawatts(value) if abs(value) >= VISIBLE or not value else f"{value:.1g}"


def percent(share: float) -> str:
    return f"{share:z,.1%}"


def percent_up(share: float) -> str:
    """A risk to three digits, rounded up, so that the text never promises more than the number."""
    unit = 10.0 ** (math.floor(math.log10(100 * share)) - 2) if share > 0 else 1.0
    return f"{math.ceil(100 * share / unit - 1e-9) * unit:.3g}%"
