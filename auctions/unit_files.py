"""The unit as bidders see it, in the layouts that risk systems load."""

from collections.abc import Iterator
from datetime import date
from itertools import islice
from typing import Any

from django.db.models import F, QuerySet

from auctions.models import Auction
from dmp.cases import listed_layouts as listed
from dmp.cases.rules.swaps import Swap
from dmp.cases.swap_layouts import ALL_TERMS, FURTHER_TERMS, PREFIXED_LEGS, SWAP_TERMS, swap_table
from dmp.market.models import Instrument

PARTS = {"listed": Instrument.LISTED, "swaps": Instrument.OTC, "securities": ("bond", "equity")}
PRICE_HEADINGS = {
    "listed": ["Settlement Price", "Multiplier", "Currency"],
    "swaps": ["settlementValue", "valueCurrency"],
    "securities": ["Settlement Price", "Multiplier"],
}
# Kept for programs written against 0.1.0.
SWAP_TYPES = {column.name: column.type for column in PREFIXED_LEGS.columns}
OTHER_SIDE = {"pay": "rcv", "rcv": "pay"}


def shown_items(auction: Auction) -> QuerySet[Any]:
    return items(auction, auction.shown_sign)


def items(auction: Auction, multiple: int) -> QuerySet[Any]:
    """So many units. Ordered by code, which is the same whichever way round they are shown."""
    return auction.items.order_by("instrument__code").values(
        "mark",
        code=F("instrument__code"),
        type=F("instrument__type"),
        currency=F("instrument__currency"),
        shown=F("quantity") * multiple,
    )


def items_in(auction: Auction, part: str, taken: int = 0) -> QuerySet[Any]:
    """Of the unit as shown, or of the units taken."""
    return items(auction, taken or auction.shown_sign).filter(instrument__type__in=PARTS[part])


def parts_held(auction: Auction) -> list[str]:
    types = set(auction.items.values_list("instrument__type", flat=True).distinct())
    return [part for part, kinds in PARTS.items() if types & set(kinds)]


def cells(auction: Auction, part: str) -> int:
    held = auction.items.filter(instrument__type__in=PARTS[part])
    return held.count() * len(next(rows(auction, part)))


def priced_rows(auction: Auction, part: str, taken: int = 0) -> Iterator[list[Any]]:
    """`rows`, each with what it is valued at. A swap's row is for its whole notional."""
    held = items_in(auction, part, taken)
    priced = held.values_list(
        "mark", "instrument__multiplier", "currency", "shown", "instrument__terms"
    )
    plain = rows(auction, part, taken)
    yield [*next(plain), *PRICE_HEADINGS[part]]
    for mark, multiplier, currency, shown, terms in priced.iterator(5000):
        if part != "swaps":
            yield [*next(plain), *(mark, multiplier, currency)[: len(PRICE_HEADINGS[part])]]
            continue
        yield [*next(plain), mark * multiplier * shown + 0, currency]
        for _ in islice(Swap.from_terms(terms).rows(), 1, None):
            yield [*next(plain), None, None]


def rows(auction: Auction, part: str, taken: int = 0) -> Iterator[list[Any]]:
    """The header, then one row per instrument: of the unit as shown, or of the units taken."""
    held = items_in(auction, part, taken)
    detailed = held.annotate(terms=F("instrument__terms"), product=F("instrument__product"))
    found = detailed.iterator(5000)
    if part == "listed":
        full = held.filter(instrument__terms__has_any_keys=listed.SPECIAL_TERMS).exists()
        yield listed.FULL_HEADINGS if full else listed.LISTED_HEADINGS
        for item in found:
            yield listed.listed_row(item["product"], item["terms"], item["shown"], full=full)
    elif part == "swaps":
        full = held.filter(instrument__terms__has_any_keys=FURTHER_TERMS).exists()
        swaps = (Swap.from_terms(item["terms"]).times(item["shown"]) for item in found)
        for row in swap_table(swaps, ALL_TERMS if full else SWAP_TERMS):
            yield [f"{cell:%d/%m/%Y}" if type(cell) is date else cell for cell in row]
    else:
        yield ["ISIN", "Currency", "Quantity"]
        yield from ([item["product"], item["currency"], item["shown"]] for item in found)
