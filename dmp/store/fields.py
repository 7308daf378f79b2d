from decimal import Decimal
from typing import TYPE_CHECKING, Any

from django import forms
from django.core.exceptions import ValidationError
from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from dmp.core import limits
from dmp.core.documents import exact_number
from dmp.core.money import check_currency, number_text
from dmp.tables.spellings import number_readings, read_number

if TYPE_CHECKING:
    _Field = models.Field[Any, Any]
else:
    _Field = models.Field


def unambiguous(number: Decimal) -> str:
    """Spelled so that the reader cannot take three decimals for thousands."""
    text = number_text(number)
    return f"{text}0" if len(text.partition(".")[2]) == 3 else text


class NumberBox(forms.TextInput):
    """Offers both readings of a number such as 1.121, and takes the one that was picked."""

    # The decimal mark, where the form has been told it.
    point = ""

    def readings(self, typed: object) -> dict[str, Decimal]:
        """Empty unless there are two. Each is keyed by a spelling that has only that reading."""
        try:
            found = number_readings(typed) if isinstance(typed, str) and not self.point else {}
        except ValueError:
            return {}
        spelled = {unambiguous(number): number for number in sorted(found.values())}
        return spelled if len(spelled) > 1 else {}

    def value_from_datadict(self, data: Any, files: Any, name: str) -> Any:
        typed, picked = data.get(name), data.get(f"reading-{name}")
        # A pick lapses if the number was typed anew.
        return picked if picked and picked in self.readings(typed) else typed

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        box = super().render(name, value, attrs, renderer)
        if not (readings := self.readings(value)):
            return box
        choices = format_html_join(
            "",
            '<label><input type="radio" name="reading-{}" value="{}">{}</label>',
            ((name, spelled, _reading_in_words(number)) for spelled, number in readings.items()),
        )
        group = '{}<span class="readings" role="radiogroup" aria-label="Which is meant">{}</span>'
        return format_html(group, box, choices)


def _reading_in_words(number: Decimal) -> str:
    return f"{number_text(number)}, {'a whole number' if number == int(number) else 'a decimal'}"


class NumberInput(forms.Field):
    """Takes a number as people type it. The API sets `strict`, and gets JSON's spelling."""

    widget = NumberBox(attrs={"autocomplete": "off", "class": "number"})
    strict = False

    def __init__(self, *, whole: bool = False, least: int | None = None, **options: Any) -> None:
        self.whole, self.least = whole, least
        super().__init__(**options)

    def prepare_value(self, value: Any) -> Any:
        return unambiguous(value) if isinstance(value, Decimal) else value

    def to_python(self, value: Any) -> Decimal | int | None:
        if value is None or (isinstance(value, str) and not value.strip()):
            return None
        typed = isinstance(value, str) and not self.strict
        if typed and isinstance(self.widget, NumberBox) and (both := self.widget.readings(value)):
            could_be = " or ".join(map(number_text, both.values()))
            raise ValidationError(f"{value!r} could be {could_be}. Pick the one that you mean.")
        try:
            point = getattr(self.widget, "point", "")
            number = read_number(value, point) if typed else exact_number(value)
        except ValueError as error:
            raise ValidationError(str(error)) from None
        if abs(number) >= limits.LARGEST_WHOLE:
            raise ValidationError("has more than 16 digits")
        if self.whole and number != int(number):
            raise ValidationError(f"{number} is not a whole number")
        if self.least is not None and number < self.least:
            raise ValidationError(f"must be at least {self.least}")
        return int(number) if self.whole else number


class ExactField(_Field):
    """A decimal kept as text, because SQLite rounds its own decimals to 15 digits."""

    def get_internal_type(self) -> str:
        return "TextField"

    def from_db_value(self, value: str | None, *_: object) -> Decimal | None:
        return None if value is None else Decimal(value)

    def to_python(self, value: Any) -> Decimal | None:
        return None if value is None else exact_number(value)

    def get_prep_value(self, value: Any) -> str | None:
        return None if value is None else number_text(Decimal(str(value)))

    def formfield(self, *_: Any, **options: Any) -> Any:
        return super().formfield(**{"form_class": NumberInput, **options})


class DocumentField(models.JSONField):
    """JSON in which decimals and dates are stored as text."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **{"encoder": DjangoJSONEncoder, **options})


def validate_currency(code: str) -> None:
    try:
        check_currency(code)
    except ValueError as error:
        raise ValidationError(str(error)) from None
