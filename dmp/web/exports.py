"""A page, or one of its tables, as a file."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from django.http import HttpResponse, QueryDict
from django.utils.http import content_disposition_header
from django.utils.text import slugify

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.core.errors import Invalid
from dmp.core.money import Money
from dmp.core.seats import Seats
from dmp.tables.writer import Rows, as_json, write_csv, write_xlsx
from dmp.web import values
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working
from dmp.web.pdf import typeset
from dmp.web.seats import marked_markup, marked_value
from dmp.wording import Simulated, marks_seats

TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "json": "application/json",
    "pdf": "application/pdf",
    "toml": "application/toml",
    "xml": "application/xml",
    "zip": "application/zip",
}
DRILL = "DRILL: not a real default"
PDF_ROWS = 1000
# What takes about two seconds. A browser gets a larger file from a job.
CELLS_AT_ONCE = {"csv": 300_000, "xlsx": 100_000, "pdf": 10_000}


def attachment(book: Book, name: str, kind: str, content: bytes) -> HttpResponse:
    filename = f"{'DRILL-' if book.is_drill else ''}{slugify(name)[:80]}.{kind}"
    disposition = content_disposition_header(True, filename) or ""
    return HttpResponse(content, TYPES[kind], headers={"Content-Disposition": disposition})


def json_file(book: Book, name: str, content: Any) -> HttpResponse:
    return attachment(book, name, "json", json.dumps(content, indent=1, default=as_json).encode())


def rows_file(
    book: Book, name: str, kind: str, rows: Rows, *, scratch_files: bool = True
) -> HttpResponse:
    if kind not in ("csv", "xlsx"):
        raise Invalid.at("export", "must be csv or xlsx")
    sheet = f"DRILL {name}" if book.is_drill else name
    return attachment(
        book,
        name,
        kind,
        write_csv(rows)
        if kind == "csv"
        else write_xlsx({sheet: rows}, scratch_files=scratch_files),
    )


def _tables(blocks: Sequence[Block], query: QueryDict) -> list[Table]:
    """The one that is asked for, or else all."""
    tables = [each for each in blocks if isinstance(each, Table)]
    if "table" not in query:
        return tables
    by_key = {each.key: each for each in tables}
    if (table := by_key.get(str(query["table"]))) is None:
        raise Invalid.at("table", f"must be one of {', '.join(by_key)}")
    return [table]


def is_large(blocks: Sequence[Block], query: QueryDict) -> bool:
    kind = str(query["export"])
    sizes = [(each.most_rows(query), len(each.columns)) for each in _tables(blocks, query)]
    cells = sum((min(rows, PDF_ROWS) if kind == "pdf" else rows) * width for rows, width in sizes)
    return kind in CELLS_AT_ONCE and cells > CELLS_AT_ONCE[kind]


def export(
    book: Book,
    title: str,
    blocks: Sequence[Block],
    query: QueryDict,
    *,
    scratch_files: bool = False,
    seats: Seats | None = None,
) -> HttpResponse:
    """Scratch files save memory, but are not for a page that may show a sealed price."""
    kind, seats = str(query["export"]), seats or Seats()
    tables = [
        (values.label_of(t.title), _table_rows(t, query, seats)) for t in _tables(blocks, query)
    ]
    if "table" in query:
        name, rows = tables[0]
        return rows_file(book, name, kind, rows, scratch_files=scratch_files)
    if kind == "xlsx":
        sheets = [("Summary", _summary(book, title, blocks, seats)), *tables]
        return attachment(book, title, "xlsx", write_xlsx(sheets, scratch_files=scratch_files))
    if kind == "pdf":
        return attachment(book, title, "pdf", _pdf(book, title, blocks, query, seats))
    raise Invalid.at("export", "must be pdf or xlsx, or csv together with a table")


def _currency(value: Any) -> str:
    amount = value.amount if isinstance(value, values.Payment) else value
    return amount.currency if isinstance(amount, Money) else ""


def _beside(value: Any) -> str:
    return "simulated" if isinstance(value, Simulated) and marks_seats.get() else _currency(value)


def _table_rows(table: Table, query: QueryDict, seats: Seats) -> Iterator[list[Any]]:
    """An amount becomes a number, and its currency a column beside it. So does the mark of a
    simulated seat, whose code stays a code."""
    cells = table.all_cells(query)
    rows = [[marked_value(v, seats) for v in row] for row in cells] if seats else list(cells)
    added = {
        at: "seat" if isinstance(value, Simulated) else "currency"
        for row in rows
        for at, value in enumerate(row)
        if _beside(value)
    }

    def spread(row: Sequence[Any], beside: Any) -> list[Any]:
        pairs = (
            [values.cell(v), beside(at, v)] if at in added else [values.cell(v)]
            for at, v in enumerate(row)
        )
        return [cell for pair in pairs for cell in pair]

    yield spread([*map(seats.marked, table.labels)], lambda at, label: f"{label} {added[at]}")
    for row in rows:
        yield spread(row, lambda _, value: _beside(value))


def _summary(book: Book, title: str, blocks: Sequence[Block], seats: Seats) -> Iterator[list[Any]]:
    yield [seats.marked(title), DRILL if book.is_drill else ""]
    for block in blocks:
        if isinstance(block, Facts):
            facts = ((seats.marked(label), marked_value(v, seats)) for label, v in block.shown())
            yield from ([label, values.cell(v), _beside(v)] for label, v in facts)
        elif isinstance(block, Note):
            yield [seats.marked(block.text)]
        elif isinstance(block, Working):
            yield from ([seats.marked(line)] for line in block.lines)


def _pdf(book: Book, title: str, blocks: Sequence[Block], query: QueryDict, seats: Seats) -> bytes:
    # Everything reaches the template as data, so no user's text can become markup.
    content = {
        "title": title,
        "banner": DRILL if book.is_drill else "",
        "issued": ", ".join(filter(None, [book.ccp_name, values.moment(book.now())])),
        "blocks": [part for block in blocks if (part := _pdf_part(block, query))],
    }
    return typeset(_marked(content, seats) if seats else content)


def _marked(part: Any, seats: Seats) -> Any:
    match part:
        case {"svg": svg, "title": title}:
            return {"title": seats.marked(title), "svg": marked_markup(svg, seats)}
        case dict():
            return {key: _marked(each, seats) for key, each in part.items()}
        case list():
            return [_marked(each, seats) for each in part]
    return seats.marked(part) if isinstance(part, str) else part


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
            if len(rows) == PDF_ROWS and (total := block.count(query)) > PDF_ROWS:
                title += f" (the first {PDF_ROWS:,} of {total:,} rows; the Excel file has all)"
            cells = [[[values.text(v), values.is_figure(v)] for v in row] for row in rows]
            found = {"head": block.labels, "rows": cells} if rows else {"lines": [block.empty]}
            return {"title": title, **found}
    return None
