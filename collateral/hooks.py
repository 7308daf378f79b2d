from collections.abc import Iterator

from django.db.models import QuerySet
from django.db.models.functions import Coalesce
from django.urls import reverse

from collateral.models import Holding
from collateral.rulebooks import SECTION
from collateral.services import cover, in_default
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.registries import Step, StepCode, case_steps, collateral_values, port_collateral
from dmp.console.registries import (
    FirstFile,
    amounts_in_currency,
    currencies_in_use,
    first_files,
    readiness,
)
from dmp.core.gaps import Gap
from dmp.core.words import counted
from dmp.members.seats import not_firms
from dmp.risk import cash
from dmp.rulebooks.registries import rulebook_sections


def collateral_to_sell(case: Case) -> Iterator[Step]:
    url = reverse("CaseCollateral", args=[case.pk])
    if unsold := in_default.still_to_sell(case):
        yield Step(
            f"Sell {counted(len(unsold), 'holding')} of collateral, and record the proceeds",
            url,
            code=StepCode.SELL_COLLATERAL,
        )
    elif not in_default.pledged(case).exists():
        yield Step(
            "Load the defaulter's collateral: none is on record", url, code=StepCode.LOAD_COLLATERAL
        )


def holdings(book: Book) -> QuerySet[Holding]:
    return Holding.objects.filter(account__member__book=book)


def short_of_margin(book: Book) -> Iterator[Gap]:
    """Before any collateral is loaded, the set-up says so once for all members."""
    for each in cover.shortfalls(book) if holdings(book).exists() else ():
        against = f"{each.collateral} of collateral against {each.margin} of margin"
        if each.unvalued:
            unvalued = f"{counted(each.unvalued, 'holding')} cannot be valued"
            detail = f"{each.account} may be up to {each.shortfall} short, as {unvalued}."
            yield Gap("Margin cover not known", each.member.code, detail)
        else:
            detail = f"{each.account} is {each.shortfall} short: {against}."
            yield Gap("Short of margin", each.member.code, detail, is_urgent=True)


def currencies_held(book: Book) -> set[str]:
    held = holdings(book).exclude(quantity=0).order_by()
    return set(held.values_list(Coalesce("security__currency", "asset"), flat=True).distinct())


rulebook_sections.add(SECTION.name, SECTION)
collateral_values.fill(in_default.pool_values)
port_collateral.fill(in_default.port)
cash.collateral_cash.fill(in_default.cash_held)
readiness.add("margin cover", short_of_margin)
case_steps.add("collateral", collateral_to_sell)
first_files.add(
    "collateral",
    FirstFile(
        90,
        "What members have pledged. For bonds, first import countries, issuers, securities and "
        "collateral prices.",
        holdings,
    ),
)
amounts_in_currency.add("collateral valuations", lambda book: book.valuations.all())
currencies_in_use.add("collateral", currencies_held)
not_firms.add("issuers", lambda book: book.issuers.values_list("name", flat=True))
