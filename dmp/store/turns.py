"""Threads that take turns. Python runs one at a time anyway, and changing between many at every
query costs more than the waiting that it saves."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A thread that waits for a lock holds up the next one for no longer than this.
PATIENCE_SECONDS = 0.02

_own_turn = ContextVar["threading.Lock | None"]("own_turn", default=None)


class Turns:
    def __init__(self) -> None:
        self._line = threading.Lock()
        self._free = threading.Lock()

    @contextmanager
    def taken(self) -> Iterator[None]:
        with self._line:
            if self._free.acquire(timeout=PATIENCE_SECONDS):
                _own_turn.set(self._free)
        try:
            yield
        finally:
            step_aside()


def step_aside() -> None:
    """Ends this thread's turn, if it has one, before it waits for something else."""
    if own := _own_turn.get():
        _own_turn.set(None)
        own.release()
