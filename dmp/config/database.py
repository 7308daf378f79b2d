"""Reaching the database from a command, and migrating it one process at a time."""

import sqlite3
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import django
from django.conf import settings
from django.core.management import call_command
from django.db import DEFAULT_DB_ALIAS, DatabaseError, connection, connections
from django.db.migrations.executor import MigrationExecutor

from dmp.core.errors import Refused
from dmp.store.schema import create_tables

# Any number will do, so long as every release uses the same.
MIGRATION_LOCK = 1
LONGEST_MIGRATION_SECONDS = 3600


def sqlite_file() -> Path:
    return Path(connection.settings_dict["NAME"])


def connect() -> None:
    django.setup()
    try:
        settings.DATA_DIR.mkdir(parents=True, exist_ok=True, mode=0o700)
        if settings.ON_SQLITE and not sqlite_file().exists():
            sqlite_file().touch(mode=0o600)
        connection.ensure_connection()
    except OSError as error:
        raise Refused(f"{error.filename} cannot be written: {error.strerror}.") from None
    except DatabaseError as error:
        raise Refused(f"The database cannot be reached: {error}") from None


def connection_shortage(processes: int) -> str:
    """A warning if PostgreSQL would turn these web processes away at their busiest."""
    if not isinstance(pool := connection.settings_dict["OPTIONS"].get("pool"), dict):
        return ""
    with connection.cursor() as cursor:
        allowed = int(cursor.execute("SHOW max_connections").fetchone()[0])
    needed = processes * pool["max_size"]
    if needed <= allowed or connection.connection.behind_pooler:
        return ""
    return (
        f"This server may open {needed} connections, and PostgreSQL allows {allowed}. "
        "Raise max_connections, or use PgBouncer."
    )


@contextmanager
def _alone_on_postgresql() -> Iterator[None]:
    """The database holds the lock, so it also covers processes on other hosts. It belongs to a
    transaction on a second connection, since behind PgBouncer a session is not ours to keep."""
    with closing(connections.create_connection(DEFAULT_DB_ALIAS)) as holder:
        holder.set_autocommit(False)
        try:
            with holder.cursor() as cursor:
                attempt = "SELECT pg_try_advisory_xact_lock(%s)"
                while not cursor.execute(attempt, [MIGRATION_LOCK]).fetchone()[0]:
                    holder.rollback()
                    time.sleep(0.2)
                cursor.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield
        finally:
            holder.rollback()


@contextmanager
def _alone_on_sqlite() -> Iterator[None]:
    path = settings.DATA_DIR / "migrate.lock"
    with closing(sqlite3.connect(path, timeout=LONGEST_MIGRATION_SECONDS)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        yield


def migrate(_: Namespace | None = None) -> None:
    connect()
    with _alone_on_sqlite() if settings.ON_SQLITE else _alone_on_postgresql():
        executor = MigrationExecutor(connection)
        if not connection.introspection.table_names():
            create_tables()
        elif executor.migration_plan(executor.loader.graph.leaf_nodes()):
            call_command("migrate", verbosity=0)
