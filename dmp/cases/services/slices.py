"""The terms of a slice are those of its whole trade, for a part of the notional."""

import json
from decimal import Decimal

from pydantic_core import to_json

from dmp.books.models import Book
from dmp.cases.rules.swaps import Leg, Swap
from dmp.core.documents import Json
from dmp.market.models import Instrument
from dmp.market.registries import slices_in
from dmp.market.slices import part_of
from dmp.store.columns import among

BATCH = 500


def terms_of_slice(whole: Instrument, code: str, parts: int) -> Json:
    swap = Swap.from_terms(whole.terms)
    pay, receive = (_leg_part(leg, parts) for leg in swap.legs)
    return json.loads(to_json(swap._replace(id=code, pay=pay, receive=receive).terms()))


def _leg_part(leg: Leg, parts: int) -> Leg:
    def part(amount: Decimal) -> Decimal:
        return Decimal(part_of(amount, parts))

    later = (each._replace(notional=part(each.notional)) for each in leg.later_periods or ())
    return leg._replace(
        notional=leg.notional and part(leg.notional),
        fixed_amount=leg.fixed_amount and part(leg.fixed_amount),
        later_periods=tuple(later) or None,
    )


def slice_codes(book: Book) -> set[str]:
    ids = [each.id for each in slices_in.provider(book)]
    return set(book.instruments.filter(pk__in=among(ids)).values_list("code", flat=True))


def follow_amendments(book: Book) -> None:
    slices = slices_in.provider(book)
    ids = {id for each in slices for id in (each.id, each.whole)}
    trades = book.instruments.filter(pk__in=among(ids)).in_bulk()
    amended = []
    for id, whole, parts in slices:
        own = trades[id]
        if (terms := terms_of_slice(trades[whole], own.code, parts)) != own.terms:
            own.terms = terms
            amended.append(own)
    Instrument.objects.bulk_update(amended, ["terms"], BATCH)
