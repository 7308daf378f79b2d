"""Threads that take turns. Python runs one at a time anyway, and changing between many at every
query costs more than the waiting that it saves."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

# A thread that waits for a lock holds up the next one for no longer than this.
PATIENCE_SECONDS = 0.02

_own_turn = ContextVar[ExitStack | None]("own_turn", default=None)


class Turns:
    def __init__(self, at_most: int = sys.maxsize) -> None:
        """However long they take, only `at_most` threads go on without having stepped aside.
        Each of them may hold a database connection."""
        self._line = threading.Lock()
        self._free = threading.Lock()
        self._places = threading.BoundedSemaphore(at_most)

    @contextmanager
    def taken(self) -> Iterator[None]:
        with ExitStack() as held:
            with self._line:
                held.enter_context(self._places)
                if self._free.acquire(timeout=PATIENCE_SECONDS):
                    held.callback(self._free.release)
            held.callback(_own_turn.reset, _own_turn.set(held))
            yield


def step_aside() -> None:
    """Ends this thread's turn, if it has one, before it waits for something else."""
    if own := _own_turn.get():
        own.close()
