"""What stands in for a missing figure in a group's loss."""

from collections.abc import Iterable, Iterator
from datetime import date

from django.db.models import Q

from dmp.cases import access
from dmp.cases.models import CaseGroup
from dmp.cases.rules import loss
from dmp.cases.rules.closing import Closing
from dmp.cases.rules.prices import OlderPrice, Use, oldest_usable_day
from dmp.core.money import Money
from dmp.market import quotes


def older_prices(
    portfolio: CaseGroup,
    exposures: list[loss.Exposure],
    at_latest_price: list[loss.Exposure],
    latest: date,
) -> Iterator[OlderPrice]:
    """Once one instrument has a price for the `latest` day, that day is missing for the others."""
    if not exposures:
        return
    case = portfolio.case
    for each in at_latest_price:
        if each.price_date and each.price_date < latest:
            yield OlderPrice(Use.LATEST, each.code, latest, each.price_date)
    settled = case.settled_business_day
    for each in exposures:
        is_older = each.settled_date and each.settled_date < settled
        if is_older and any(map(each.uses_settled_price, each.held)):
            yield OlderPrice(Use.SETTLED, each.code, settled, each.settled_date)
    yield from access.older_marks(portfolio, [each.id for each in exposures])


def older_rates(
    portfolio: CaseGroup, currencies: Iterable[str], rates: quotes.Rates
) -> Iterator[OlderPrice]:
    book = portfolio.book
    oldest = oldest_usable_day(book.today(), portfolio.case.timetable)
    days = {
        code: quote.date
        for currency in currencies
        for code, quote in rates.cross.legs(currency, book.currency).items()
    }
    for code, day in sorted(days.items()):
        if day < oldest:
            yield OlderPrice(Use.RATE, code, oldest, day)


def averaged(portfolio: CaseGroup, closing: Closing) -> Iterator[str]:
    """0.1.0 gave every account the same exit price, and a share of every premium."""
    if closing.settled_values is not None or not (first := portfolio.trades.first()):
        return
    late = portfolio.case.accounts.filter(
        Q(joined_after_trade__gte=first.pk) | Q(missed_trades__portfolio=portfolio),
        account__label__in=portfolio.market_losses,
    ).distinct()
    if names := ", ".join(map(str, late.select_related("account"))):
        yield (
            f"{portfolio} was closed out at one average price for all accounts, though {names} "
            "joined the liquidation late. Reopen and close it again to give each its own loss."
        )


def unrestored(portfolio: CaseGroup, closing: Closing, now: dict[str, int]) -> Iterator[str]:
    if (before := closing.settled_before) is None:
        return
    for code in sorted({*before, *now}):
        if before.get(code) != now.get(code):
            yield (
                f"The value already settled in {portfolio} is {-Money(now.get(code, 0), code)}, "
                f"and was {-Money(before.get(code, 0), code)} when it was first closed out. "
                "Import its bonds, repos and cash market trades again, to restore their cash."
            )
