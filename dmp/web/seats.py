"""Marks a drill's simulated firms in a finished page, and in the blocks that a file is made of."""

import re
from collections.abc import Callable
from typing import Any

from django.db.models import Model
from django.http import HttpResponse
from django.utils.html import escape

from dmp.books.models import Book
from dmp.core.registry import Slot
from dmp.core.seats import MARK, Seats
from dmp.web.values import Badge, Link, html
from dmp.wording import Simulated, text

seats_in: Slot[Callable[[Book], Seats]] = Slot()

BADGE = html(Badge(MARK))
# Tags, and elements whose content is sent back or copied as it stands.
VERBATIM = "(?:textarea|script|style|pre|code)"
MARKUP = re.compile(rf"(<{VERBATIM}\b.*?</{VERBATIM}>|<[^>]*>)", re.S)
CELL = re.compile(r"<(div|dd)\b")
# A chart has no room for a longer label, and a field's help gives examples of what to type.
LEFT_ALONE = re.compile(r'<text\b|<div [^>]*_helptext"')


def mark_page(page: HttpResponse, book: Book) -> None:
    is_page = page.get("Content-Type", "").startswith("text/html") and page.content
    if is_page and (seats := seats_in.provider(book)):
        page.content = marked_markup(page.content.decode(), seats)


def marked_markup(markup: str, seats: Seats) -> str:
    """A cell that holds only a seat gets a badge, and a sentence gets words."""
    seats = seats.spelled(escape)
    parts = MARKUP.split(markup)
    for at in range(2, len(parts) - 1, 2):
        before, words = parts[at - 1], parts[at]
        if not words or LEFT_ALONE.match(before) or "".join(parts[at + 1 : at + 4]) == BADGE:
            continue
        if CELL.match(before) and seats.is_label(words):
            parts[at] = f"{words} {BADGE}"
        else:
            parts[at] = seats.marked(words)
    return "".join(parts)


def marked_value(value: Any, seats: Seats) -> Any:
    """A code stays a code, whose mark a spreadsheet puts in a column beside it."""
    if not (seats and isinstance(value, str | Link | Badge | Model | list)):
        return value
    words = text(value)
    if (marked := seats.marked(words)) == words:
        return value
    return Simulated(words) if seats.is_label(words) else marked
