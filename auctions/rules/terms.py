"""All that an auction's result depends on: its terms, its participants and their lines."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from auctions.rules.parameters import ClassName, Grading, Ties
from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Count, Document, Id, Json, NonNegative, Number, Positive, Whole

Side = Literal["bid", "ask"]
Units = Annotated[Whole, Field(gt=0)]


class Participant(Document):
    id: Id
    min_units: Count | None = None
    margin: NonNegative | None = None
    via: Id | None = None
    contribution: NonNegative | None = None
    taken_up: Count = 0


class Line(Document):
    by: Id = "-"
    units: Units | None = None
    bid: Number
    ask: Number | None = None
    all_or_nothing: bool = False

    @property
    def size(self) -> int:
        return self.units or 1

    @property
    def spread(self) -> Number:
        return self.price("ask") - self.bid

    def price(self, side: Side) -> Number:
        return self.bid if side == "bid" or self.ask is None else self.ask

    def worth(self, side: Side) -> Number:
        """What one unit brings the CCP: it receives a bid and pays an ask."""
        return self.bid if side == "bid" else self.price(side).copy_negate()


@dataclass(frozen=True)
class Cut:
    """Where the CCP stops selling: at a price on the trading side, or at a number of units."""

    price: Decimal | None = None
    units: int | None = None

    def takes(self, line: Line, side: Side) -> bool:
        if self.price is None:
            return True
        return line.bid >= self.price if side == "bid" else line.price(side) <= self.price

    def most(self, size: int) -> int:
        return size if self.units is None else min(self.units, size)


NO_CUT = Cut()


def worse_than(side: str) -> str:
    """The words before a price at which the CCP stops selling."""
    return "bid below" if side == "bid" else "ask above"


def as_bid(price: Decimal, side: str) -> Decimal:
    """A price for a unit of the real portfolio, as a bidder quotes it on the traded side."""
    return price if side == "bid" or not price else price.copy_negate()


class AuctionTerms(CalculationDocument):
    """A format with keys of its own subclasses this."""

    format: str
    units: Units | None = None
    participants: list[Participant]
    bids: list[Line] = []
    ties: Ties | None = None
    coverage: Positive | None = None
    side: Side | None = None
    max_spread: NonNegative | None = None
    residual_loss: Number | None = None
    distance: NonNegative | None = None
    mid: Number | None = None
    portfolio_margin: NonNegative | None = None
    fund_total: NonNegative | None = None
    risk_parameter: NonNegative | None = None
    unit_margin: NonNegative | None = None
    grading: Grading | None = None
    non_bidders: ClassName | None = None
    reserve: Number | None = None
    award_units: Count | None = None
    # The auction's currency per unit of the fund's, in which distances add up.
    fund_rate: Positive | None = None

    @property
    def size(self) -> int:
        return self.units or 1

    @property
    def traded_side(self) -> Side:
        return self.side or "bid"

    @property
    def cut(self) -> Cut:
        return Cut(self.reserve, self.award_units)

    def as_document(self) -> Json:
        """Only the keys that were given, as they are signed and stored."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    def members(self) -> dict[str, str]:
        """For each participant, the member whose minimum its lines count toward."""
        return {each.id: each.via or each.id for each in self.participants}
