"""Reading many rows at once, without building an object for each."""

import json
from collections.abc import Iterable
from typing import Any

from django.db import connection
from django.db.models import Func, QuerySet, TextField
from django.db.models.expressions import RawSQL


def among(ids: Iterable[int]) -> RawSQL:
    """For `__in`. Any number of ids, as one parameter."""
    if connection.vendor == "postgresql":
        return RawSQL("SELECT unnest(%s::bigint[])", [f"{{{','.join(map(str, ids))}}}"])
    return RawSQL("SELECT value FROM json_each(%s)", [json.dumps(list(ids))])


def joined(*parts: Any, by: str) -> Func:
    """Null if any part is."""
    return Func(
        *parts, template="(%(expressions)s)", arg_joiner=f" || '{by}' || ", output_field=TextField()
    )


def or_blank(part: Any) -> Func:
    template = "COALESCE(CAST(%(expressions)s AS TEXT), '')"
    return Func(part, template=template, output_field=TextField())


def columns(rows: QuerySet[Any], *names: Any) -> list[list[str]]:
    """Two or more, as text and in no set order of rows. No value may be null or hold a comma."""
    lines = rows.order_by().annotate(line=joined(*names, by=",")).values("line")
    source, parameters = lines.query.sql_with_params()
    gather = "string_agg" if connection.vendor == "postgresql" else "group_concat"
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {gather}(line, ',') FROM ({source}) AS lines", parameters)
        text = cursor.fetchone()[0]
    values = text.split(",") if text else []
    return [values[place :: len(names)] for place in range(len(names))]
