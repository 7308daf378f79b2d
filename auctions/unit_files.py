"""The unit as bidders see it, in the layouts that risk systems load."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from django.db.models import F, QuerySet

from auctions.models import Auction
from dmp.cases import layouts
from dmp.core.documents import Json
from dmp.market.models import Instrument
from dmp.tables.layout import Type

PARTS = {"listed": Instrument.LISTED, "swaps": Instrument.OTC, "securities": ("bond", "equity")}
SWAP_TYPES = {column.name: column.type for column in layouts.PREFIXED_LEGS.columns}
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


def parts_held(auction: Auction) -> list[str]:
    types = set(auction.items.values_list("instrument__type", flat=True).distinct())
    return [part for part, kinds in PARTS.items() if types & set(kinds)]


def cells(auction: Auction, part: str) -> int:
    held = auction.items.filter(instrument__type__in=PARTS[part])
    return held.count() * len(next(rows(auction, part)))


def rows(auction: Auction, part: str, taken: int = 0) -> Iterator[list[Any]]:
    """The header, then one row per instrument: of the unit as shown, or of the units taken."""
    held = items(auction, taken or auction.shown_sign).filter(instrument__type__in=PARTS[part])
    detailed = held.annotate(terms=F("instrument__terms"), product=F("instrument__product"))
    found = detailed.iterator(5000)
    if part == "listed":
        yield layouts.LISTED_HEADINGS
        yield from map(_listed, found)
    elif part == "swaps":
        yield layouts.SWAP_TERMS
        yield from map(_swap, found)
    else:
        yield ["ISIN", "Currency", "Quantity"]
        yield from ([item["product"], item["currency"], item["shown"]] for item in found)


def _listed(item: Json) -> list[Any]:
    terms = item["terms"]
    expiry = int(terms["expiry"].replace("-", ""))
    strike = terms.get("strike")
    return [
        item["product"],
        expiry,
        terms["call_put"],
        strike and Decimal(strike),
        terms["version"],
        item["shown"],
    ]


def _swap(item: Json) -> list[Any]:
    """The opposite of a swap has its legs exchanged, and several lots are one larger notional."""
    cells = []
    for name in layouts.SWAP_TERMS:
        side = OTHER_SIDE.get(name[:3]) if item["shown"] < 0 else None
        value = item["terms"].get(side + name[3:] if side else name)
        if value and SWAP_TYPES[name] is Type.DATE:
            value = f"{date.fromisoformat(value):%d/%m/%Y}"
        elif value and SWAP_TYPES[name] is Type.DECIMAL:
            value = Decimal(value) * (
                abs(item["shown"]) if name.endswith(("Notional", "Amount")) else 1
            )
        cells.append(value)
    return cells
