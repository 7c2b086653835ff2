"""Python code that a C library calls back must not raise: SLEPc, left in mid-step, cannot even be destroyed."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from roomfenicsx.runtime.parallel import Comm


class HeldErrors(ExitStack):
    """Holds what `attempt` and signal handlers raise inside the block, and raises it at the end."""

    def __init__(self, comm: Comm) -> None:
        super().__init__()
        self.comm = comm
        self._held: list[BaseException] = []

    def __enter__(self) -> Self:
        self.callback(self._raise)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    self.callback(signal.signal, number, signal.signal(number, partial(self.attempt, handler)))
        return self

    def attempt(self, work: Callable[..., object], *arguments: Any) -> None:
        """Call `work`, and hold whatever it raises."""
        try:
            work(*arguments)
        except BaseException as error:
            self._held.append(error)

    def any(self) -> bool:
        """Whether any rank holds an error. It is collective, since a signal reaches the ranks at different steps."""
        return bool(self.comm.allreduce(len(self._held)))

    def _raise(self) -> None:
        if self.any():
            raise self._held[0] if self._held else KeyboardInterrupt()
