"""A form with a section for each lot of a batch."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from django import forms

from dmp.core.documents import Json
from dmp.web.blocks import Block, Table
from dmp.web.doors import Operation


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    # The names of its fields, a row at a time.
    rows: Sequence[Sequence[str]]
    # Where the rows are a ladder: its `typing_advice`.
    advice: str = ""


class LotsForm(Operation):
    template = "auctions/lots_form.html"

    def sections(self) -> Iterable[Section]:
        raise NotImplementedError

    def add_fields(self, fields: dict[str, forms.Field]) -> None:
        """Before it is bound, so that the API knows them too."""
        vars(self)["base_fields"] = self.base_fields | fields

    def unfolded_fields(self) -> list[forms.BoundField]:
        own = {*self.declared_fields, "accept_doubts"}
        return [each for each in super().unfolded_fields() if each.name in own]

    def drawn_sections(self) -> Iterator[Json]:
        for section in self.sections():
            yield {
                "title": section.title,
                "advice": section.advice,
                "blocks": [self._drawn(each) for each in section.blocks],
                "rows": [[self[name] for name in row] for row in section.rows],
            }

    def _drawn(self, block: Block) -> str:
        block = replace(block, on_form=True) if isinstance(block, Table) else block
        return block.draw(self.request, self.request.GET)
