"""What a page is made of. Each block is also JSON, and tables also export."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any, ClassVar

from django.core.paginator import Page, Paginator
from django.db.models import Q, QuerySet
from django.http import HttpRequest, QueryDict
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from dmp.core import limits
from dmp.core.documents import Json
from dmp.web import sorting, values
from dmp.web.values import Button, key_of, label_of

PAGE_ROWS = 50
SHORT_ROWS = 10
API_PAGE_ROWS = 500
FORM_ROWS = limits.BID_LINES
# Asks for a table as the screen has it, where an export has another under the same key.
AS_DRAWN = "as_drawn"

Getter = str | Callable[[Any], Any]


class Block:
    template: ClassVar[str]
    # For a block that is drawn on another app's page, such as an approval.
    stylesheets: ClassVar[Sequence[str]] = ()

    def context(self, query: QueryDict) -> Json:
        return {"block": self}

    def json(self, query: QueryDict) -> Json:
        return {}

    def draw(self, request: HttpRequest, query: QueryDict) -> SafeString:
        return render_to_string(self.template, self.context(query), request)

    def drawn(self) -> Iterator["Block"]:
        """The plain blocks that a screen shows for this one."""
        yield self

    def exported(self) -> Iterator["Block"]:
        """The plain blocks that a file holds for this one."""
        yield self


def with_values(query: QueryDict, changes: Mapping[str, object]) -> QueryDict:
    """A copy of an address's query. An empty value removes its name."""
    changed = query.copy()
    for name, value in changes.items():
        changed.setlist(name, [str(value)])
        if not value:
            del changed[name]
    return changed


@dataclass
class Note(Block):
    """Tones: plain, next (what to do now), good, warn and bad."""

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

    def context(self, query: QueryDict) -> Json:
        facts = [(label, value, values.is_long(value)) for label, value in self.shown()]
        return {"block": self, "facts": facts}

    def json(self, query: QueryDict) -> Json:
        return values.keyed((key_of(label), value) for label, value in self.items.items())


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
    """Paged, searched, sorted and exported. A column is an attribute path, a key or a function."""

    template = "components/table.html"
    title: str
    rows: QuerySet[Any] | Iterable[Any]
    columns: Mapping[str, Getter] = field(default_factory=dict)
    search: Sequence[str] = ()
    empty: str = "None."
    # On a form, whose address can neither export nor, once it is sent, turn a page.
    on_form: bool = False
    # For a long table: the lookup by which the database orders a computed column, by its label.
    sort_by: Mapping[str, str] = field(default_factory=dict)
    page_rows: int = PAGE_ROWS

    def __post_init__(self) -> None:
        if not isinstance(self.rows, QuerySet):
            self.rows = list(self.rows)
            self.columns = self.columns or {label: label for label in next(iter(self.rows), ())}

    def short(self, *, without: Collection[str] = ()) -> "Table":
        """In pages that fit under a screen's headlines, less the columns with these keys."""
        kept = {label: get for label, get in self.columns.items() if key_of(label) not in without}
        return replace(self, columns=kept, page_rows=SHORT_ROWS)

    @property
    def key(self) -> str:
        return key_of(self.title)

    @property
    def labels(self) -> list[str]:
        return [label_of(label) for label in self.columns]

    def cells(self, row: Any) -> list[Any]:
        return [_get(row, getter) for getter in self.columns.values()]

    def all_cells(self, query: QueryDict) -> Iterator[list[Any]]:
        rows = self._sorted(query)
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

    def is_named_in(self, query: QueryDict) -> bool:
        return any(name.startswith(f"{self.key}.") for name in query)

    def _stored_order(self, label: str) -> object:
        path = self.sort_by.get(label, self.columns[label])
        if isinstance(self.rows, QuerySet) and isinstance(path, str):
            return sorting.stored_order(self.rows, path)
        return None

    def _sorted(self, query: QueryDict) -> Any:
        """`key.sort=cost` is ascending and `-cost` descending. An unknown column sorts nothing."""
        rows, order = self._found(query), query.get(f"{self.key}.sort", "")
        named = (label for label in self.columns if key_of(label) == order.removeprefix("-"))
        if not order or (label := next(named, None)) is None:
            return rows
        descending, getter = order.startswith("-"), self.columns[label]
        if isinstance(rows, QuerySet) and rows.count() > sorting.MOST_IN_MEMORY:
            by = self._stored_order(label)
            return sorting.in_database(rows, by, descending=descending) if by else rows
        return sorting.in_memory(rows, lambda row: _get(row, getter), descending=descending)

    def _page(self, query: QueryDict, size: int) -> Page[Any]:
        return Paginator(self._sorted(query), size).get_page(query.get(f"{self.key}.page"))

    def _address(self, query: QueryDict, **changes: object) -> QueryDict:
        """Keeps the rest of the address: the tab, and how other tables are being read."""
        own = {f"{self.key}.{name}": value for name, value in changes.items()}
        return with_values(query, {AS_DRAWN: "", **own})

    def _heading(self, label: str, cells: list[Any], count: int, query: QueryDict) -> Json:
        figure = any(map(values.is_figure, cells))
        heading: Json = {"label": label_of(label), "figure": figure}
        too_long = isinstance(self.rows, QuerySet) and count > sorting.MOST_IN_MEMORY
        key = key_of(label)
        if self.on_form or count < 2 or not key or any(isinstance(c, Button) for c in cells):
            return heading
        if too_long and not self._stored_order(label):
            return heading
        orders = {key: "ascending", f"-{key}": "descending"}
        present = query.get(f"{self.key}.sort", "")
        # The largest figure comes first, and a third click brings back the table's own order.
        first, second = reversed(orders) if figure else orders
        following = {first: second, second: ""}.get(present, first)
        address = self._address(query, sort=following, page="").urlencode()
        return heading | {"sorted": orders.get(present), "sort": f"?{address}#{self.key}"}

    def context(self, query: QueryDict) -> Json:
        page = self._page(query, FORM_ROWS if self.on_form else self.page_rows)
        rows = [self.cells(row) for row in page]
        columns = {label: [row[at] for row in rows] for at, label in enumerate(self.columns)}
        if not page.has_other_pages():
            # A column that says nothing in any row only takes room from the others.
            columns = {label: own for label, own in columns.items() if any(map(values.text, own))}
        count = page.paginator.count
        headings = [self._heading(label, own, count, query) for label, own in columns.items()]
        labels, figures = ([each[part] for each in headings] for part in ("label", "figure"))
        return {
            "block": self,
            "title": label_of(self.title),
            "page": page,
            "wanted": self._wanted(query),
            "headings": headings,
            "rows": [
                list(zip(map(values.html, row), labels, figures, strict=True))
                for row in zip(*columns.values(), strict=True)
            ],
            "kept": list(self._address(query, q="", page="").lists()),
            "previous": self._address(query, page=page.number - 1).urlencode(),
            "next": self._address(query, page=page.number + 1).urlencode(),
            "export": with_values(query, {"table": self.key}).urlencode(),
        }

    def json(self, query: QueryDict) -> Json:
        page = self._page(query, API_PAGE_ROWS)
        keys = [key_of(label) for label in self.columns]
        rows = [values.keyed(zip(keys, self.cells(row), strict=True)) for row in page]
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
