"""Django's PostgreSQL backend, made to work behind PgBouncer and to recover from an outage.

In PgBouncer's transaction mode each transaction may run in another server session. So behind a
pooler nothing is left in the session: no setting, prepared statement or cursor.
"""

import time
from typing import Any, Self

import psycopg
from django.db.backends.postgresql import base, operations
from psycopg_pool import ConnectionPool

from dmp.store.locks import is_serving_bidder

LOCK_TIMEOUT = "60s"
# Shorter than any restart of the server.
TRUSTED_SECONDS = 0.1


class Connection(psycopg.Connection[Any]):
    behind_pooler = False
    checked_at = 0.0
    # Behind a pooler, the statement that starts each transaction.
    preamble = ""

    @classmethod
    def connect(cls, *arguments: Any, **options: Any) -> Self:
        connection = super().connect(*arguments, **options)
        try:
            connection._set_up()
        except psycopg.Error:
            connection.close()
            raise
        return connection

    def _set_up(self) -> None:
        asked = "SELECT pg_backend_pid(), current_setting('lock_timeout')"
        [(process_id, lock_timeout)] = self.execute(asked, prepare=False)
        # A pooler greets its client with a process id of its own making.
        self.behind_pooler = process_id != self.info.backend_pid
        if self.behind_pooler:
            self.prepare_threshold = None
        # A timeout that the operator has set, on the role or in the URL, stands.
        if lock_timeout == "0" and self.behind_pooler:
            self.preamble = f"SET LOCAL lock_timeout = '{LOCK_TIMEOUT}'"
        elif lock_timeout == "0":
            self.execute(f"SET lock_timeout = '{LOCK_TIMEOUT}'")
        self.commit()


POOL = {
    "connection_class": Connection,
    # The pool doubles its pause after each failure. Giving up early and starting afresh keeps
    # the pause at a second, however long the outage.
    "reconnect_timeout": 1,
    "reconnect_failed": ConnectionPool.check,
}


class DatabaseOperations(operations.DatabaseOperations):
    def last_executed_query(self, cursor: Any, sql: Any, params: Any) -> Any:
        """For Django's log of queries. The driver keeps no text of a prepared statement."""
        return super().last_executed_query(cursor, sql, params) or sql


class DatabaseWrapper(base.DatabaseWrapper):
    ops_class = DatabaseOperations

    def __init__(self, settings_dict: dict[str, Any], *arguments: Any, **options: Any) -> None:
        if isinstance(pool := settings_dict["OPTIONS"].get("pool"), dict):
            pool.update(POOL)
        super().__init__(settings_dict, *arguments, **options)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        """After a restart every idle connection is dead. The pool's own check would find them
        one by one, with a longer pause after each."""
        connection = super().get_new_connection(conn_params)
        if not (pool := self.pool):
            return connection
        # In a burst of bids, the check would be a quarter of the queries.
        if is_serving_bidder() and time.monotonic() - connection.checked_at < TRUSTED_SECONDS:
            return connection
        try:
            pool.check_connection(connection)
            connection.checked_at = time.monotonic()
        except psycopg.Error:
            connection.close()
            pool.drain()
            pool.putconn(connection)
            return super().get_new_connection(conn_params)
        return connection

    def set_autocommit(self, autocommit: bool, *arguments: Any, **options: Any) -> None:
        super().set_autocommit(autocommit, *arguments, **options)
        if not autocommit and (preamble := getattr(self.connection, "preamble", "")):
            with self.wrap_database_errors:
                self.connection.execute(preamble)

    def chunked_cursor(self) -> Any:
        if self.get_autocommit() and getattr(self.connection, "behind_pooler", False):
            return self.cursor()
        return super().chunked_cursor()
