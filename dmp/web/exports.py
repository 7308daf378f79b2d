"""A page, or one of its tables, as a file."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import typst
from django.conf import settings
from django.http import HttpResponse, QueryDict
from django.utils.http import content_disposition_header
from django.utils.text import slugify

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.tables.writer import Rows, as_json, write_csv, write_xlsx
from dmp.web import values
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working

TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "json": "application/json",
    "pdf": "application/pdf",
    "toml": "application/toml",
    "zip": "application/zip",
}
DRILL = "DRILL: not a real default"
PDF_ROWS = 1000


def attachment(book: Book, name: str, kind: str, content: bytes) -> HttpResponse:
    filename = f"{'DRILL-' if book.is_drill else ''}{slugify(name)[:80]}.{kind}"
    disposition = content_disposition_header(True, filename) or ""
    return HttpResponse(content, TYPES[kind], headers={"Content-Disposition": disposition})


def json_file(book: Book, name: str, content: Any) -> HttpResponse:
    return attachment(book, name, "json", json.dumps(content, indent=1, default=as_json).encode())


def rows_file(book: Book, name: str, kind: str, rows: Rows) -> HttpResponse:
    if kind not in ("csv", "xlsx"):
        raise Invalid.at("export", "must be csv or xlsx")
    sheet = f"DRILL {name}" if book.is_drill else name
    return attachment(
        book, name, kind, write_csv(rows) if kind == "csv" else write_xlsx({sheet: rows})
    )


def export(book: Book, title: str, blocks: Sequence[Block], query: QueryDict) -> HttpResponse:
    kind = query["export"]
    tables = {b.key: b for b in blocks if isinstance(b, Table)}
    if "table" in query:
        if (table := tables.get(str(query["table"]))) is None:
            raise Invalid.at("table", f"must be one of {', '.join(tables)}")
        return rows_file(book, values.label_of(table.title), str(kind), _table_rows(table, query))
    if kind == "xlsx":
        sheets = {values.label_of(t.title): _table_rows(t, query) for t in tables.values()}
        content = write_xlsx({"Summary": _summary(book, title, blocks), **sheets})
        return attachment(book, title, "xlsx", content)
    if kind == "pdf":
        return attachment(book, title, "pdf", _pdf(book, title, blocks, query))
    raise Invalid.at("export", "must be pdf or xlsx, or csv together with a table")


def _currency(value: Any) -> str:
    amount = value.amount if isinstance(value, values.Payment) else value
    return amount.currency if isinstance(amount, Money) else ""


def _table_rows(table: Table, query: QueryDict) -> Iterator[list[Any]]:
    """An amount becomes a number, and its currency a column beside it."""
    rows = list(table.all_cells(query))
    money = {at for row in rows for at, value in enumerate(row) if _currency(value)}

    def spread(row: Sequence[Any], beside: Any) -> list[Any]:
        pairs = (
            [values.cell(v), beside(v)] if at in money else [values.cell(v)]
            for at, v in enumerate(row)
        )
        return [cell for pair in pairs for cell in pair]

    yield spread(table.labels, lambda label: f"{label} currency")
    for row in rows:
        yield spread(row, _currency)


def _summary(book: Book, title: str, blocks: Sequence[Block]) -> Iterator[list[Any]]:
    yield [title, DRILL if book.is_drill else ""]
    for block in blocks:
        if isinstance(block, Facts):
            yield from ([label, values.cell(v), _currency(v)] for label, v in block.shown())
        elif isinstance(block, Note):
            yield [block.text]
        elif isinstance(block, Working):
            yield from ([line] for line in block.lines)


def _pdf(book: Book, title: str, blocks: Sequence[Block], query: QueryDict) -> bytes:
    # Everything reaches the template as data, so no user's text can become markup.
    content = {
        "title": title,
        "banner": DRILL if book.is_drill else "",
        "issued": values.moment(book.now()),
        "blocks": [part for block in blocks if (part := _pdf_part(block, query))],
    }
    source = (settings.TEMPLATES_DIR / "report.typ").read_bytes()
    return typst.compile(source, sys_inputs={"content": json.dumps(content)})


def _pdf_part(block: Block, query: QueryDict) -> Json | None:
    match block:
        case Note():
            return {"title": "", "lines": [block.text]}
        case Working():
            return {"title": block.title, "lines": list(block.lines)}
        case Chart():
            return {"title": block.title, "svg": block.svg}
        case Facts():
            return {"title": block.title, "facts": [[k, values.text(v)] for k, v in block.shown()]}
        case Table():
            rows = [row for row, _ in zip(block.all_cells(query), range(PDF_ROWS), strict=False)]
            title = values.label_of(block.title)
            if len(rows) == PDF_ROWS:
                title += f" (the first {PDF_ROWS:,} rows; the Excel file has all)"
            cells = [[[values.text(v), values.is_figure(v)] for v in row] for row in rows]
            found = {"head": block.labels, "rows": cells} if rows else {"lines": [block.empty]}
            return {"title": title, **found}
    return None
