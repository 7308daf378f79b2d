"""Strict, exact reading of JSON documents: calculations, rulebooks and approval payloads."""

import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    ValidationError,
)
from pydantic_core import ErrorDetails

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.core.money import Money, check_currency

Json = dict[str, Any]

MAX_WHOLE_DIGITS = 24
MAX_DECIMAL_PLACES = 30
TOO_LARGE = 10**MAX_WHOLE_DIGITS
TOO_MANY_DIGITS = f"has more than {MAX_WHOLE_DIGITS} digits before the decimal point"
TOO_DEEP = f"is nested more than {limits.NESTING} levels deep"
UNSTORABLE = re.compile("[\0\ud800-\udfff]")
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)


def exact_number(value: object) -> Decimal:
    # Python refuses to spell an integer of thousands of digits.
    if isinstance(value, int) and abs(value) >= TOO_LARGE:
        raise ValueError(TOO_MANY_DIGITS)
    text = str(value).strip() if isinstance(value, str | int | float | Decimal) else ""
    if not NUMBER.fullmatch(text):
        raise ValueError(f"{_shown(value)} is not a number; write it like 1234.56")
    number = Decimal(text)
    if number.adjusted() >= MAX_WHOLE_DIGITS:
        raise ValueError(TOO_MANY_DIGITS)
    if -int(number.as_tuple().exponent) > MAX_DECIMAL_PLACES:
        raise ValueError(f"has more than {MAX_DECIMAL_PLACES} decimal places")
    return number


def _whole_number(value: object) -> int:
    number = exact_number(value)
    if number != int(number):
        raise ValueError(f"{number} is not a whole number")
    return int(number)


def _iso_date(value: object) -> date:
    if isinstance(value, date) and not isinstance(value, datetime):
        return value
    try:
        return date.fromisoformat(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f"{_shown(value)} is not a date; write it like 2026-03-02") from None


def _shown(value: object) -> str:
    return json.dumps(value, default=str)[:60]


Number = Annotated[
    Decimal, BeforeValidator(exact_number), PlainSerializer("{:f}".format, when_used="json")
]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Whole = Annotated[int, BeforeValidator(_whole_number)]
Count = Annotated[Whole, Field(ge=0)]
Day = Annotated[date, BeforeValidator(_iso_date)]
Id = Annotated[str, StringConstraints(min_length=1, max_length=200)]
Currency = Annotated[str, AfterValidator(check_currency)]


class Document(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def as_json(self) -> Json:
        return self.model_dump(mode="json", by_alias=True)


D = TypeVar("D", bound=BaseModel)


def read_json(text: str | bytes) -> Any:
    """Keeps numbers exact, and refuses a repeated key, which would silently drop a value."""
    try:
        content = json.loads(
            text,
            parse_float=_json_number,
            parse_int=_json_integer,
            parse_constant=str,
            object_pairs_hook=_without_repeats,
        )
        _check_content(content, limits.NESTING)
    except RecursionError:
        raise Invalid.at("", TOO_DEEP) from None
    except ValueError as error:
        raise Invalid.at("", f"not valid JSON: {error}") from None
    return content


def _json_number(text: str) -> Decimal:
    try:
        return exact_number(text)
    except ValueError as error:
        raise ValueError(f"the number {text[:30]}{'…' * (len(text) > 30)} {error}") from None


def _json_integer(text: str) -> int:
    """One that is merely too large is left to its field, which can then be named."""
    return int(text if len(text) < sys.int_info.str_digits_check_threshold else _json_number(text))


def _check_content(value: object, levels: int) -> None:
    if isinstance(value, str) and UNSTORABLE.search(value):
        raise ValueError("a string holds a null or half of a surrogate pair")
    if isinstance(value, dict | list):
        if not levels:
            raise RecursionError
        for each in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_content(each, levels - 1)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    require_unique("", (key for key, _ in pairs))
    return dict(pairs)


def parse(schema: type[D], data: object, *, under: str = "") -> D:
    with checked(under):
        return schema.model_validate(data)


@contextmanager
def checked(under: str = "") -> Iterator[None]:
    """A document that is built in here from bad figures is refused, as one that is parsed."""
    try:
        yield
    except ValidationError as error:
        raise Invalid(_problem(detail, under) for detail in error.errors()) from None


def _problem(detail: ErrorDetails, under: str) -> Problem:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
    causes = {
        "extra_forbidden": "unknown key",
        "missing": "is required",
        "model_type": "must be an object",
    }
    cause = causes.get(detail["type"], detail["msg"].removeprefix("Value error, "))
    return Problem((under + path).lstrip("."), cause.replace("Input should", "must"))


def require_unique(field: str, ids: Iterable[str]) -> None:
    repeated = [key for key, count in Counter(ids).items() if count > 1]
    if repeated:
        raise Invalid(Problem(field, f"{key!r} appears more than once") for key in repeated)


def money_at(field: str, amount: Decimal, currency: str) -> Money:
    try:
        return Money.exact(amount, currency)
    except ValueError as error:
        raise Invalid.at(field, str(error)) from None
