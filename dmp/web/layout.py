"""Blocks that arrange other blocks. JSON and exports see through them, in the order given."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from django.http import HttpRequest, QueryDict
from django.template.loader import render_to_string
from django.utils.safestring import SafeString

from dmp.core.documents import Json
from dmp.web.blocks import AS_DRAWN, Block, Table, as_json, with_values
from dmp.web.values import key_of, label_of, text

TAB = "tab"
SHORT_FIGURE = 8

# None is left out, so that a caller can write `block if condition else None`.
Blocks = Block | Iterable[Block | None] | None


def _listed(blocks: Blocks) -> list[Block]:
    return [blocks] if isinstance(blocks, Block) else [each for each in blocks or () if each]


class Container(Block):
    """Holds parts, such as columns or tabs, each of which is a list of blocks."""

    template = "components/stack.html"

    def __init__(self, *parts: Blocks) -> None:
        self.parts = [_listed(part) for part in parts]

    def blocks(self) -> list[Block]:
        return [block for part in self.parts for block in part]

    def exported(self) -> Iterator[Block]:
        return (inner for block in self.blocks() for inner in block.exported())

    def drawn(self) -> Iterator[Block]:
        return (inner for block in self.blocks() for inner in block.drawn())

    def json(self, query: QueryDict) -> Json:
        return as_json(self.blocks(), query)

    def draw(self, request: HttpRequest, query: QueryDict) -> SafeString:
        parts = [
            [block.draw(request, self._query_in(at, query)) for block in part]
            for at, part in enumerate(self.parts)
        ]
        return render_to_string(self.template, self.context(query) | {"parts": parts}, request)

    def _query_in(self, part: int, query: QueryDict) -> QueryDict:
        """What the links of one part must carry."""
        return query


def _is_being_read(blocks: Iterable[Block], query: QueryDict) -> bool:
    """Whether the address searches, sorts or pages a table among these."""
    inner = (each for block in blocks for each in block.drawn())
    return any(isinstance(each, Table) and each.is_named_in(query) for each in inner)


class Drawn(Container):
    """On the screen only: not in JSON, nor in the whole page's PDF or Excel file."""

    def exported(self) -> Iterator[Block]:
        return iter(())

    def json(self, query: QueryDict) -> Json:
        return {}

    def _query_in(self, part: int, query: QueryDict) -> QueryDict:
        return with_values(query, {AS_DRAWN: "1"})


class Undrawn(Container):
    """In JSON and exports only: the screen says the same in another way."""

    def drawn(self) -> Iterator[Block]:
        return iter(())

    def draw(self, request: HttpRequest, query: QueryDict) -> SafeString:
        return SafeString()


class Columns(Container):
    """Side by side, and one under the other on a narrow screen. An empty column takes no room."""

    template = "components/columns.html"

    def __init__(self, *columns: Blocks, wide: Literal["", "first", "last"] = "") -> None:
        super().__init__(*columns)
        self.parts = [part for part in self.parts if part]
        self.wide = wide


class Fold(Container):
    """Detail that opens. `hint` stands beside the title, and may change as the page redraws."""

    template = "components/fold.html"

    def __init__(self, title: str, blocks: Blocks, *, hint: str = "", open: bool = False) -> None:
        super().__init__(blocks)
        self.title, self.hint, self.open = title, hint, open

    def context(self, query: QueryDict) -> Json:
        return {"block": self, "open": self.open or _is_being_read(self.blocks(), query)}


class Tabs(Container):
    """One part at a time, which `?tab=` names. A tab without blocks is left out.

    A label that changes needs a steady key: `trades|Trades (12)`.
    """

    template = "components/tabs.html"

    def __init__(self, tabs: Mapping[str, Blocks]) -> None:
        filled = {label: part for label, blocks in tabs.items() if (part := _listed(blocks))}
        super().__init__(*filled.values())
        self.keys = [key_of(label) for label in filled]
        self.labels = [label_of(label) for label in filled]

    @classmethod
    def of(cls, *tables: Table) -> "Tabs":
        """A tab for each table, under its title."""
        return cls({table.title: table for table in tables})

    def _chosen(self, query: QueryDict) -> int:
        named = (at for at, key in enumerate(self.keys) if key in query.getlist(TAB))
        read = (at for at, part in enumerate(self.parts) if _is_being_read(part, query))
        return next(named, next(read, 0))

    def _query_in(self, part: int, query: QueryDict) -> QueryDict:
        of_other_tabs = [key for key in query.getlist(TAB) if key not in self.keys]
        inner = query.copy()
        inner.setlist(TAB, [*of_other_tabs, self.keys[part]])
        return inner

    def context(self, query: QueryDict) -> Json:
        chosen, address = self._chosen(query), with_values(query, {AS_DRAWN: ""})
        tabs = [
            {
                "key": key,
                "label": self.labels[at],
                "query": self._query_in(at, address).urlencode(),
                "chosen": at == chosen,
            }
            for at, key in enumerate(self.keys)
        ]
        return {"tabs": tabs}

    def draw(self, request: HttpRequest, query: QueryDict) -> SafeString:
        context = self.context(query)
        for at, tab in enumerate(context["tabs"]):
            inner = self._query_in(at, query)
            tab["blocks"] = [block.draw(request, inner) for block in self.parts[at]]
        return render_to_string(self.template, context, request)


@dataclass(frozen=True)
class Headline:
    """A figure that decides. Tones: plain, next, good, warn and bad."""

    label: str
    value: Any
    beneath: Any = ""
    tone: str = "plain"
    url: str = ""

    @property
    def is_short(self) -> bool:
        """A long figure shrinks to fit a narrow tile, and a short one need not."""
        return len(text(self.value)) <= SHORT_FIGURE


class Headlines(Block):
    """A row of large figures. They repeat what other blocks hold, so they are only drawn."""

    template: ClassVar[str] = "components/headlines.html"

    def __init__(self, *headlines: Headline | None) -> None:
        self.headlines = [each for each in headlines if each]
