"""Requests for quotes. They clear as a single-unit auction does, and oblige nobody."""

from collections.abc import Iterator

from auctions.rules.formats.single_unit_auction import SingleUnit
from auctions.rules.parameters import AuctionParameters


class RequestForQuotes(SingleUnit):
    name = "sale"
    label = "Request for quotes"
    products = ()
    purpose = "request"
    trade_kind = "sale"
    fines_by_contribution = False

    @property
    def calculated_as(self) -> str:
        return SingleUnit.name

    def how_bids_are_judged(self, rules: AuctionParameters) -> Iterator[str]:
        yield "The best quote takes everything, if the CCP accepts it."


class CashMarketRequest(RequestForQuotes):
    name = "cash_market"
    label = "Cash market request"
    trade_kind = "cash_market"
