"""What is sealed and signed in an auction, and how it is spelled. Digests depend on that."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from auctions.rules.terms import Line
from dmp.core.documents import Document, Json
from dmp.core.money import number_text


def spelled(lines: Iterable[Line]) -> list[Json]:
    return [
        {"bid": number_text(line.bid)}
        | ({} if line.ask is None else {"ask": number_text(line.ask)})
        | ({"all_or_nothing": True} if line.all_or_nothing else {"units": line.size})
        for line in lines
    ]


@dataclass(frozen=True, slots=True)
class SealedBid:
    lines: list[Line]
    # Keeps the digest from being guessed. A bid that awaits a second person has none yet.
    salt: str = ""

    @classmethod
    def read(cls, content: Json) -> "SealedBid":
        return cls(list(map(Line.model_validate, content["lines"])), content.get("salt", ""))

    def as_json(self) -> Json:
        return {**({"salt": self.salt} if self.salt else {}), "lines": spelled(self.lines)}

    def has(self, lines: Iterable[Line]) -> bool:
        return spelled(self.lines) == spelled(lines)


@dataclass(frozen=True)
class SealedReserve:
    auction: str
    price: Decimal | None
    salt: str

    @classmethod
    def read(cls, content: Json) -> "SealedReserve":
        price = content["price"]
        return cls(content["auction"], None if price is None else Decimal(price), content["salt"])

    def as_json(self) -> Json:
        price = None if self.price is None else number_text(self.price)
        return {"auction": self.auction, "price": price, "salt": self.salt}


class ChainHead(Document):
    """Signed at the close, before any bid is unsealed."""

    auction: str
    link: str
    closes_at: str
    # Digests of the invitations whose bids are void.
    left_out: list[str]
    # A digest of the terms.
    figures: str

    @classmethod
    def read(cls, signed: Json) -> "ChainHead":
        return cls.model_validate(signed["content"])
