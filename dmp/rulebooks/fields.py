"""A form field for each kind of parameter, chosen by the parameter's type.

A field takes and gives the value as a rulebook's TOML holds it. The schema judges it afterwards.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import time
from decimal import Decimal
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from django import forms
from django.template.loader import render_to_string
from pydantic import BaseModel

from dmp.core.errors import Invalid
from dmp.core.registry import Registry
from dmp.core.toml import read_toml, toml_item
from dmp.rulebooks.rules.differences import NOT_SET, shown
from dmp.web.fields import Flag, Line, Number, Paragraph

MOST_ROWS = 500

# By parameter name, for a parameter that its type alone does not explain. Each is given the value.
own_fields: Registry[Callable[[Any], forms.Field]] = Registry()


class Figure(Number):
    """Gives a whole number as an integer, so that it is written as one."""

    def to_python(self, value: Any) -> Any:
        number = super().to_python(value)
        return int(number) if number is not None and number == int(number) else number


class TimeOfDay(forms.TimeField):
    widget = forms.TimeInput({"type": "time"})
    input_formats = ["%H:%M", "%H:%M:%S"]

    def clean(self, value: Any) -> str | None:
        at = super().clean(value)
        return None if at is None else shown(at)


class Listed(forms.CharField):
    """Several values on one line."""

    def __init__(self, item: forms.Field, **options: Any) -> None:
        self.item = item
        super().__init__(max_length=5000, required=False, **options)
        allowed = ", ".join(key for key, _ in getattr(item, "choices", ()) if key)
        self.help_text = f"Separate with commas{f', from: {allowed}' if allowed else ''}."

    def prepare_value(self, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return ", ".join(str(self.item.prepare_value(each)) for each in value)

    def clean(self, value: Any) -> list[Any]:
        # In a number, a comma without a space after it is a decimal comma.
        separator = r";|,\s|,$" if isinstance(self.item, Number) else "[;,]"
        parts = (part.strip() for part in re.split(separator, super().clean(value)))
        return [self.item.clean(part) for part in parts if part]


class RowsInput(forms.Widget):
    """A small table of inputs, with spare rows. Emptying a row removes it."""

    def __init__(self, columns: Mapping[str, forms.Field], spare: int) -> None:
        self.columns, self.spare = columns, spare
        super().__init__()

    def id_for_label(self, id_: str) -> str:
        return ""

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> Any:
        rows = [*(value or ()), *[[""] * len(self.columns)] * self.spare]
        cells = [
            [
                field.widget.render(
                    f"{name}.{at}.{place}", cell, {"aria-label": f"{title} {at + 1}"}
                )
                for place, ((title, field), cell) in enumerate(
                    zip(self.columns.items(), row, strict=True)
                )
            ]
            for at, row in enumerate(rows)
        ]
        return render_to_string("rulebooks/rows.html", {"titles": self.columns, "rows": cells})

    def value_from_datadict(self, data: Any, files: Any, name: str) -> "Typed":
        places = range(len(self.columns))
        sent = (at for at in range(MOST_ROWS) if f"{name}.{at}.0" in data)
        rows = ([data.get(f"{name}.{at}.{place}", "").strip() for place in places] for at in sent)
        return Typed(row for row in rows if any(row))


class Typed(list[list[str]]):
    """Rows as the user typed them, which a form shows again unchanged."""


class Rows(forms.Field):
    spare = 3

    def __init__(self, columns: Mapping[str, forms.Field], **options: Any) -> None:
        self.columns = columns
        super().__init__(widget=RowsInput(columns, self.spare), required=False, **options)

    def rows_of(self, value: Any) -> Iterator[Sequence[Any]]:
        raise NotImplementedError

    def value_of(self, rows: list[list[Any]]) -> Any:
        raise NotImplementedError

    def prepare_value(self, value: Any) -> Any:
        if value is None or isinstance(value, Typed):
            return value
        fields = self.columns.values()
        return [
            [field.prepare_value(cell) for field, cell in zip(fields, row, strict=True)]
            for row in self.rows_of(value)
        ]

    def clean(self, value: Any) -> Any:
        return self.value_of([list(self._cells(at, row)) for at, row in enumerate(value, start=1)])

    def _cells(self, at: int, row: list[str]) -> Iterator[Any]:
        for (title, field), cell in zip(self.columns.items(), row, strict=True):
            try:
                yield field.clean(cell)
            except forms.ValidationError as error:
                raise forms.ValidationError(f"Row {at}, {title}: {error.messages[0]}") from None


class Keyed(Rows):
    """A table, or a table of tables: the keys that lead to each value, and then the value."""

    def rows_of(self, value: Any, keys: tuple[str, ...] = ()) -> Iterator[Sequence[Any]]:
        if len(keys) == len(self.columns) - 1:
            yield (*keys, value)
            return
        for key, inner in value.items():
            yield from self.rows_of(inner, (*keys, key))

    def value_of(self, rows: list[list[Any]]) -> Any:
        whole: dict[str, Any] = {}
        for *outer, key, value in rows:
            table = whole
            for each in outer:
                table = table.setdefault(each, {})
            if key in table:
                raise forms.ValidationError(f"{' '.join([*outer, key])} appears more than once.")
            table[key] = value
        return whole


class AsToml(Paragraph):
    """For a value of a shape that no other field fits."""

    def prepare_value(self, value: Any) -> Any:
        return value if isinstance(value, str | None) else toml_item(value).as_string()

    def clean(self, value: Any) -> Any:
        if not (text := super().clean(value)):
            return None
        try:
            return read_toml(f"value = {text}")["value"]
        except Invalid as error:
            raise forms.ValidationError(str(error)) from None


def _bare(kind: Any) -> Any:
    """Without its constraints, and without None."""
    if get_origin(kind) is Annotated:
        return _bare(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        options = [each for each in get_args(kind) if each is not NoneType]
        return _bare(options[0]) if len(options) == 1 else kind
    return kind


def choice_of(values: Sequence[str], *, blank: str | None, required: bool) -> forms.ChoiceField:
    choices = [(each, each.replace("_", " ")) for each in values]
    return forms.ChoiceField(
        choices=choices if blank is None else [("", blank), *choices], required=required
    )


def _single(kind: Any, *, required: bool, in_row: bool = False) -> forms.Field | None:
    kind = _bare(kind)
    if get_origin(kind) is Literal:
        blank = "" if in_row else None if required else NOT_SET
        return choice_of(get_args(kind), blank=blank, required=required)
    if get_origin(kind) is list:
        item = _single(get_args(kind)[0], required=True)
        return Listed(item) if item and not isinstance(item, Listed) else None
    if kind is bool:
        return None if in_row else Flag()
    by_type = {int: Figure, Decimal: Figure, time: TimeOfDay, str: Line}
    return by_type[kind](required=required) if kind in by_type else None


def _columns(kind: Any) -> list[forms.Field | None]:
    kind = _bare(kind)
    if get_origin(kind) is dict:
        key, value = get_args(kind)
        return [_single(key, required=True, in_row=True), *_columns(value)]
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        kinds = {_bare(each.annotation) for each in kind.model_fields.values()}
        keys = choice_of(list(kind.model_fields), blank="", required=True)
        return [keys, *_columns(kinds.pop())] if len(kinds) == 1 else [None]
    return [_single(kind, required=True, in_row=True)]


def may_be_unset(schema: type[BaseModel], name: str) -> bool:
    return NoneType in get_args(schema.model_fields[name].annotation)


def field_for(schema: type[BaseModel], name: str, value: Any) -> forms.Field:
    if name in own_fields:
        return own_fields[name](value)
    kind, required = schema.model_fields[name].annotation, not may_be_unset(schema, name)
    if single := _single(kind, required=required):
        return single
    columns = _columns(kind)
    if None in columns or len(columns) not in (2, 3):
        return AsToml(required=required, help_text="As in TOML.")
    titles = ("For", "Value") if len(columns) == 2 else ("For", "And for", "Value")
    return Keyed(dict(zip(titles, filter(None, columns), strict=True)))
