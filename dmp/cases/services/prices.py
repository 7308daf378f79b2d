"""Prices keyed by hand, for positions that no file has priced."""

from collections.abc import Iterator
from decimal import Decimal

from dmp.books.services import writing
from dmp.cases.models import CaseGroup
from dmp.cases.rules.prices import price_doubt
from dmp.cases.services.positions import require_open
from dmp.core.errors import Invalid
from dmp.market.quotes import price_near
from dmp.users.models import User


def doubts(
    portfolio: CaseGroup, instrument: str, settled: Decimal | None, latest: Decimal
) -> Iterator[str]:
    """With no price on record, the two that are keyed are held against each other."""
    case = portfolio.case
    found = case.book.instruments.filter(code=instrument, group=portfolio.group_id).first()
    if found is None:
        return
    pairs = [(latest, price_near(found, case.book.today()))]
    if settled is not None:
        known = price_near(found, case.settled_on)
        pairs.append((settled, latest if known is None else known))
    yield from filter(None, (price_doubt(instrument, *pair, case.timetable) for pair in pairs))


def enter(
    by: User, portfolio: CaseGroup, instrument: str, settled: Decimal | None, latest: Decimal
) -> None:
    case = portfolio.case
    book = portfolio.book
    with writing(book, portfolio):
        require_open(portfolio)
        found = book.instruments.filter(code=instrument, group=portfolio.group_id).first()
        if found is None:
            raise Invalid.at("instrument", f"{instrument!r} is not an instrument of {portfolio}.")
        prices = {} if settled is None else {case.settled_on: settled}
        if prices.setdefault(book.today(), latest) != latest:
            raise Invalid.at("settled", "That margin call was today, and a day has one price.")
        for day, price in prices.items():
            found.prices.update_or_create(date=day, defaults={"value": price})
            case.record(by, "price.entered", f"Priced {found} at {price} on {day}.", about=found)
