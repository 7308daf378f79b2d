"""An auction's terms for its calculation, as they stand at the close."""

from collections.abc import Iterator
from decimal import Decimal

from auctions.models import Auction
from auctions.rulebooks import SECTION
from auctions.rules.terms import AuctionTerms, Participant, as_bid
from auctions.services import reserves
from auctions.services.valuation import Figures
from dmp.core.documents import parse
from dmp.core.money import Exact, number_text


def terms_of(auction: Auction) -> AuctionTerms:
    """Without its bids."""
    format, figures = auction.mechanism, Figures(auction, auction.currency)
    amounts: dict[str, Exact] = {**auction.announced(), **format.figures(figures)}
    if "fund_rate" in format.optional and figures.rate != 1:
        amounts["fund_rate"] = figures.rate
    if (reserve := reserves.price_of(auction)) is not None:
        amounts["reserve"] = as_bid(reserve, auction.side)
    given = auction.case.document("auction", SECTION) | {
        "currency": auction.currency,
        "parameters": figures.rules.as_json(),
        "format": format.calculated_as,
        "units": auction.units,
        **({"side": auction.side} if format.two_sided else {}),
        **{key: number_text(amount) for key, amount in amounts.items()},
        "participants": list(_participants(auction, figures)),
    }
    return parse(format.schema, given)


def _participants(auction: Auction, figures: Figures) -> Iterator[Participant]:
    invitations = auction.invitations.taking_part().select_related("firm", "via")
    members = {each.firm_id for each in invitations if each.via is None}
    by_contribution = auction.mechanism.fines_by_contribution
    for each in invitations:
        paid_in = Decimal(number_text(figures.contribution(each))) if by_contribution else None
        yield Participant(
            id=each.code,
            min_units=each.min_units or None,
            via=each.via.code if each.via and each.via_id in members else None,
            contribution=paid_in,
        )
