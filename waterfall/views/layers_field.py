"""The rulebook's layers in a form: one row for each source, with the number of its layer."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from django import forms

from dmp.rulebooks.fields import Rows, own_fields
from dmp.web.fields import Line, Number
from waterfall.rules import sources as names
from waterfall.rules.parameters import Tier

CLASSES = (names.NO_BID, *names.USUAL_CLASSES)
OFFERED = (*names.USUAL_TITLES, names.NO_BID, *map(names.assessments_of, CLASSES))
PRO_RATA = Tier(sources=[]).sharing


def _tiers(layers: list[Any]) -> list[Tier]:
    return [Tier(**each) if isinstance(each, dict) else Tier.of(each) for each in layers]


class LayersField(Rows):
    spare = 6

    def __init__(self, layers: list[Any]) -> None:
        named = (source for tier in _tiers(layers) for source in tier.sources)
        sources = {each: names.source_title(each) for each in (*OFFERED, *named)}
        sharing = {"" if k == PRO_RATA else k: title for k, title in names.SHARING_TITLES.items()}
        columns: dict[str, forms.Field] = {
            "Layer": Number(required=False),
            "Source": forms.ChoiceField(choices={"": "", **sources}, required=False),
            "Or a new name": Line(names.LONGEST_NAME + len(names.ASSESSMENTS_OF), required=False),
            "Shared": forms.ChoiceField(choices=sharing, required=False),
        }
        super().__init__(
            columns,
            help_text="The lowest number is used first, and sources with one number are used "
            "together. To put a layer between 3 and 4, give it 3.5. To drop a source, clear its "
            "number. A new name is a class that auctions give, or else a resource of the CCP.",
        )

    def rows_of(self, value: Any) -> Iterator[Sequence[Any]]:
        for number, tier in enumerate(_tiers(value), start=1):
            for source in tier.sources:
                yield number, source, "", "" if tier.sharing == PRO_RATA else tier.sharing

    def value_of(self, rows: list[list[Any]]) -> Any:
        layers = defaultdict(list)
        for at, (number, source, new_name, sharing) in enumerate(rows, start=1):
            if number is None and not new_name:
                continue
            if number is None or bool(source) == bool(new_name):
                raise forms.ValidationError(
                    f"Row {at} needs a layer's number, and either a source or a new name."
                )
            layers[number].append((source or new_name, sharing))
        return [_layer(number, layers[number]) for number in sorted(layers)]


def _layer(number: object, rows: list[tuple[str, str]]) -> Any:
    sources = [source for source, _ in rows]
    if not any(sharing for _, sharing in rows):
        return sources
    if len(rows) > 1:
        raise forms.ValidationError(
            f"Layer {number} has several sources, so it can be shared only in proportion to size."
        )
    return {"sources": sources, "sharing": rows[0][1]}


own_fields.add("layers", LayersField)
