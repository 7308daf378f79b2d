"""What a page is made of. Each block is also JSON, and tables also export."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Any, ClassVar

from django.core.paginator import Page, Paginator
from django.db.models import Q, QuerySet
from django.http import QueryDict

from dmp.core import limits
from dmp.core.documents import Json
from dmp.web import values
from dmp.web.values import Button, key_of, label_of

PAGE_ROWS = 50
API_PAGE_ROWS = 500
FORM_ROWS = limits.BID_LINES

Getter = str | Callable[[Any], Any]


class Block:
    template: ClassVar[str]

    def context(self, query: QueryDict) -> Json:
        return {"block": self}

    def json(self, query: QueryDict) -> Json:
        return {}


@dataclass
class Note(Block):
    """Tones: plain, next (what to do now), good and bad."""

    template = "components/note.html"
    text: str
    tone: str = "plain"

    def json(self, query: QueryDict) -> Json:
        return {"notes": [self.text]}


@dataclass
class Facts(Block):
    template = "components/facts.html"
    items: Mapping[str, Any]
    title: str = ""

    def shown(self) -> list[tuple[str, Any]]:
        return [(label_of(k), value) for k, value in self.items.items() if value not in (None, "")]

    def json(self, query: QueryDict) -> Json:
        return {key_of(label): values.json(value) for label, value in self.items.items()}


class Buttons(Block):
    template = "components/buttons.html"

    def __init__(self, *buttons: Button | None) -> None:
        self.buttons = [button for button in buttons if button]

    def json(self, query: QueryDict) -> Json:
        return {"actions": values.json(self.buttons)}


@dataclass
class Submit(Block):
    """A button that sends its operation at once, with these values."""

    template = "components/submit.html"
    button: Button
    values: Json


@dataclass
class Working(Block):
    template = "components/working.html"
    lines: Sequence[str]
    title: str = "Working"
    open: bool = False

    def json(self, query: QueryDict) -> Json:
        return {key_of(self.title): list(self.lines)}


@dataclass
class Chart(Block):
    template = "components/chart.html"
    title: str
    svg: str


@dataclass
class Data(Block):
    """For programs only: the page says the same in other blocks."""

    template = "components/nothing.html"
    content: Json

    def json(self, query: QueryDict) -> Json:
        return self.content


@dataclass
class Table(Block):
    """Paged, searchable and exportable. A column is an attribute path, a key or a function."""

    template = "components/table.html"
    title: str
    rows: QuerySet[Any] | Iterable[Any]
    columns: Mapping[str, Getter] = field(default_factory=dict)
    search: Sequence[str] = ()
    empty: str = "None."
    # On a form, whose address can neither export nor, once it is sent, turn a page.
    on_form: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.rows, QuerySet):
            self.rows = list(self.rows)
            self.columns = self.columns or {label: label for label in next(iter(self.rows), ())}

    @property
    def key(self) -> str:
        return key_of(self.title)

    @property
    def labels(self) -> list[str]:
        return [label_of(label) for label in self.columns]

    def cells(self, row: Any) -> list[Any]:
        return [_get(row, getter) for getter in self.columns.values()]

    def all_cells(self, query: QueryDict) -> Iterator[list[Any]]:
        rows = self._found(query)
        return map(self.cells, rows.iterator(2000) if isinstance(rows, QuerySet) else rows)

    def most_rows(self, query: QueryDict) -> int:
        """A search counts only if the database can do it, since any other reads every row."""
        if isinstance(self.rows, QuerySet):
            return (self._found(query) if self.search else self.rows).count()
        return len(list(self.rows))

    def count(self, query: QueryDict) -> int:
        return Paginator(self._found(query), 1).count

    def _wanted(self, query: QueryDict) -> str:
        return query.get(f"{self.key}.q", "").replace("\0", "").strip()

    def _found(self, query: QueryDict) -> Any:
        if not (wanted := self._wanted(query)):
            return self.rows
        if isinstance(self.rows, QuerySet) and self.search:
            tests = (Q(**{f"{name}__icontains": wanted}) for name in self.search)
            return self.rows.filter(reduce(or_, tests))
        return [row for row in self.rows if wanted.lower() in values.text(self.cells(row)).lower()]

    def _page(self, query: QueryDict, size: int) -> Page[Any]:
        return Paginator(self._found(query), size).get_page(query.get(f"{self.key}.page"))

    def context(self, query: QueryDict) -> Json:
        page = self._page(query, FORM_ROWS if self.on_form else PAGE_ROWS)
        rows = [self.cells(row) for row in page]
        labels = self.labels
        figures = [
            any(values.is_figure(row[at]) for row in rows) for at in range(len(self.columns))
        ]
        return {
            "block": self,
            "title": label_of(self.title),
            "page": page,
            "wanted": self._wanted(query),
            "headings": list(zip(labels, figures, strict=True)),
            "rows": [
                list(zip(map(values.html, row), labels, figures, strict=True)) for row in rows
            ],
        }

    def json(self, query: QueryDict) -> Json:
        page = self._page(query, API_PAGE_ROWS)
        keys = [key_of(label) for label in self.columns]
        rows = [dict(zip(keys, map(values.json, self.cells(row)), strict=True)) for row in page]
        paging = {"count": page.paginator.count, "pages": page.paginator.num_pages}
        return {self.key: {**paging, "page": page.number, "results": rows}}


def _get(row: Any, getter: Getter) -> Any:
    if callable(getter):
        return getter(row)
    if isinstance(row, Mapping):
        return row.get(getter)
    for name in getter.split("."):
        row = None if row is None else getattr(row, name)
    return row() if callable(row) else row


def as_json(blocks: Iterable[Block], query: QueryDict) -> Json:
    merged: Json = {}
    for block in blocks:
        for key, value in block.json(query).items():
            merged[key] = merged.get(key, []) + value if key in ("notes", "actions") else value
    return merged
