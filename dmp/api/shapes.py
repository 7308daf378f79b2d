"""The named schemas of answers and requests, and the values that they are made of."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from django.core.exceptions import ObjectDoesNotExist
from django.core.files.uploadedfile import UploadedFile
from django.db.models import Manager
from django.urls import Resolver404, resolve
from django.utils import timezone
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from dmp.core import documents, limits
from dmp.core.documents import Document, Json
from dmp.core.money import number_text

BINARY = {"type": "string", "format": "binary"}
DECIMAL = {"type": "string", "format": "decimal", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"}


@dataclass(frozen=True)
class From:
    """Where a field of a `Shape` comes from: a path such as `member.code`, or a function of the
    row. A list fetches the rows along a path in its own query."""

    source: str | Callable[[Any], Any]

    def read(self, row: Any) -> Any:
        if callable(self.source):
            return self.source(row)
        for name in self.source.split("."):
            try:
                row = None if row is None else getattr(row, name)
            except ObjectDoesNotExist:
                return None
        return list(row.all()) if isinstance(row, Manager) else row


class Shape(BaseModel):
    """An answer, or a part of one. `CaseShape` is `Case` in the schema."""

    model_config = ConfigDict(
        frozen=True, defer_build=True, json_schema_serialization_defaults_required=True
    )

    @classmethod
    def of(cls, row: Any, **given: Any) -> Self:
        """Reads each field that is not given from the attribute of its name, or by its `From`."""
        return cls.model_validate(_values(cls, row, given))

    @model_validator(mode="before")
    @classmethod
    def _read_part(cls, part: Any) -> Any:
        return part if isinstance(part, dict | cls) else _values(cls, part, {})

    @field_validator("*")
    @classmethod
    def _in_the_books_zone(cls, value: Any) -> Any:
        is_utc = isinstance(value, datetime) and value.tzinfo is UTC
        return timezone.localtime(value) if is_utc else value


@cache
def sources(shape: type[Shape]) -> dict[str, From]:
    return {
        name: next((each for each in field.metadata if isinstance(each, From)), From(name))
        for name, field in shape.model_fields.items()
    }


def _values(shape: type[Shape], row: Any, given: Json) -> Json:
    wanted = sources(shape).items()
    return {name: each.read(row) for name, each in wanted if name not in given} | given


def paths(shape: type[Shape]) -> Iterator[str]:
    """Every dotted path that the shape reads, those of its parts included."""
    for name, each in sources(shape).items():
        if isinstance(each.source, str):
            yield each.source
            part = shape.model_fields[name].annotation
            if isinstance(part, type) and issubclass(part, Shape):
                yield from (f"{each.source}.{inner}" for inner in paths(part))


def _as_decimal(value: Any) -> Any:
    return Decimal(number_text(value)) if isinstance(value, Fraction) else value


def code_among(known: Iterable[str]) -> Any:
    """For a code from a registry. The schema lists them, and a client still takes any other."""

    def describe(schema: Json) -> None:
        schema["description"] = f"One of: {', '.join(f'`{each}`' for each in sorted(known))}."

    return Field(json_schema_extra=describe)


# In answers.
Id = Annotated[str, BeforeValidator(str)]
Exact = Annotated[
    Decimal, BeforeValidator(_as_decimal), PlainSerializer(number_text), WithJsonSchema(DECIMAL)
]


class MoneyShape(Shape):
    """An exact amount, with as many decimals as its currency has."""

    amount: Annotated[str, WithJsonSchema(DECIMAL), From("text")]
    currency: str


class Subject(Shape):
    """Names another object. A route that has `{case_id}` takes the id of a `case`, and so on."""

    type: str
    id: str

    @classmethod
    def of_page(cls, url: str) -> Self | None:
        """What the page at this address is about."""
        with suppress(Resolver404):
            if keys := resolve(urlsplit(url).path).kwargs:
                name, key = next(iter(keys.items()))
                return cls(type=name, id=key)
        return None


class Body(Document):
    """A request's body, or its query. An unknown key is refused."""

    model_config = ConfigDict(defer_build=True)


def _storable(number: Decimal) -> Decimal:
    if abs(number) >= limits.LARGEST_WHOLE:
        raise ValueError("has more than 16 digits")
    return number


def plausible(when: date) -> date:
    if not 1900 <= when.year < 2300:
        raise ValueError("the year must be between 1900 and 2299")
    return when


def _with_offset(value: Any) -> datetime:
    with suppress(TypeError, ValueError):
        if (moment := datetime.fromisoformat(value)).tzinfo:
            return moment
    raise ValueError("must be a time with its offset, such as 2026-03-02T17:30:00+01:00")


def _one_line(text: Any) -> Any:
    return " ".join(text.split()) if isinstance(text, str) else text


def _no_null(text: str) -> str:
    if "\0" in text:
        raise ValueError("holds a null character")
    return text


def _a_file(value: Any) -> UploadedFile:
    if not isinstance(value, UploadedFile):
        raise ValueError("must be a file, sent as multipart/form-data")
    return value


# In requests.
Figure = Annotated[documents.Number, AfterValidator(_storable)]
Day = Annotated[documents.Day, AfterValidator(plausible)]
Moment = Annotated[datetime, BeforeValidator(_with_offset), AfterValidator(plausible)]
Line = Annotated[
    str,
    StringConstraints(min_length=1, max_length=200),
    BeforeValidator(_one_line),
    AfterValidator(_no_null),
]
Paragraph = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=10_000),
    AfterValidator(_no_null),
]
# A body with one of these is sent as multipart/form-data.
File = Annotated[UploadedFile, PlainValidator(_a_file), WithJsonSchema(BINARY)]
OptionalFile = Annotated[UploadedFile | None, PlainValidator(_a_file), WithJsonSchema(BINARY)]


class Reason(Body):
    reason: Line


class Doubtful(Body):
    """Of a step that asks before it acts on figures that look wrong."""

    accept_doubts: Line | None = None
