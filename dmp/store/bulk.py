"""Writing many rows at once, without building a model instance for each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Any

import psycopg
from django.db import connection, models

from dmp.store.locks import keep_out_bidders

SQLITE_VARIABLES = 5_000
APPENDED_AT_ONCE = 100

Rows = Iterable[Sequence[Any]]


@dataclass(frozen=True)
class Target:
    """Where rows go, and what becomes of one that is there already."""

    model: type[models.Model]
    columns: tuple[str, ...]
    unique: tuple[str, ...] = ()
    adding: bool = False
    shared: tuple[tuple[str, Any], ...] = ()

    @property
    def table(self) -> str:
        return connection.ops.quote_name(self.model._meta.db_table)

    @property
    def shared_values(self) -> list[Any]:
        return [value for _, value in self.shared]

    def statement(self, source: str, mark: str = "%s") -> str:
        """Its first parameters are the shared values."""
        names = [*self.columns, *(name for name, _ in self.shared)]
        return (
            f"INSERT INTO {self.table} ({quoted(names)}) "
            f"SELECT *{f', {mark}' * len(self.shared)} FROM {source} WHERE true "
            f"{self._on_clash(names) if self.unique else ''}"
        )

    def _on_clash(self, names: list[str]) -> str:
        changing = [quoted([name]) for name in names if name not in self.unique]
        changes = ", ".join(
            f"{name} = excluded.{name}" + (f" + {self.table}.{name}" if self.adding else "")
            for name in changing
        )
        return f"ON CONFLICT ({quoted(self.unique)}) DO UPDATE SET {changes}"


def insert(
    model: type[models.Model],
    columns: Sequence[str],
    rows: Rows,
    *,
    unique: Sequence[str] = (),
    adding: bool = False,
    shared: Mapping[str, Any] | None = None,
) -> None:
    """Takes database values, and those that all rows have in common as `shared`. A row that
    clashes on `unique` replaces the old, or adds to it."""
    target = Target(model, (*columns,), (*unique,), adding, (*(shared or {}).items(),))
    if connection.vendor == "postgresql":
        create_temporary("incoming", target)
        fill_temporary("incoming", target, rows)
        with connection.cursor() as cursor:
            cursor.execute(target.statement("incoming"), target.shared_values)
            cursor.execute("DROP TABLE incoming")
        return
    for source, values in _as_values(rows, len(columns)):
        keep_out_bidders()
        run_on_sqlite(target.statement(f"({source})", "?"), [*target.shared_values, *values])


def create_temporary(name: str, target: Target) -> None:
    empty = f"SELECT {quoted(target.columns)} FROM {target.table} LIMIT 0"
    if connection.vendor == "sqlite":
        # Some builds would overwrite every page of it when it is dropped.
        run_on_sqlite("PRAGMA temp.secure_delete=OFF")
        run_on_sqlite(f"CREATE TEMP TABLE {name} AS {empty}")
        return
    with connection.cursor() as cursor:
        cursor.execute(f"CREATE TEMP TABLE {name} AS {empty}")


def fill_temporary(name: str, target: Target, rows: Rows) -> None:
    if connection.vendor == "sqlite":
        for source, values in _as_values(rows, len(target.columns)):
            run_on_sqlite(f"INSERT INTO temp.{name} {source}", values)
        return
    with connection.cursor() as cursor, cursor.cursor.copy(f"COPY {name} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def _as_values(rows: Rows, width: int) -> Iterable[tuple[str, list[Any]]]:
    """Inside a transaction each statement has a journal of its own, so few are best."""
    rest = iter(rows)
    marks = f"({', '.join('?' * width)})"
    while batch := list(islice(rest, SQLITE_VARIABLES // width)):
        yield f"VALUES {', '.join([marks] * len(batch))}", list(chain.from_iterable(batch))


def run_on_sqlite(statement: str, values: Sequence[Any] = ()) -> int:
    """Past Django, so it takes no write lock that the statement does not need. Counts the rows."""
    connection.ensure_connection()
    with connection.wrap_database_errors:
        return int(connection.connection.execute(statement, values).rowcount)


def quoted(columns: Iterable[str]) -> str:
    return ", ".join(map(connection.ops.quote_name, columns))


def append(head: str, values: str, rows: Sequence[Sequence[Any]]) -> None:
    """For a few rows on a bid's path, where the ORM costs more than the database. `values` has the
    marks of one row. SQLite writes them one by one, and PostgreSQL in one exchange."""
    with connection.cursor() as cursor, connection.wrap_database_errors:
        if connection.vendor == "sqlite":
            cursor.executemany(f"{head} VALUES {values}", rows)
            return
        cursor.cursor = psycopg.RawCursor(connection.connection)
        for start in range(0, len(rows), APPENDED_AT_ONCE):
            some = rows[start : start + APPENDED_AT_ONCE]
            cursor.execute(_numbered(head, values, len(some)), [*chain(*some)])


@lru_cache(maxsize=256)
def _numbered(head: str, values: str, count: int) -> str:
    """With PostgreSQL's own marks, which spares the driver from parsing the statement."""
    marks = ", ".join([values] * count)
    return f"{head} VALUES {marks % tuple(f'${n + 1}' for n in range(marks.count('%s')))}"
