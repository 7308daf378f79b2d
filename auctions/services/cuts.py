"""A closed auction as it would stand if the CCP stopped at a better price or at fewer units."""

from auctions.calculations import with_cut
from auctions.models import Auction
from auctions.rules.stored import StoredAuction
from auctions.rules.terms import NO_CUT, Cut
from auctions.services import closing
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text
from dmp.core.words import counted
from dmp.market import quotes
from dmp.store import keys


def check_cut(auction: Auction, cut: Cut) -> None:
    if cut.units is not None and not 0 <= cut.units <= auction.units:
        raise Invalid.at("units", f"The auction offers {counted(auction.units, 'unit')}.")
    reserve = auction.stored.terms.reserve
    if cut.price is None or reserve is None:
        return
    if (cut.price - reserve) * auction.shown_sign < 0:
        raise Invalid.at("price", "This is worse than the reserve that the CCP committed to.")


def if_cut(auction: Auction, cut: Cut) -> StoredAuction:
    """Stores nothing. It is remembered with the calculation, which never changes."""
    if cut == NO_CUT:
        return auction.stored
    known = vars(auction.calculation).setdefault("cuts", {})
    if cut not in known:
        known[cut] = with_cut(auction.stored, cut)
    return known[cut]


def apply(auction: Auction, cut: Cut) -> None:
    """The result as it closed stays in the case's evidence, beside this one."""
    if cut == NO_CUT:
        return
    stopped = if_cut(auction, cut)
    price = None if cut.price is None else number_text(cut.price)
    auction.cut = keys.signed({"auction": str(auction.pk), "price": price, "units": cut.units})
    closing.store(auction, stopped, f"{auction}, as cut")


def premium_on(auction: Auction, sold: int, proceeds: Money, rates: quotes.Rates) -> Money:
    """What such a sale loses against settlement prices, in the fund's currency."""
    worth = auction.at_settlement(sold)
    return rates.convert(worth - proceeds, auction.book.currency)
