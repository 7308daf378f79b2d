"""What an import does to a record, and what it leaves unread, in words for whoever checks it."""

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum, auto
from typing import Any

from django.db.models import Model

from dmp.approvals.records import field_in_words
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.tables.layout import Table


class ChangeCode(StrEnum):
    """What a program knows a change by, however it is worded. The API publishes these."""

    ADD = auto()
    UPDATE = auto()
    # Many figures at once, whether or not they were there before.
    STORE = auto()
    REMOVE = auto()
    SKIP = auto()
    CONSEQUENCE = auto()
    NO_GROUP = auto()
    LONGER_CODE = auto()
    TRADES_KEPT_ON_TOP = auto()
    TRADES_ASSUMED_INCLUDED = auto()
    TRADES_ALREADY_INCLUDED = auto()
    POSITION_AT_DEFAULT_CORRECTED = auto()
    ELIGIBLE = auto()
    NO_LONGER_ELIGIBLE = auto()
    NOT_REFILLED = auto()
    ENTRY_MATCHED = auto()
    ENTRY_WAITS = auto()
    ENTRY_ITEMISED = auto()
    OTHER = auto()

    def says(
        self, text: str, count: int = 1, *, row: int | None = None, fields: Iterable[str] = ()
    ) -> "Change":
        change = Change(text)
        change.facts = {"code": self.value, "count": count, "row": row, "fields": list(fields)}
        return change


class Change(str):
    """A sentence that also has a code. It is a string because 0.1.0's `Load.changes` held those,
    and a loader may still add a plain one."""

    facts: Json


NO_FACTS: Json = {"code": ChangeCode.OTHER.value, "count": None, "row": None, "fields": []}


def facts_of(change: str) -> Json:
    return change.facts if isinstance(change, Change) else NO_FACTS


def change_in_words(
    book: Book, before: Model | None, after: Model, changed: Mapping[str, Any]
) -> str:
    parts = []
    for name, value in changed.items():
        was = field_in_words(book, before, name) if before else ""
        if value not in (None, ""):
            parts.append(
                f"{name} {f'{was} becomes ' if was else ''}{field_in_words(book, after, name)}"
            )
        elif before:
            parts.append(f"value {was} of {name} emptied")
    return f"{'Change' if before else 'Add'} {after}: {', '.join(parts)}".rstrip(": ")


def left_unread(table: Table) -> Iterator[str]:
    yield from table.hidden
    if table.ignored:
        yield f"Columns not read: {', '.join(table.ignored)}."
    yield from table.unread
