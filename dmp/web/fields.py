"""Form fields that read the same from a browser and from JSON."""

from collections.abc import Callable, Iterable
from typing import Any

from django import forms
from django.db.models import QuerySet

from dmp.store.fields import NumberInput as Number
from dmp.store.fields import validate_currency

__all__ = [
    "Choice",
    "Choices",
    "CurrencyCode",
    "Day",
    "Flag",
    "Line",
    "Moment",
    "Number",
    "Paragraph",
    "Pick",
    "PickMany",
]


class Line(forms.CharField):
    def __init__(self, max_length: int = 200, **options: Any) -> None:
        super().__init__(max_length=max_length, **options)

    def to_python(self, value: Any) -> str:
        return " ".join((super().to_python(value) or "").split())


class CurrencyCode(forms.CharField):
    widget = forms.TextInput(attrs={"size": 4, "autocapitalize": "characters"})
    default_validators = [validate_currency]

    def to_python(self, value: Any) -> str:
        return (super().to_python(value) or "").upper()


class Paragraph(forms.CharField):
    widget = forms.Textarea(attrs={"rows": 4})

    def __init__(self, max_length: int = 10_000, **options: Any) -> None:
        super().__init__(max_length=max_length, **options)


class Flag(forms.BooleanField):
    def __init__(self, **options: Any) -> None:
        super().__init__(required=False, **options)


class Choice(forms.ChoiceField):
    def __init__(self, choices: Iterable[Any], **options: Any) -> None:
        pairs = [(c, c.replace("_", " ")) if isinstance(c, str) else c for c in choices]
        super().__init__(choices=pairs, **options)


class Choices(forms.MultipleChoiceField):
    widget = forms.CheckboxSelectMultiple

    def __init__(self, choices: Iterable[str], **options: Any) -> None:
        super().__init__(choices=[(each, each) for each in choices], **options)


def _plausible(value: Any) -> None:
    if not 1900 <= value.year < 2300:
        raise forms.ValidationError("The year must be between 1900 and 2299.")


class Day(forms.DateField):
    widget = forms.DateInput(attrs={"type": "date"}, format="%Y-%m-%d")
    input_formats = ["%Y-%m-%d"]
    default_validators = [_plausible]

    def to_python(self, value: Any) -> Any:
        return super().to_python(value if value is None else str(value))


class Moment(forms.DateTimeField):
    """In the CCP's time zone, unless the value has an offset of its own."""

    widget = forms.DateTimeInput({"type": "datetime-local", "step": 1}, "%Y-%m-%dT%H:%M:%S")
    input_formats = ["%Y-%m-%d %H:%M"]
    default_validators = [_plausible]

    def to_python(self, value: Any) -> Any:
        return super().to_python(value if value is None else str(value))


class Pick(forms.ModelChoiceField):
    """One of the objects that the door allows, named by its code."""

    default_error_messages = {"invalid_choice": "%(value)s cannot be chosen here."}

    def __init__(self, among: Callable[[Any], QuerySet[Any]], by: str = "code", **options: Any):
        self.among = among
        super().__init__(None, to_field_name=by, **options)


class PickMany(forms.ModelMultipleChoiceField):
    widget = forms.CheckboxSelectMultiple

    def __init__(self, among: Callable[[Any], QuerySet[Any]], by: str = "code", **options: Any):
        self.among = among
        super().__init__(None, to_field_name=by, **options)
