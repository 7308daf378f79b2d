"""A query that is compiled once. For the bid path, where compiling costs more than running."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections, models
from django.db.models import Expression, QuerySet


class Parameter(Expression):
    def __init__(self, place: int, field: "models.Field[Any, Any]") -> None:
        super().__init__(output_field=field)
        self.place = place

    def as_sql(self, *_: Any, **__: Any) -> Any:
        return "%s", [self]


def fetch(sql: str, parameters: Sequence[Any]) -> list[Any]:
    """On PostgreSQL the server binds the parameters, and so can keep its plan."""
    connection = connections[DEFAULT_DB_ALIAS]
    with connection.cursor() as cursor, connection.wrap_database_errors:
        if connection.vendor == "postgresql":
            cursor.cursor = psycopg.Cursor(connection.connection)
        cursor.execute(sql, parameters)
        return cursor.cursor.fetchall()


class Prepared:
    def __init__(
        self, build: Callable[..., QuerySet[Any]], *types: "models.Field[Any, Any]"
    ) -> None:
        """`build` takes one stand-in per type, and makes the queryset from them."""
        self._build, self._types = build, types
        # Each thread has its own connection, and so its own compiler.
        self._own = threading.local()

    def _compile(self) -> tuple[QuerySet[Any], Any, str, tuple[Any, ...]]:
        rows = self._build(*(Parameter(place, field) for place, field in enumerate(self._types)))
        compiler: Any = rows.query.get_compiler(using=rows.db)
        sql, parameters = compiler.as_sql()
        converters = compiler.get_converters([column[0] for column in compiler.select])
        compiler.get_converters = lambda _: converters
        rows.query.get_compiler = lambda *_, **__: compiler  # type: ignore[method-assign]
        return rows, compiler, sql, tuple(parameters)

    def __call__(self, *values: object) -> list[Any]:
        if not hasattr(self._own, "compiled"):
            self._own.compiled = self._compile()
        rows, compiler, sql, parameters = self._own.compiled
        bound = [
            each.output_field.get_db_prep_value(values[each.place], compiler.connection)
            if isinstance(each, Parameter)
            else each
            for each in parameters
        ]
        compiler.execute_sql = lambda *_, **__: [fetch(sql, bound)]
        return list(rows.iterator())
