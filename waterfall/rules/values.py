"""Typed results. Their money is `Money` inside, and a decimal string once stored."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Self

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Json
from dmp.core.money import Money


def _money(value: Money | str, info: ValidationInfo) -> Money:
    return value if isinstance(value, Money) else Money.exact(Decimal(value), str(info.context))


def _text(amount: Money) -> str:
    return amount.text


Amount = Annotated[Money, PlainValidator(_money), PlainSerializer(_text)]


def stated(document: Document) -> Json:
    """Only the keys that it was given, so that a newer optional key changes no older document."""
    return document.model_dump(mode="json", exclude_unset=True)


class Result(Document):
    @classmethod
    def read(cls, stored: Json, currency: str) -> Self:
        return cls.model_validate(stored, context=currency)

    def as_json(self) -> Json:
        return stated(self)


def monies(terms: CalculationDocument, amounts: Mapping[str, int]) -> dict[str, Money]:
    return {key: terms.money(minor) for key, minor in amounts.items()}
