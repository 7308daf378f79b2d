"""Staff: the sealed reserve. Only these pages show its price, and they store nothing."""

from collections.abc import Iterator

from auctions.models import Auction
from auctions.rules.terms import as_bid, worse_than
from auctions.services import reserves
from auctions.views.on_auction import OnAuction
from dmp.core.documents import Json
from dmp.web.blocks import Block, Facts, Note
from dmp.web.fields import Line, Number
from dmp.web.values import Payment, text


def reserve_field() -> Number:
    return Number(
        required=False,
        label="Reserve price",
        help_text="The least that the CCP takes for one unit of the real portfolio; negative for "
        "the most that it pays. Bidders never see it.",
    )


def reason_field() -> Line:
    return Line(
        required=False,
        label="Why there is no reserve",
        help_text="Needed where all winners trade at one price.",
    )


def reserve_blocks(auction: Auction) -> Iterator[Block]:
    if (price := reserves.price_of(auction)) is None:
        yield Facts({"Reserve": None, "no_reserve_reason|No reserve": auction.no_reserve_reason})
        return
    worse = worse_than(auction.side)
    facts = {
        "reserve|Reserve, per unit": auction.money(price),
        "Refuses": f"Any {worse} {text(as_bid(price, auction.side))}",
        "reserve_against_mid_market|Against mid-market, per unit": Payment(
            auction.money(auction.mid - price), "Worse by", "Better by"
        ),
    }
    yield Facts(facts, "The sealed reserve")
    if price > auction.mid and auction.state == Auction.State.DRAFT:
        yield Note("The reserve is above mid-market, so nothing may sell. Check its sign.", "bad")


class SetReserve(OnAuction):
    """A line worse than the reserve wins nothing. It is stored encrypted, the CCP commits to it
    when the auction opens, and the evidence pack proves it."""

    route = "auctions/<auction>/reserve/"
    heading = "Set the reserve"
    reserve = reserve_field()
    no_reserve_reason = reason_field()

    def check(self) -> None:
        reserves.check_settable(self.auction)

    def defaults(self) -> Json:
        # A program's call replaces both, so it must not inherit either.
        if self.api:
            return {}
        auction = self.auction
        return {
            "reserve": reserves.price_of(auction),
            "no_reserve_reason": auction.no_reserve_reason,
        }

    def blocks(self) -> Iterator[Block]:
        auction = self.auction
        margin = auction.book.money(auction.portfolio_margin / auction.units)
        yield Facts({"Mid-market value": auction.money(auction.mid), "Margin": margin}, "Per unit")

    def stored(self) -> Json:
        auction = self.auction
        return {"Reserve": reserves.price_of(auction), "Reason": auction.no_reserve_reason}

    def run(self, data: Json) -> None:
        reserves.set_reserve(self.user, self.auction, data["reserve"], data["no_reserve_reason"])
