"""Locks between threads and processes. The system frees one whose holder is killed."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.db import OperationalError

POLL_SECONDS = 0.002


class FileLock:
    """A transaction on an empty database, which works wherever SQLite does."""

    def __init__(self, path: str) -> None:
        if path != ":memory:" and not Path(path).exists():
            Path(path).touch(mode=0o600)
        self._file = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        self._file.execute("PRAGMA journal_mode=MEMORY")

    @property
    def is_held(self) -> bool:
        return self._file.in_transaction

    def acquire(self, seconds: float) -> None:
        started = time.monotonic()
        while not self._try():
            if (waited := time.monotonic() - started) > seconds:
                raise OperationalError("database is locked")
            time.sleep(POLL_SECONDS if waited < 1 else 10 * POLL_SECONDS)

    def _try(self) -> bool:
        try:
            self._file.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise OperationalError(*error.args) from error
        return self.is_held

    def release(self) -> None:
        self._file.rollback()

    @contextmanager
    def held(self, seconds: float) -> Iterator[None]:
        self.acquire(seconds)
        try:
            yield
        finally:
            self.release()

    def close(self) -> None:
        self._file.close()
