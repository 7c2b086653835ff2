"""The failures that users are told about without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input, or an incomplete installation. The message names the place and the cure."""


class SolveError(RuntimeError):
    """A solve or a design failed. The message says why, and what to try."""


class OutOfMemoryError(SolveError):
    """A factorisation did not fit in memory, so no other start or step size will help."""


class NotConvergedError(SolveError):
    """No steady flow was found. More mixing may give one."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, and all that exist."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if not by_folded:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    guess = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(by_folded.values())}."
