"""What is certain of a line before the close, and what depends on other firms' bids."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from auctions.rules.parameters import AuctionParameters
from auctions.rules.terms import Line
from dmp.core.money import Money, number_text


@dataclass(frozen=True)
class Known:
    """All that a prospect may rest on, since every bidder is told it. Amounts are per unit."""

    currency: str
    guide: Decimal
    announced: Mapping[str, Decimal]
    rules: AuctionParameters
    # Where bids are graded in bands.
    scale: Money | None = None

    def money(self, amount: Decimal) -> Money:
        return Money.rounded(amount, self.currency)


@dataclass(frozen=True)
class Prospect:
    """Its condition is data, so that the bid form can apply it as the firm types."""

    label: str
    tone: str
    text: str
    is_sure_to_count: bool = True
    bid_below: Decimal | None = None
    spread_above: Decimal | None = None

    def fits(self, line: Line) -> bool:
        if self.bid_below is not None:
            return line.bid < self.bid_below
        return self.spread_above is None or line.spread > self.spread_above


COUNTS = Prospect("Counts", "good", "It counts toward your minimum. Winning depends on others.")
VOLUNTARY = Prospect("Can win", "next", "You have no minimum. Winning depends on others.")


def beyond_the_distance(distance: Decimal) -> str:
    return (
        f"Wider than the distance of {number_text(distance, grouped=True)}: it can win, but "
        "counts only if the winners' spread makes up the difference."
    )
