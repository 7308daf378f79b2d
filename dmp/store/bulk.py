"""Writing many rows at once, without building a model instance for each."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice
from typing import Any

from django.db import connection, models

SQLITE_VARIABLES = 10_000


def insert(
    model: type[models.Model],
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    unique: Sequence[str] = (),
    adding: bool = False,
) -> None:
    """Takes database values. A row that clashes on `unique` replaces the old, or adds to it."""
    quote = connection.ops.quote_name
    table = quote(model._meta.db_table)
    names = ", ".join(map(quote, columns))
    changes = ", ".join(
        f"{quote(name)} = excluded.{quote(name)}" + (f" + {table}.{quote(name)}" if adding else "")
        for name in columns
        if name not in unique
    )
    clash = f" ON CONFLICT ({', '.join(map(quote, unique))}) DO UPDATE SET {changes}"
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute(f"CREATE TEMP TABLE incoming AS SELECT {names} FROM {table} LIMIT 0")
            with cursor.cursor.copy("COPY incoming FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
            statement = f"INSERT INTO {table} ({names}) SELECT * FROM incoming"
            cursor.execute(statement + (clash if unique else ""))
            cursor.execute("DROP TABLE incoming")
        else:
            # Inside a transaction each statement has a journal of its own, so few are best.
            rest = iter(rows)
            marks = f"({', '.join('?' * len(columns))})"
            while batch := list(islice(rest, SQLITE_VARIABLES // len(columns))):
                statement = (
                    f"INSERT INTO {table} ({names}) VALUES {', '.join([marks] * len(batch))}"
                )
                with connection.wrap_database_errors:
                    connection.connection.execute(
                        statement + (clash if unique else ""), list(chain(*batch))
                    )
