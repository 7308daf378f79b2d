"""A frozen copy of the live CCP. No member's position or trade is ever copied."""

from datetime import date
from decimal import Decimal
from typing import Any

from django.db.models import F, Model, OuterRef, Q, QuerySet, Subquery

from auctions.models import BondSheet, ClientAgreement, HedgeInstrument, LiquiditySurvey, OptIn
from auctions.rulebooks import SECTION as AUCTIONS
from collateral.models import CloseLink, Holding, SecurityPrice, SecurityVolume
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.committees.models import Seat
from dmp.core.documents import Json
from dmp.core.money import number_text
from dmp.market import quotes
from dmp.market.models import Instrument, Price
from dmp.members import funds, models
from dmp.risk.models import ScenarioResult, Sensitivity
from dmp.rulebooks.services import in_force
from dmp.store.bulk import insert
from drills.rules import market
from drills.rules.scenario import Default
from drills.services import holdings
from drills.services.sweep_risk import book_risk
from drills.world import stand_ins
from drills.world.feed import feed, feed_in_parts
from drills.world.mirror import Mirror
from drills.world.stand_ins import INDEX_LEVEL as INDEX_LEVEL
from waterfall import access as fund

Copies = dict[type[Model], dict[Any, Any]]  # Released under this name.
CONTRACTS_PER_RISK = 1000


def copy_live(book: Book, people: list[str]) -> None:
    """Everything at once, as release 0.1.0 offered it."""
    copy_standing_data(book, people)
    for part in (copy_fund, copy_market, copy_collateral):
        part(book)


def copy_standing_data(book: Book, people: list[str]) -> None:
    mirror = Mirror(book)
    live = mirror.live
    book.currency, book.ccp_name = live.currency, live.ccp_name
    book.time_zone, book.calendar_name = live.time_zone, live.calendar_name
    book.process_rulebook = live.process_rulebook
    book.collateral_rulebook = live.collateral_rulebook
    book.save()
    of_members = (models.Account, models.Licence, models.Appointment, BondSheet)
    mirror.copy(
        live.own_rulebooks.all(),
        live.rulebook_versions.all(),
        live.funds.all(),
        live.groups.all(),
        live.members.current(),
        models.Split.objects.filter(group__book=live),
        *(model._default_manager.filter(member__book=live) for model in of_members),
        models.Margin.objects.filter(group__book=live),
        OptIn.objects.filter(firm__book=live),
        ClientAgreement.objects.filter(firm__book=live),
        Seat.objects.filter(member__book=live, member__code__in=people),
    )


def copy_own_rulebooks(book: Book) -> None:
    """For a generated CCP that plays under one of the live CCP's own rulebooks."""
    live = Book.live()
    own = live.own_rulebooks.values("code")
    Mirror(book).copy(live.own_rulebooks.all(), live.rulebook_versions.filter(rulebook__in=own))


def public_instruments(book: Book) -> QuerySet[Instrument]:
    """Not swaps, repos or their bond legs: each of those is one member's trade."""
    securities = Q(type__in=(Instrument.Type.BOND, Instrument.Type.EQUITY), code=F("product"))
    return book.instruments.filter(
        Q(type__in=Instrument.LISTED) | securities | Q(as_hedge__isnull=False)
    )


def copy_market(book: Book) -> None:
    """The drill opens at the live CCP's latest prices and rates, as the last close before it."""
    mirror, eve = Mirror(book), book.calendar.add(book.today(), -1)
    live = mirror.live
    public = public_instruments(live)
    mirror.copy(
        models.Activity.objects.filter(member__book=live),
        live.products.all(),
        public,
        live.underlyings.all(),
        Sensitivity.objects.filter(instrument__in=public),
        ScenarioResult.objects.filter(instrument__in=public),
        HedgeInstrument.objects.filter(instrument__book=live),
        LiquiditySurvey.objects.filter(firm__book=live),
        live.factor_levels.all(),
        live.fx_rates.filter(date__lt=eve),
    )
    ids = mirror.ids(Instrument)
    latest = public.annotate(price=quotes.latest_price(live.today())).exclude(price=None)
    prices = [
        (ids[id], eve, number_text(price))
        for id, price in latest.values_list("pk", "price")
        if id in ids
    ]
    rates = {
        (each.base, each.currency, min(each.date, eve)): each.rate
        for each in quotes.rates(live).quotes
    }
    rates |= {(book.currency, code, eve): rate for code, rate in assumed_rates(live).items()}
    with writing(book):
        insert(Price, ["instrument_id", "date", "value"], prices, unique=["instrument_id", "date"])
        for (base, currency, day), rate in rates.items():
            key: Json = {"base": base, "currency": currency, "date": day}
            book.fx_rates.update_or_create(**key, defaults={"rate": rate})


def assumed_rates(live: Book) -> dict[str, Decimal]:
    """No auction can be set up without a rate for the currency of the rulebook's fines."""
    needed = in_force(live, AUCTIONS).amounts_currency
    if needed == live.currency or quotes.rates(live).cross.rate(live.currency, needed):
        return {}
    usual = market.scale_of(needed) / market.scale_of(live.currency)
    return {needed: Decimal(str(market.Home(live.currency).fx_rates.get(needed, usual)))}


def copy_collateral(book: Book) -> None:
    """With the past prices and volumes of what is pledged, since haircuts depend on them."""
    mirror, today = Mirror(book), book.today()
    live = mirror.live
    held = Holding.objects.filter(account__member__book=live)
    past = {"security__in": held.values("security"), "date__lte": today}
    prices = SecurityPrice.objects.filter(security__book=live, date__lte=live.today())
    last_day = prices.filter(security=OuterRef("security")).order_by("-date").values("date")[:1]
    latest = prices.filter(date=Subquery(last_day))
    mirror.copy(live.countries.all(), live.issuers.all(), live.securities.all())
    mirror.copy(latest.filter(date__gt=today), date=today)
    mirror.copy(
        latest.filter(date__lte=today),
        prices.filter(**past),
        SecurityVolume.objects.filter(**past),
        CloseLink.objects.filter(member__book=live),
        held,
    )


def copy_fund(book: Book) -> None:
    for code in funds.names(book):
        _copy_money(book, code)


def _copy_money(book: Book, code: str) -> None:
    live = Book.live()
    balances, known = fund.in_fund(live, code), fund.resource_names(book)
    own = {name: minor for name, minor in fund.own_held(live, code).items() if name in known}
    firms = book.members.clearing().filter(code__in=balances).values_list("code", flat=True)

    def row(column: str, party: str, minor: int) -> Json:
        return {column: party, "amount": live.from_minor(minor).amount, "fund": code}

    feed_in_parts(book, "contributions", (row("member", each, balances[each]) for each in firms))
    feed(book, "own_resources", (row("source", name, minor) for name, minor in own.items()))


def give_real_risk(book: Book, code: str, start: date, plan: Default | None = None) -> None:
    """One contract stands in for each account's risk on each factor, as the sweep counts it."""
    live, revalued = Book.live(), plan.revalued if plan else {}
    accounts = {
        each.label: each for each in holdings.active_accounts(book).filter(member__code=code)
    }
    risks = dict(book_risk(live).sensitivities if revalued else holdings.account_risks(live))
    [(factor, move)] = market.REVALUED_MOVE.items()
    for label, profits in revalued.items():
        risks |= {(label, group, factor): float(each) / move for group, each in profits.items()}
    own = [(*key, value) for key, value in risks.items() if key[0] in accounts and value]
    eve = book.calendar.add(start, -1)
    for number, (label, group, factor, value) in enumerate(own, start=1):
        name, risk = f"{code[:40]}-{number}", value / CONTRACTS_PER_RISK
        contract = stand_ins.add(book, name, group, {factor: risk}, eve)
        stand_ins.hold(accounts[label], {contract.pk: CONTRACTS_PER_RISK})
