"""Reading many rows at once, without building an object for each."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from django.db import connection
from django.db.models import F, Func, QuerySet, TextField, Value
from django.db.models.expressions import RawSQL
from numpy.typing import NDArray

# Stands for null, and sorts before any date.
BLANK = "-"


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
    template = f"COALESCE(CAST(%(expressions)s AS TEXT), '{BLANK}')"
    return Func(part, template=template, output_field=TextField())


def columns(rows: QuerySet[Any], *parts: Any) -> list[str]:
    """Each as one text, with commas between its values, all in the same order of rows. No value
    may be null or hold a comma. With no rows, each is empty."""
    named = {f"part_{n}": F(p) if isinstance(p, str) else p for n, p in enumerate(parts)}
    source, parameters = rows.order_by().values(**named).query.sql_with_params()
    on_postgresql = connection.vendor == "postgresql"
    gather = "string_agg({}::text, ',')" if on_postgresql else "group_concat({})"
    with connection.cursor() as cursor:
        gathered = ", ".join(map(gather.format, named))
        cursor.execute(f"SELECT {gathered} FROM ({source}) AS chosen", parameters)
        return [text or "" for text in cursor.fetchone()]


def wholes(column: str) -> NDArray[np.int64]:
    """One of `columns`, of whole numbers."""
    return np.fromstring(column, np.int64, sep=",")


def in_chunks(rows: QuerySet[Any], size: int = 20_000) -> Iterator[list[tuple[Any, ...]]]:
    """The rows of a `values_list` as the database gives them, with no field's conversion."""
    with connection.cursor() as cursor:
        cursor.execute(*rows.query.sql_with_params())
        while chunk := cursor.fetchmany(size):
            yield chunk


def json_text(field: str, key: str) -> Func:
    """A key's text, or null. Several times as quick on SQLite as Django's own look-up."""
    if connection.vendor == "postgresql":
        return Func(field, Value(key), function="jsonb_extract_path_text", output_field=TextField())
    return Func(field, Value(f"$.{key}"), function="json_extract", output_field=TextField())


def json_list(*parts: Any) -> Func:
    """Several values as one text, which is quicker to fetch and to look up."""
    if connection.vendor == "postgresql":
        template = "json_build_array(%(expressions)s)::text"
        return Func(*parts, template=template, output_field=TextField())
    return Func(*parts, function="json_array", output_field=TextField())
