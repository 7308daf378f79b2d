"""What staff and bidders both know of an auction: its terms, and the contracts in its unit."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any

from django.db.models import F, QuerySet
from pydantic import Field

from auctions.models import Auction
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import REGISTERED
from dmp.api.shapes import Exact, From, Shape, code_among
from dmp.cases.api.positions import ContractShape
from dmp.core.money import share_text


class FurtherTerm(Shape):
    """An amount per unit that only some formats announce."""

    key: str
    amount: Exact


def _further(auction: Auction) -> list[FurtherTerm]:
    announced = auction.announced().items()
    return [FurtherTerm(key=key, amount=v) for key, v in announced if key not in FIXED_PRICES]


class BiddingTerms(Shape):
    """Prices are per unit, in `currency`. A bid is what the bidder pays to take the unit as shown.
    An ask is what it receives to take the opposite. A minus sign reverses either."""

    format: str = code_among(REGISTERED)
    currency: str
    two_sided: Annotated[bool, From("is_two_sided")] = Field(description="Each line needs an ask.")
    divisible: Annotated[bool, From("mechanism.divisible")]
    takes_all_or_nothing: Annotated[bool, From("mechanism.all_or_nothing")]
    one_price: Annotated[bool, From("mechanism.one_price")]
    units: Annotated[int | None, From("known_units")] = Field(description="Null if secret.")
    guide_value: Annotated[Exact, From("guide")] = Field(
        description="Of the unit as shown, at settlement prices."
    )
    max_spread: Exact | None
    distance: Exact | None
    risk_parameter: Exact | None
    further: Annotated[list[FurtherTerm], From(_further)]
    valuation_at: datetime
    closes_at: datetime
    lapses_at: datetime
    transfer_at: datetime


class UnitPosition(Shape):
    """A negative quantity is a short position, or the opposite side of an OTC trade."""

    instrument: ContractShape
    quantity: Annotated[int, From("shown")]
    settlement_price: Annotated[Exact, From("mark")]


def unit_rows(auction: Auction, multiple: int) -> QuerySet[Any]:
    return auction.items.annotate(shown=F("quantity") * multiple)


class ClassShare(Shape):
    """The share of a contribution that falls into one class, from 0 to 1."""

    name: str
    share: Exact


def class_shares(shares: Mapping[str, Fraction]) -> list[ClassShare]:
    return [ClassShare(name=name, share=Decimal(share_text(own))) for name, own in shares.items()]
