"""The lock helpers. `dmp/store/sqlite/base.py` says what they come to on SQLite."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from hashlib import blake2b

from django.db import connection

_serving_bidder = ContextVar("serving_bidder", default=False)


@contextmanager
def serving_bidder() -> Iterator[None]:
    """For work that takes no book's lock, and must not wait for whoever holds one."""
    token = _serving_bidder.set(True)
    try:
        yield
    finally:
        _serving_bidder.reset(token)


def is_serving_bidder() -> bool:
    return _serving_bidder.get()


def lock(*keys: str) -> None:
    """Holds the keys until the transaction ends. On SQLite staff's transactions already run one
    at a time, and so do bidders'. For a key that both ask for, see the two functions below.

    PostgreSQL's `lock_timeout`, set for each connection, bounds the wait.
    """
    if not connection.in_atomic_block:
        raise RuntimeError("a lock needs a transaction")
    if connection.vendor == "postgresql":
        with connection.cursor() as cursor:
            for key in sorted(keys):
                number = int.from_bytes(blake2b(key.encode(), digest_size=8).digest(), signed=True)
                cursor.execute("SELECT pg_advisory_xact_lock(%s)", [number])


def keep_out_bidders() -> None:
    """On SQLite, bids would otherwise go on until this transaction's first write."""
    if connection.vendor == "sqlite":
        connection.take_write_lock()  # type: ignore[attr-defined]


def keep_out_staff() -> None:
    """On SQLite, staff may otherwise be reading beside a bidder's transaction."""
    if connection.vendor == "sqlite":
        connection.take_staff_lock()  # type: ignore[attr-defined]


def committed_ahead() -> AbstractContextManager[None]:
    """For writes that nothing reads yet. On SQLite they commit by themselves and free the write
    lock, if the enclosing transaction has only read so far. Otherwise they are part of it."""
    if getattr(connection, "only_reading", False):
        return connection.committed_ahead()  # type: ignore[attr-defined]
    return nullcontext()


def on_own_connection(work: Callable[[], None]) -> None:
    """For PostgreSQL: the work commits whatever becomes of the caller's transaction. It must need
    no lock that the caller holds."""

    def run() -> None:
        try:
            work()
        finally:
            connection.close()

    with ThreadPoolExecutor(1) as thread:
        thread.submit(run).result()


def let_bidders_in() -> None:
    """On SQLite, commits what an outermost transaction has written, and still keeps out staff.
    The caller must be able to start again from here, as a later failure does not undo it."""
    if connection.vendor == "sqlite" and not is_serving_bidder():
        connection.commit_so_far()  # type: ignore[attr-defined]
