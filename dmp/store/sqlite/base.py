"""Django's SQLite backend, made to keep bidders from waiting for staff's long steps.

SQLite has one write lock. A bidder's transaction takes it at once. Any other first takes the staff
lock, which stands for every book's lock, and takes the write lock only at its first write. Until
then only bidders can change what it reads, as on PostgreSQL.

Whoever waits for either lock holds a place as next in line. SQLite's own waiting only polls, and
would never get in between two transactions of a long job.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db.backends.sqlite3 import base, features

from dmp.store.locks import is_serving_bidder
from dmp.store.sqlite.file_locks import FileLock

# The holder of the staff lock may be waiting for the write lock that this caller holds.
OUT_OF_ORDER_SECONDS = 1


class DatabaseFeatures(features.DatabaseFeatures):
    connection: "DatabaseWrapper"

    @property
    def can_use_chunked_reads(self) -> bool:  # type: ignore[override]
        """An unfinished read pins a snapshot, from which no write can start once a bid is in."""
        return not self.connection.only_reading


class DatabaseWrapper(base.DatabaseWrapper):
    features_class = DatabaseFeatures

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.only_reading = False
        # The open savepoints that were set before the first write.
        self._early_savepoints: list[str] = []
        self._file_locks: dict[str, FileLock] = {}
        self.execute_wrappers.append(self._execute_in_turn)

    @property
    def _patience(self) -> float:
        return float(self.settings_dict["OPTIONS"].get("timeout", 5))

    def _file_lock(self, name: str) -> FileLock:
        if name not in self._file_locks:
            path = f"{self.settings_dict['NAME']}-{name}.lock"
            self._file_locks[name] = FileLock(":memory:" if self.is_in_memory_db() else path)
        return self._file_locks[name]

    def _run(self, statement: str) -> None:
        with self.wrap_database_errors:
            self.connection.execute(statement)

    def take_staff_lock(self) -> None:
        if not (staff := self._file_lock("staff")).is_held:
            seconds = OUT_OF_ORDER_SECONDS if self.connection.in_transaction else self._patience
            with self._file_lock("next-staff").held(seconds):
                staff.acquire(seconds)

    def take_write_lock(self) -> None:
        if self.only_reading:
            self._begin()
            self.only_reading = False
            for name in self._early_savepoints:
                self._run(self.ops.savepoint_create_sql(name))

    @contextmanager
    def committed_ahead(self) -> Iterator[None]:
        self._begin()
        self.only_reading = False
        try:
            yield
            self._run("COMMIT")
        finally:
            self.only_reading = True
            self.connection.rollback()

    def commit_so_far(self) -> None:
        if len(self.atomic_blocks) == 1 and not self.only_reading:
            self._run("COMMIT")
            self.only_reading = True

    def _begin(self) -> None:
        with self._file_lock("next-writer").held(self._patience):
            self._run("BEGIN IMMEDIATE")

    def _start_transaction_under_autocommit(self) -> None:
        if self.transaction_mode != "IMMEDIATE":  # type: ignore[attr-defined]
            # A backup asks for a snapshot, and for no lock.
            super()._start_transaction_under_autocommit()  # type: ignore[misc]
        elif is_serving_bidder():
            self._begin()
        else:
            self.take_staff_lock()
            self.only_reading = True

    def _execute_in_turn(self, execute: Callable[..., Any], sql: str, *more: Any) -> Any:
        verb = sql.lstrip()[:6].upper()
        if verb != "SELECT":
            self.take_write_lock()
        if verb in ("INSERT", "UPDATE", "DELETE") and not self.connection.in_transaction:
            with self._file_lock("next-writer").held(self._patience):
                return execute(sql, *more)
        return execute(sql, *more)

    def _savepoint(self, sid: str) -> None:
        if self.only_reading:
            self._early_savepoints.append(sid)
        else:
            super()._savepoint(sid)  # type: ignore[misc]

    def _savepoint_commit(self, sid: str) -> None:
        if not self.only_reading:
            super()._savepoint_commit(sid)  # type: ignore[misc]
        if sid in self._early_savepoints:
            del self._early_savepoints[self._early_savepoints.index(sid) :]

    def _savepoint_rollback(self, sid: str) -> None:
        if sid in self._early_savepoints:
            # This undoes every write, as a preview does, so the write lock can go as well.
            super()._rollback()  # type: ignore[misc]
            self.only_reading = True
            del self._early_savepoints[self._early_savepoints.index(sid) + 1 :]
        else:
            super()._savepoint_rollback(sid)  # type: ignore[misc]

    def _commit(self) -> None:
        super()._commit()  # type: ignore[misc]
        self._end_transaction()

    def _rollback(self) -> None:
        try:
            super()._rollback()  # type: ignore[misc]
        finally:
            self._end_transaction()

    def _close(self) -> None:
        try:
            super()._close()  # type: ignore[misc]
        finally:
            self._end_transaction()
            while self._file_locks:
                self._file_locks.popitem()[1].close()

    def _end_transaction(self) -> None:
        self.only_reading = False
        self._early_savepoints.clear()
        if staff := self._file_locks.get("staff"):
            staff.release()
