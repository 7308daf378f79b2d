"""What closing out the defaulter's accounts comes to, and its form as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from dmp.core.documents import Document, Json, Number, parse
from dmp.core.money import Money


@dataclass(frozen=True)
class AccountResult:
    loss: Money
    groups: Mapping[str, Money]
    # Of a client only: what its collateral does not cover, and what is left of that collateral.
    shortfall: Money | None = None
    surplus: Money | None = None

    def as_json(self) -> Json:
        ends = {"shortfall": self.shortfall, "surplus": self.surplus}
        client = {name: amount for name, amount in ends.items() if amount is not None}
        return {"loss": self.loss.text, "groups": _texts(self.groups), **_texts(client)}


@dataclass(frozen=True)
class CloseOut:
    # By group: the house accounts' losses, and the clients' shortfalls.
    losses: Mapping[str, Money]
    accounts: Mapping[str, AccountResult]
    working: tuple[str, ...]

    def as_json(self) -> Json:
        return {
            "losses": _texts(self.losses),
            "accounts": {id: own.as_json() for id, own in self.accounts.items()},
            "working": list(self.working),
        }

    @classmethod
    def from_json(cls, stored: Json, currency: str) -> Self:
        read = parse(_StoredCloseOut, stored)
        accounts = {id: own.result(currency) for id, own in read.accounts.items()}
        return cls(_amounts(read.losses, currency), accounts, read.working)


class _StoredAccount(Document):
    loss: Number
    groups: dict[str, Number]
    shortfall: Number | None = None
    surplus: Number | None = None

    def result(self, currency: str) -> AccountResult:
        shortfall, surplus = (
            None if each is None else Money.exact(each, currency)
            for each in (self.shortfall, self.surplus)
        )
        loss = Money.exact(self.loss, currency)
        return AccountResult(loss, _amounts(self.groups, currency), shortfall, surplus)


class _StoredCloseOut(Document):
    losses: dict[str, Number]
    accounts: dict[str, _StoredAccount]
    working: tuple[str, ...]


def _texts(amounts: Mapping[str, Money]) -> dict[str, str]:
    return {key: amount.text for key, amount in amounts.items()}


def _amounts(numbers: Mapping[str, Number], currency: str) -> dict[str, Money]:
    return {key: Money.exact(number, currency) for key, number in numbers.items()}
