"""What a practice bid did: the lot is cleared and its loss shared, with that bid and without."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from auctions.calculations import result_of
from auctions.rules.result import AuctionResult, LineResult, ParticipantResult
from auctions.rules.terms import Line, Side, as_bid
from dmp.core.documents import Json
from dmp.core.money import Money, number_text
from dmp.core.words import counted
from drills.rules.exercises import GROUP, YOU, Lot
from waterfall.calculations import read_waterfall
from waterfall.rules.result import WaterfallResult, share_loss

# A dealer takes what stays unsold, for this share of its margin.
UNSOLD_COST = Decimal("0.25")


@dataclass(frozen=True)
class Ending:
    auction: AuctionResult
    # What the units that the firm won are worth at the guide value, less what it paid for them.
    premium: Money
    # What the CCP gave up against the guide value, on sold and on unsold units.
    auction_cost: Money
    loss: Money
    waterfall: WaterfallResult

    @property
    def own(self) -> ParticipantResult:
        return self.auction.participants[YOU]

    @property
    def share_of_loss(self) -> Money:
        own = self.waterfall.members[YOU]
        return own.contribution + own.assessment

    @property
    def cost(self) -> Money:
        """Negative for a gain."""
        return self.share_of_loss + self.own.fine - self.premium


class Ranked(NamedTuple):
    line: Line
    price: Decimal
    result: LineResult


@dataclass(frozen=True)
class Debrief:
    side: Side
    # Every line, the best for the CCP first.
    ladder: Sequence[Ranked]
    with_bid: Ending
    without: Ending

    @property
    def saved(self) -> Money:
        return self.without.cost - self.with_bid.cost

    @property
    def bidders(self) -> list[str]:
        """By their best price."""
        return list(dict.fromkeys(each.line.by for each in self.ladder))

    @property
    def rank(self) -> int:
        """Equal prices share a place."""
        own = as_bid(self.best_price, self.side)
        better = {each.line.by for each in self.ladder if as_bid(each.price, self.side) > own}
        return len(better) + 1

    @property
    def best_price(self) -> Decimal:
        return next(each.price for each in self.ladder if each.line.by == YOU)

    @property
    def best_other_price(self) -> Decimal | None:
        return next((each.price for each in self.ladder if each.line.by != YOU), None)

    @property
    def worst_winning_price(self) -> Decimal | None:
        return next((each.price for each in reversed(self.ladder) if each.result.won), None)


def debrief(lot: Lot, lines: Sequence[Line]) -> Debrief:
    """The firm's lines arrive last."""
    bids = [*lot.terms.bids, *(line.model_copy(update={"by": YOU}) for line in lines)]
    side, with_bid = lot.terms.traded_side, _ending(lot, bids)
    ladder = [
        Ranked(line, line.price(side), result)
        for line, result in zip(bids, with_bid.auction.lines, strict=True)
    ]
    ladder.sort(key=lambda each: -as_bid(each.price, side))
    return Debrief(side, ladder, with_bid, _ending(lot, lot.terms.bids))


def _ending(lot: Lot, bids: list[Line]) -> Ending:
    result = result_of(lot.terms.model_copy(update={"bids": bids}))
    worth, own = as_bid(lot.guide, lot.terms.traded_side), result.participants[YOU]
    unsold = result.unsold * lot.unit_margin * UNSOLD_COST
    cost = lot.money(worth * result.sold + unsold) - result.proceeds
    loss = lot.money(Decimal(lot.waterfall["losses"][GROUP])) + cost
    members = [
        each | _classes(result.participants[each["id"]]) for each in lot.waterfall["members"]
    ]
    shared = lot.waterfall | {"losses": {GROUP: loss.text}, "members": members}
    premium = lot.money(worth * own.won) - own.pays
    return Ending(result, premium, cost, loss, share_loss(*read_waterfall(shared)))


def _classes(own: ParticipantResult) -> Json:
    return {
        "junior": {GROUP: own.junior},
        "senior": {GROUP: own.senior},
        "classes": {GROUP: dict(own.others)},
        "distance": {GROUP: Fraction(own.distance or 0)},
    }


def comparison(lot: Lot, found: Debrief) -> list[str]:
    """In sentences. Better is better for the CCP, and so likelier to win."""
    side, own, result = found.side, found.best_price, found.with_bid.auction
    said = []
    if lot.is_two_sided:
        said.append(f"The {side}s traded, which no bidder knew beforehand.")
    said.append(f"The CCP sold {result.sold:,} of {counted(lot.terms.size, 'unit')}.")
    yardsticks = {
        "the guide value": lot.guide,
        f"the best other {side}": found.best_other_price,
        "the worst price that won": found.worst_winning_price,
    }
    for name, price in yardsticks.items():
        if price is not None:
            gap = f"{lot.money(abs(own - price))} {'above' if own > price else 'below'}"
            shown = number_text(price, grouped=True)
            said.append(
                f"Your best {side} was {gap if own != price else 'equal to'} {name}, {shown}."
            )
    said.append(f"The {'higher a bid' if side == 'bid' else 'lower an ask'}, the sooner it wins.")
    return said
