"""Statements on the bid path, where building one through the ORM costs more than running it."""

from collections.abc import Callable, Sequence
from typing import Any

import psycopg
from django.db import DEFAULT_DB_ALIAS, connections, models
from django.db.models import Expression, QuerySet


def fetch(sql: str, parameters: Sequence[Any]) -> list[Any]:
    """On PostgreSQL the server binds the parameters, and so can keep its plan."""
    connection = connections[DEFAULT_DB_ALIAS]
    with connection.cursor() as cursor, connection.wrap_database_errors:
        if connection.vendor == "postgresql":
            cursor.cursor = psycopg.Cursor(connection.connection)
        cursor.execute(sql, parameters)
        return cursor.cursor.fetchall()


class Parameter(Expression):
    """For programs written against 0.1.0."""

    def __init__(self, place: int, field: "models.Field[Any, Any]") -> None:
        super().__init__(output_field=field)
        self.place = place

    def as_sql(self, *_: Any, **__: Any) -> Any:
        return "%s", [self]


class Prepared:
    """For programs written against 0.1.0. It builds its queryset at every call."""

    def __init__(
        self, build: Callable[..., QuerySet[Any]], *types: "models.Field[Any, Any]"
    ) -> None:
        self._build, self._types = build, types

    def __call__(self, *values: object) -> list[Any]:
        typed = zip(values, self._types, strict=True)
        return list(self._build(*(models.Value(value, field) for value, field in typed)))
