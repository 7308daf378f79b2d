"""Requests for quotes, for the whole size or for parts of it. They oblige nobody."""

from collections.abc import Iterator

from auctions.rules.clearing import Fills
from auctions.rules.formats.base import Format
from auctions.rules.formats.single_unit_auction import SingleUnit
from auctions.rules.parameters import AuctionParameters
from auctions.rules.round import Outcome, Round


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


class RequestInParts(Format):
    name = "sale_in_parts"
    label = "Request for quotes in parts"
    purpose = "request"
    trade_kind = "sale"

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        return Outcome(traded, frozenset(round.lines()), {}, [])

    def how_bids_are_judged(self, rules: AuctionParameters) -> Iterator[str]:
        yield (
            "Quote a price per unit, for all of the units or for some. The best quotes trade, each "
            "at its own price, if the CCP accepts them. The last of them may be filled in part."
        )


class CashMarketRequest(RequestForQuotes):
    name = "cash_market"
    label = "Cash market request"
    trade_kind = "cash_market"
