"""Writing many rows at once, without building a model instance for each."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from django.db import connection, models

from dmp.store.locks import keep_out_bidders

SQLITE_VARIABLES = 5_000

Rows = Iterable[Sequence[Any]]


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
    shared = shared or {}
    table = connection.ops.quote_name(model._meta.db_table)
    all_columns = [*columns, *shared]
    head = f"INSERT INTO {table} ({_names(all_columns)})"
    clash = _on_clash(table, all_columns, unique, adding) if unique else ""
    values = list(shared.values())
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            empty = f"SELECT {_names(columns)} FROM {table} LIMIT 0"
            cursor.execute(f"CREATE TEMP TABLE incoming AS {empty}")
            with cursor.cursor.copy("COPY incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            cursor.execute(f"{head} SELECT *{', %s' * len(values)} FROM incoming {clash}", values)
            cursor.execute("DROP TABLE incoming")
            return
        keep_out_bidders()
        # Inside a transaction each statement has a journal of its own, so few are best.
        rest = iter(rows)
        marks = f"({', '.join('?' * len(columns))})"
        while batch := list(islice(rest, SQLITE_VARIABLES // len(columns))):
            source = f"VALUES {', '.join([marks] * len(batch))}"
            if values:
                source = f"SELECT *{', ?' * len(values)} FROM ({source}) WHERE true"
            with connection.wrap_database_errors:
                connection.connection.execute(
                    f"{head} {source} {clash}", [*values, *chain.from_iterable(batch)]
                )


def _names(columns: Iterable[str]) -> str:
    return ", ".join(map(connection.ops.quote_name, columns))


def _on_clash(table: str, columns: Sequence[str], unique: Sequence[str], adding: bool) -> str:
    changing = [connection.ops.quote_name(name) for name in columns if name not in unique]
    changes = ", ".join(
        f"{name} = excluded.{name}" + (f" + {table}.{name}" if adding else "") for name in changing
    )
    return f"ON CONFLICT ({_names(unique)}) DO UPDATE SET {changes}"
