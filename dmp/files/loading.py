"""An import is all or nothing. A preview is the same work, with nothing kept."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from django.db.models import F

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.errors import Invalid, Refused
from dmp.files.kinds import Load, file_kinds
from dmp.files.terms import AS_OF, DATES_UNREAD, Terms, is_strict
from dmp.store.staging import staging
from dmp.tables.layout import Layout, Table
from dmp.tables.reader import read_table
from dmp.users.models import User


def read(
    kind: str,
    content: bytes | Path,
    options: Mapping[str, str],
    progress: Callable[[int], None] = lambda rows: None,
) -> Table:
    layouts = file_kinds[kind].layouts
    # In 0.1.0 such a column changed nothing, and a position file's date decides what it holds.
    if is_strict(options) and AS_OF.name in file_kinds[kind].takes:
        layouts = list(map(_dated, layouts))
    decimal, dates = options.get("decimal", ""), options.get("dates", "")

    def read_as(shapes: Sequence[Layout]) -> Table:
        return read_table(
            content, shapes, decimal=decimal, dates=dates, progress=progress, options=options
        )

    if is_strict(options) or not any(AS_OF in each.columns for each in layouts):
        return read_as(layouts)
    with suppress(Invalid):
        table = read_as(layouts)
        if all(each.field != AS_OF.name for each in table.problems):
            return table
    table = read_as(list(map(_undated, layouts)))
    table.unread.append(DATES_UNREAD)
    return table


def _dated(layout: Layout) -> Layout:
    has_it = any(each.name == AS_OF.name for each in layout.columns)
    return layout if has_it else replace(layout, columns=[*layout.columns, AS_OF])


def _undated(layout: Layout) -> Layout:
    kept = [each for each in layout.columns if each != AS_OF]
    return replace(layout, columns=kept) if AS_OF in layout.columns else layout


def load(
    book: Book,
    kind: str,
    table: Table,
    options: Mapping[str, str],
    *,
    keep: bool,
    by: User | None = None,
    sent_on: date | None = None,
    unless: Callable[[Load], bool] = lambda loaded: False,
) -> Load:
    """`unless` can still decide against keeping it, once all that it does is known."""
    found = file_kinds[kind]
    if found.load is None or (found.live_only and book.is_drill):
        advice = " Import it in the live book, and then use Add people on the drill's page."
        raise Refused(f"A {kind} file cannot be imported here.{advice * found.live_only}")
    warnings = [each for each in table.unread if each == DATES_UNREAD]
    terms = Terms.of(options, found.takes).checked(table, book.today(), warnings)
    # A member or an account may well hold nothing.
    if not (len(table) or table.problems or table.layout.may_be_empty or terms.covers):
        raise Invalid.at("file", "has a header but no rows")
    with writing(book), staging(keep=keep) as staged:
        incoming = Load(
            book, table, options, by=by, staged=staged, kind=kind, terms=terms, sent_on=sent_on
        )
        incoming.warnings += warnings
        found.load(incoming)
        if problems := [*table.problems, *incoming.problems]:
            raise Invalid(sorted(problems, key=lambda problem: problem.row or 0))
        if not (incoming.knows_currencies or table.own_currency):
            table.check_currency(book.currency)
        if incoming.skipped and incoming.skipped.total() == len(table):
            raise Invalid.at("file", "names nothing that is known, so every row would be skipped")
        staged.keep = keep and not unless(incoming)
        own = Book.objects.filter(pk=book.pk)
        staged.then(lambda: own.update(files_loaded=F("files_loaded") + 1))
    return incoming
