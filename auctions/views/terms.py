"""An auction's terms, as every bidder may know them."""

from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from auctions.models import Auction
from dmp.core.documents import Json
from dmp.core.money import Money, number_text
from dmp.web.blocks import Table
from dmp.web.values import Deadline

ONE_WAY = "A bid is what you pay to take one unit as shown. A negative bid is what you receive."
TWO_WAY = (
    "An ask is what you receive to take the opposite of one unit. A negative ask is what you pay. "
    "Only one side will trade, and you are not told which."
)
FUTURES = (
    "Futures pass at the settlement prices shown, so price their expected variation margin, not "
    "their face value."
)
OWN_PRICE = "The best prices win, and each winner trades at its own price."
CLIENTS = "Your clients' valid units also count toward your minimum, but you do not see them."
UNIT_COLUMNS = {
    "Instrument": "code",
    "Quantity": "shown",
    "Settlement price": "mark",
    "Currency": "currency",
    "Type": "type",
}


def deadline(auction: Auction) -> Any:
    """With a countdown while it runs."""
    is_open = auction.state == Auction.State.OPEN
    return Deadline(auction.closes_at) if is_open else auction.closes_at


def money_or_none(auction: Auction, value: Decimal | None) -> Money | None:
    return None if value is None else auction.money(value)


def terms_facts(auction: Auction) -> Json:
    return {
        "Format": auction.get_format_display(),
        "State": auction.get_state_display(),
        "Deadline": deadline(auction),
        "Units": auction.known_units,
        "Number of participants": auction.invitations.firms() if auction.hedge_id else None,
        "Guide value": auction.money(auction.guide),
        "Maximum spread": money_or_none(auction, auction.max_spread),
        "Distance": money_or_none(auction, auction.distance),
        "Risk parameter": money_or_none(auction, auction.risk_parameter),
        "Valued as of": auction.valuation_at,
        "Bids lapse": auction.lapses_at,
        "Positions transfer": auction.transfer_at,
    }


def items_table(items: QuerySet[Any], title: str = "unit|One unit, as bidders see it") -> Table:
    return Table(title, items, UNIT_COLUMNS, search=["instrument__code"])


def conventions(auction: Auction) -> list[str]:
    return [ONE_WAY, TWO_WAY, FUTURES] if auction.is_two_sided else [ONE_WAY, FUTURES]


def how_bids_are_judged(auction: Auction) -> list[str]:
    rules = auction.rules
    match auction.format:
        case Auction.Format.TWO_WAY:
            valid = "A line wins or counts only if it is not crossed, nor wider than the maximum."
            return [OWN_PRICE, valid, CLIENTS]
        case Auction.Format.HEDGE:
            return [
                OWN_PRICE,
                "A line counts toward your minimum if it is no wider than the winners' spread plus "
                "the distance. One within the distance always counts.",
                "An all-or-nothing line prices every unit. It meets your whole minimum if it wins, "
                "or is no wider than that.",
                "For the units that you win, your contribution is used last.",
            ]
        case Auction.Format.BOND:
            counts = (
                "Units count toward your minimum down to the worst winning bid less "
                f"{number_text(rules.bond_reference_share)} times the risk parameter."
            )
            return [OWN_PRICE, counts, CLIENTS]
        case Auction.Format.SINGLE_UNIT:
            floor = Money.rounded(rules.scale_floor, rules.amounts_currency)
            return [
                "The best bid takes the whole portfolio. Of equal bids the earlier wins.",
                "Your gap is how far you bid below the lower of the winning bid and the CCP's "
                f"mid-market value. The scale is the portfolio's margin, and at least {floor}.",
                f"With a gap of up to {number_text(rules.sufficient_gap)} scales your contribution "
                f"is used last, and beyond {number_text(rules.insufficient_gap)} it is used first.",
            ]
    return ["The best quote takes everything, if the CCP accepts it."]
