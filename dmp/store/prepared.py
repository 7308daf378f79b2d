"""A query that is compiled once. For the bid path, where compiling costs more than running."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

from django.db import connections, models
from django.db.models import Expression, QuerySet


class Parameter(Expression):
    def __init__(self, place: int, field: "models.Field[Any, Any]") -> None:
        super().__init__(output_field=field)
        self.place = place

    def as_sql(self, *_: Any, **__: Any) -> Any:
        return "%s", [self]


class Prepared:
    def __init__(
        self, build: Callable[..., QuerySet[Any]], *types: "models.Field[Any, Any]"
    ) -> None:
        """`build` takes one stand-in per type, and makes the queryset from them."""
        self._build, self._types = build, types

    @cached_property
    def _compiled(self) -> tuple[Any, Any, str, tuple[Any, ...]]:
        rows = self._build(*(Parameter(place, field) for place, field in enumerate(self._types)))
        compiler = rows.query.get_compiler(using=rows.db)
        sql, parameters = compiler.as_sql()
        return rows, compiler, sql, tuple(parameters)

    def __call__(self, *values: object) -> list[Any]:
        template, compiled, sql, parameters = self._compiled
        # Copies, because each thread has its own connection.
        rows, compiler, connection = template._chain(), copy(compiled), connections[template.db]
        bound = [
            each.output_field.get_db_prep_value(values[each.place], connection)
            if isinstance(each, Parameter)
            else each
            for each in parameters
        ]
        compiler.connection, compiler.as_sql = connection, lambda: (sql, bound)
        rows.query.get_compiler = lambda *_, **__: compiler
        return list(rows)
