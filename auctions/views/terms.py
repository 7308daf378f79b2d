"""An auction's terms, as every bidder may know them."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from auctions.models import Auction
from auctions.registries import layers_in_words
from auctions.rules.formats import base
from auctions.services.reserves import MAY_APPLY
from dmp.core.documents import Json
from dmp.core.money import Money
from dmp.web.blocks import Table, Working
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
# Released under these names.
OWN_PRICE, CLIENTS = base.OWN_PRICE, base.CLIENTS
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


def announced_facts(auction: Auction) -> dict[str, Money]:
    amounts = auction.announced()
    return {each.label: auction.money(amounts[each.key]) for each in auction.mechanism.announced}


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
        **announced_facts(auction),
        "Valued as of": auction.valuation_at,
        "Bids lapse": auction.lapses_at,
        "Positions transfer": auction.transfer_at,
    }


def items_table(items: QuerySet[Any], title: str = "unit|One unit, as bidders see it") -> Table:
    return Table(title, items, UNIT_COLUMNS, search=["instrument__code"])


def conventions(auction: Auction) -> list[str]:
    sides = [ONE_WAY, TWO_WAY] if auction.is_two_sided else [ONE_WAY]
    return [*sides, FUTURES]


def how_bids_are_judged(auction: Auction) -> list[str]:
    return list(auction.mechanism.how_bids_are_judged(auction.rules))


def reserve_and_layers(auction: Auction) -> Iterator[Working]:
    yield Working([MAY_APPLY], "A reserve may apply", open=True)
    if not auction.mechanism.is_request:
        yield Working(list(layers_in_words.provider(auction.case)), "How a loss is shared")
