"""One query for many queued requests. In a burst of bids, a query for each costs more than the bid.

Every row is read after its request has arrived, and goes to that request alone.
"""

import threading
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Row = TypeVar("Row")
Scope = Mapping[str, Any]

MOST_AT_ONCE = 100


@dataclass(eq=False)
class Queued:
    queue: "Queue"
    scope: Scope
    # By reader: the key that the request is expected to ask for, and its row.
    read: dict[object, tuple[Any, Any]] = field(default_factory=dict)

    @contextmanager
    def served(self) -> Iterator[None]:
        self.queue.leave(self)
        token = _serving.set(self)
        try:
            yield
        finally:
            _serving.reset(token)


_serving = ContextVar[Queued | None]("serving", default=None)


class Queue:
    """The requests that wait for a lane's threads, oldest first."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._waiting: dict[Queued, None] = {}

    def join(self, scope: Scope) -> Queued:
        queued = Queued(self, scope)
        with self._guard:
            self._waiting[queued] = None
        return queued

    def leave(self, queued: Queued) -> None:
        with self._guard:
            self._waiting.pop(queued, None)

    def next_up(self) -> list[Queued]:
        with self._guard:
            return list(islice(self._waiting, MOST_AT_ONCE))


class ReadAhead(Generic[Key, Row]):
    def __init__(
        self,
        read: Callable[[Collection[Key]], Mapping[Key, Row]],
        key_in: Callable[[Scope], Key | None],
    ) -> None:
        """`key_in` says what a request will ask for, if anything. It must not fail, or one bad
        request would fail another."""
        self._read, self._key_in = read, key_in

    def __call__(self, key: Key) -> Row | None:
        own = _serving.get()
        if own and (ready := own.read.pop(self, None)) and ready[0] == key:
            row: Row | None = ready[1]
            return row
        others: dict[Key, Queued] = {}
        for each in own.queue.next_up() if own else ():
            if self not in each.read and (wanted := self._key_in(each.scope)) and wanted != key:
                others.setdefault(wanted, each)
        rows = self._read([key, *others])
        for wanted, each in others.items():
            each.read[self] = (wanted, rows.get(wanted))
        return rows.get(key)
