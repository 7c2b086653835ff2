"""The failures that users are told about without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input is bad, or the installation is incomplete.

    It is a ValueError. Its message names the place, such as a key of the case or a matrix, and says how to mend it.
    Under MPI it is raised on all ranks together, so it is safe to catch.
    """


class SolveError(RuntimeError):
    """The input was accepted, but a solve, a design or a simulation failed.

    It is a RuntimeError. Its message says why, and what to try. Under MPI it is raised on all ranks together, so it is
    safe to catch.
    """


class OutOfMemoryError(SolveError):
    """A factorisation did not fit in memory, so no other start or step size will help."""


class NotConvergedError(SolveError):
    """No steady flow was found. More mixing may give one."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The advice for an unknown name: the nearest known one, and all that exist."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    if not by_folded:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    guess = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {', '.join(by_folded.values())}."
