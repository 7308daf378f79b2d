"""What every calculation document has in common."""

from collections.abc import Callable
from typing import Any

from dmp.core.documents import Currency, Document, Json, Number, money_at
from dmp.core.money import Money

Calculation = Callable[[Json], Json]


class CalculationDocument(Document):
    calc: str
    currency: Currency = "EUR"
    rulebook: str = "eurex"
    parameters: dict[str, Any] = {}

    def minor(self, field: str, amount: Number) -> int:
        return money_at(field, amount, self.currency).minor

    def money(self, minor: int) -> Money:
        return Money(minor, self.currency)

    def texts(self, amounts: dict[str, int]) -> dict[str, str]:
        return {key: self.money(minor).text for key, minor in amounts.items()}
