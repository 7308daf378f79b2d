"""What every calculation document has in common."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any

from pydantic import Field

from dmp.core.documents import Count, Currency, Document, Json, Number, Whole, money_at
from dmp.core.money import Money, first_minor_units

Calculation = Callable[[Json], Json]

# A release that corrects a rule adds a revision, and keeps the old rule for the earlier ones.
FIRST_REVISION = 1  # 0.1.0
REVISION = 2  # 0.2.0


def as_stored(document: Json) -> Json:
    """0.1.0 named no revision in what it stored."""
    return {"revision": FIRST_REVISION} | document


class NamedVersion(Document):
    """The rulebook, perhaps a CCP's own, that a document's parameters were taken from."""

    code: str
    name: str
    version: Count

    def __str__(self) -> str:
        return f"{self.name}, version {self.version}"


def minor_units_of(document: Json) -> AbstractContextManager[None]:
    """The first revision rounded some currencies to whole units."""
    is_first = document.get("revision") in (FIRST_REVISION, str(FIRST_REVISION))
    return first_minor_units() if is_first else nullcontext()


class CalculationDocument(Document):
    calc: str
    revision: Annotated[Whole, Field(ge=FIRST_REVISION, le=REVISION)] = REVISION
    currency: Currency = "EUR"
    rulebook: str = "eurex"
    parameters: dict[str, Any] = {}
    # For the reader only. `rulebook` and `parameters` decide, so no database is needed.
    rulebook_version: NamedVersion | None = None

    def minor(self, field: str, amount: Number) -> int:
        return money_at(field, amount, self.currency).minor

    def money(self, minor: int) -> Money:
        return Money(minor, self.currency)

    def texts(self, amounts: dict[str, int]) -> dict[str, str]:
        return {key: self.money(minor).text for key, minor in amounts.items()}
