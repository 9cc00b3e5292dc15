"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class PscopfError(Exception):
    """An error whose message is the whole story; the command line prints it without a traceback."""


class InputError(PscopfError):
    """Bad input. The message names the file, the place in it and what to do."""


class SolverError(PscopfError):
    """The solver failed, or gave an answer that does not stand up to checking."""


class TimeLimitError(SolverError):
    """The study's time limit ran out before the answer was secure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty when none is near."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and a count of the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def with_warnings(refusal: str, warnings: Iterable[str]) -> str:
    """What a reader left out is often the cause of a refusal."""
    return "\n".join([refusal, *(f"Warning: {warning}" for warning in warnings)])
