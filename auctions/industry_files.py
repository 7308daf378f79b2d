"""A unit, or the units taken, in the industry's formats. They rest on the same quantities as its
other files, so they tell no more of the lot's direction or size."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

from django.db.models import Min, Q

from auctions import unit_files
from auctions.models import Auction, AuctionTrade, Invitation
from dmp.cases.fpml.writing import Party, fpml_document
from dmp.cases.rules.swaps import Swap
from dmp.core.errors import Refused
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.risk.crif import crif_table
from dmp.risk.rules.contracts import VOL

FACTOR, VALUE = "instrument__sensitivities__factor", "instrument__sensitivities__value"


def has_fpml(auction: Auction, part: str) -> bool:
    ndfs = auction.items.filter(instrument__type=Instrument.Type.NDF)
    return part == "swaps" and not ndfs.exists()


def fpml(invitation: Invitation, taken: int = 0) -> bytes:
    auction, firm = invitation.auction, invitation.firm
    book = auction.book
    held = unit_files.items_in(auction, "swaps", taken).values_list("instrument__terms", "shown")
    swaps = (Swap.from_terms(terms).times(shown) for terms, shown in held.iterator(5000))
    trades = AuctionTrade.objects.filter(auction=auction)
    awarded = trades.aggregate(at=Min("trade__at"))["at"] if taken else None
    traded = book.local(awarded or auction.closes_at).date()
    parties = Party(firm.code, firm.name, firm.lei), Party("CCP", book.ccp_name)
    return b"".join(fpml_document(swaps, *parties, traded, drill=book.is_drill))


def crif_obstacle(auction: Auction, part: str) -> str:
    """A file with only some of the risk would mislead. An account's sensitivities by curve cannot
    stand in: they are the whole book's, and would give it away."""
    held = unit_files.items_in(auction, part).order_by().values_list("code", flat=True)
    if bare := held.filter(instrument__sensitivities=None)[:1]:
        return f"The CCP has no sensitivities for {bare[0]}, so there is no CRIF file."
    named = auction.book.underlyings.values("volatility_factor")
    is_vega = Q(**{f"{FACTOR}__endswith": VOL}) | Q(**{f"{FACTOR}__in": named})
    if part == "listed" and (options := held.filter(is_vega)[:1]):
        return f"The vega of {options[0]} is not in CRIF's terms, so there is no CRIF file."
    return ""


def crif(auction: Auction, part: str, taken: int = 0) -> Iterator[list[Any]]:
    if obstacle := crif_obstacle(auction, part):
        raise Refused(obstacle)
    held = unit_files.items_in(auction, part, taken).order_by("instrument__code", FACTOR)
    found = held.values_list("code", "shown", FACTOR, VALUE).iterator(5000)
    trades = (
        (code, [(factor, shown * value) for _, shown, factor, value in own])
        for code, own in groupby(found, itemgetter(0))
    )
    book = auction.book
    dollars = quotes.rates(book).cross.rate(book.currency, "USD")
    return crif_table(trades, "TAKEN" if taken else "UNIT", book.currency, dollars)
