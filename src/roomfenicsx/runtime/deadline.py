"""A time limit on work that a run can do without. All ranks meet it together."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from roomfenicsx.runtime.errors import SolveError
from roomfenicsx.runtime.parallel import Comm

_end: ContextVar[float | None] = ContextVar("deadline", default=None)


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """After so many seconds, each `check_time` inside the block raises a SolveError."""
    token = _end.set(None if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _end.reset(token)


def is_out_of_time(comm: Comm) -> bool:
    """Whether the time limit has passed on any rank. Every rank must call it."""
    end = _end.get()
    return end is not None and bool(comm.allreduce(time.perf_counter() > end))


def check_time(comm: Comm) -> None:
    """Raise a SolveError if the time limit has passed. Every rank must call it."""
    if is_out_of_time(comm):
        raise SolveError("The time for this work is up.")
