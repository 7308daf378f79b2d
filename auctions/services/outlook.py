"""What bidders may know of how their lines will fare."""

from auctions.models import Auction
from auctions.rules import grading
from auctions.rules.outlook import Outlook
from auctions.rules.prospects import VOLUNTARY, Known
from auctions.services.valuation import Figures
from dmp.core.money import Money


def states_margin(auction: Auction) -> bool:
    """The auction's own margin is that of the real direction and of all the units, so bidders are
    told it only where neither is secret. A request's is that of its whole group."""
    format = auction.mechanism
    return format.is_liquidation and not (format.two_sided or format.hides_units)


def stated_margin(auction: Auction) -> Money | None:
    """Of one unit."""
    if not states_margin(auction):
        return None
    return Money.rounded(Figures(auction, auction.currency).unit_margin, auction.currency) or None


def grading_scale(auction: Auction) -> Money | None:
    """Per unit, where bids are graded in bands."""
    in_bands = auction.mechanism.grades_by_scale and auction.rules.grading == "bands"
    if not (in_bands and states_margin(auction)):
        return None
    figures = Figures(auction, auction.currency)
    scale = grading.scale_of(figures.unit_margin, auction.units, figures.rules)
    return Money.rounded(scale, auction.currency)


def outlook_for(auction: Auction, *, obliged: bool) -> Outlook:
    prospects = [VOLUNTARY]
    if obliged:
        amounts, scale = auction.announced(), grading_scale(auction)
        known = Known(auction.currency, auction.guide, amounts, auction.rules, scale)
        prospects = list(auction.mechanism.prospects(known))
    return Outlook(prospects, auction.max_spread, auction.known_units)
