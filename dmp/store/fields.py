from decimal import Decimal
from typing import TYPE_CHECKING, Any

from django import forms
from django.core.exceptions import ValidationError
from django.core.serializers.json import DjangoJSONEncoder
from django.db import models

from dmp.core import limits
from dmp.core.documents import exact_number
from dmp.core.money import check_currency, number_text
from dmp.tables.spellings import read_number

if TYPE_CHECKING:
    _Field = models.Field[Any, Any]
else:
    _Field = models.Field


def unambiguous(number: Decimal) -> str:
    """Spelled so that the reader cannot take three decimals for thousands."""
    text = number_text(number)
    return f"{text}0" if len(text.partition(".")[2]) == 3 else text


class NumberInput(forms.Field):
    """Takes a number as people type it. The API sets `strict`, and gets JSON's spelling."""

    widget = forms.TextInput(attrs={"autocomplete": "off", "class": "number"})
    strict = False

    def __init__(self, *, whole: bool = False, least: int | None = None, **options: Any) -> None:
        self.whole, self.least = whole, least
        super().__init__(**options)

    def prepare_value(self, value: Any) -> Any:
        return unambiguous(value) if isinstance(value, Decimal) else value

    def to_python(self, value: Any) -> Decimal | int | None:
        if value is None or (isinstance(value, str) and not value.strip()):
            return None
        try:
            typed = isinstance(value, str) and not self.strict
            number = read_number(value) if typed else exact_number(value)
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
