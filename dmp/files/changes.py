"""What an import does to a record, and what it leaves unread, in words for whoever checks it."""

from collections.abc import Iterator, Mapping
from typing import Any

from django.db.models import Model

from dmp import wording
from dmp.books.models import Book
from dmp.tables.layout import Table


def change_in_words(
    book: Book, before: Model | None, after: Model, changed: Mapping[str, Any]
) -> str:
    def shown(record: Model, name: str) -> str:
        value = getattr(record, name)
        if name == "amount":
            return str(book.money(value))
        in_words = getattr(record, f"get_{name}_display", None)
        return wording.text(in_words() if in_words else value)

    parts = []
    for name, value in changed.items():
        was = shown(before, name) if before else ""
        if value not in (None, ""):
            parts.append(f"{name} {f'{was} becomes ' if was else ''}{shown(after, name)}")
        elif before:
            parts.append(f"value {was} of {name} emptied")
    return f"{'Change' if before else 'Add'} {after}: {', '.join(parts)}".rstrip(": ")


def left_unread(table: Table) -> Iterator[str]:
    yield from table.hidden
    if table.ignored:
        yield f"Columns not read: {', '.join(table.ignored)}."
    yield from table.unread
