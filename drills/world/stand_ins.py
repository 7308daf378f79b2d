"""Contracts that only a defaulter holds, where the CCP has no instrument for its risk."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.cases.services.positions import set_positions
from dmp.core.calendar import add_months
from dmp.market.models import Instrument
from dmp.members.models import Account

PRODUCT = "STAND-IN"
# So high that no move takes it to 0.
INDEX_LEVEL = 100_000


def add(book: Book, name: str, group: str, risk: Mapping[str, float], eve: date) -> Instrument:
    """A future of no product of the CCP's, with these sensitivities."""
    expiry = add_months(eve, 24).isoformat()
    terms = {"product": PRODUCT, "expiry": expiry, "call_put": "", "version": 0}
    details = {
        "type": Instrument.Type.FUTURE,
        "product": PRODUCT,
        "group": book.groups.get(code=group),
        "currency": book.currency,
        "multiplier": max(round(max(map(abs, risk.values()))), 1),
        "terms": terms,
    }
    with writing(book):
        contract = book.instruments.get_or_create(code=f"{PRODUCT} {name}", defaults=details)[0]
        contract.prices.get_or_create(date=eve, defaults={"value": INDEX_LEVEL})
        for factor, value in risk.items():
            contract.sensitivities.get_or_create(factor=factor, defaults={"value": value})
    return contract


def hold(account: Account, quantities: Mapping[int, int], cash: Decimal | None = None) -> None:
    """Sets positions, by instrument."""
    with writing(account.member.book):
        set_positions({(account.pk, id): (size, cash) for id, size in quantities.items()})
