"""From an open portfolio to an auction in draft."""

import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random, SystemRandom
from uuid import UUID, uuid4

from django.db import connection

from auctions.models import Auction, AuctionItem, HedgePlan, rules_of
from auctions.rules import formats
from auctions.rules.evidence import FIXED_PRICES
from auctions.rules.formats import REGISTERED, format_named
from auctions.rules.parameters import Product
from auctions.rules.units import cut
from auctions.services import participants, products, reserves, slicing
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseGroup
from dmp.cases.rules.loss import Exposure
from dmp.cases.services.positions import Leg, require_open
from dmp.core.errors import Invalid, Refused
from dmp.core.money import Money, number_text
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.members.models import Member
from dmp.risk import services as risk
from dmp.store.bulk import insert
from dmp.users.models import User

# Released under these names.
Format = Auction.Format
NEEDS = {name: each.announced[0].key for name, each in REGISTERED.items() if each.announced}
in_cluster = products.in_cluster

TIME_TO_AWARD = timedelta(hours=2)

Holding = slicing.Holding


@dataclass(frozen=True, kw_only=True)
class Timing:
    closes_at: datetime
    lapses_at: datetime | None = None
    transfer_at: datetime | None = None

    def checked(self, now: datetime) -> dict[str, datetime]:
        lapses_at = self.lapses_at or self.closes_at + TIME_TO_AWARD
        transfer_at = self.transfer_at or lapses_at
        if self.closes_at <= now:
            raise Invalid.at("closes_at", "The deadline must lie in the future.")
        for name, at in (("lapses_at", lapses_at), ("transfer_at", transfer_at)):
            if at <= self.closes_at:
                raise Invalid.at(name, "This must come after the deadline.")
        return {"closes_at": self.closes_at, "lapses_at": lapses_at, "transfer_at": transfer_at}


@dataclass(frozen=True, kw_only=True)
class Terms(Timing):
    format: str
    cluster: str = ""
    units: int = 1
    max_spread: Decimal | None = None
    distance: Decimal | None = None
    risk_parameter: Decimal | None = None
    hedge_minimum: int | None = None
    mid: Decimal | None = None
    portfolio_margin: Decimal | None = None
    invited: Sequence[Member] = ()
    # The lowest price to accept, per unit of the real portfolio.
    reserve: Decimal | None = field(default=None, repr=False)
    no_reserve_reason: str = ""
    # Where the format could sell several of the cluster's products.
    product: Product | None = None
    # What a format announces beyond the amounts above.
    more: Mapping[str, Decimal | None] = field(default_factory=dict)
    # Only a drill passes dice of its own, so that its seed decides the direction.
    dice: Random = field(default_factory=SystemRandom)

    def announced(self) -> dict[str, Decimal]:
        found = {}
        for key in (each.key for each in format_named(self.format).announced):
            amount = getattr(self, key) if key in FIXED_PRICES else self.more.get(key)
            if amount is None:
                raise Invalid.at(key, "This format needs it.")
            found[key] = amount
        return found


def auctionable(portfolio: CaseGroup, format: str, cluster: str) -> list[Exposure]:
    product = products.product_for(portfolio, format_named(format), cluster)
    return products.on_offer(portfolio, product, cluster)


def value_of(portfolio: CaseGroup, holdings: Iterable[Holding]) -> Money:
    """At settlement prices: in the holdings' one currency, or in the fund's if they have
    several."""
    sums: dict[str, Decimal] = {}
    for exposure, quantity in holdings:
        sums[exposure.currency] = sums.get(exposure.currency, Decimal(0)) + exposure.cash_value(
            quantity
        )
    currency = next(iter(sums)) if len(sums) == 1 else portfolio.book.currency
    rates = quotes.rates(portfolio.book)
    return Money.total(
        (rates.convert(Money.rounded(v, c), currency) for c, v in sums.items()), currency
    )


def require_free(portfolio: CaseGroup, instruments: Iterable[int]) -> None:
    wanted = set(instruments)
    for other in portfolio.auctions.under_way().filter(hedge=None):
        if not wanted.isdisjoint(other.items.values_list("instrument", flat=True)):
            raise Refused(f"Some of these positions are in {other}. Finish or cancel that first.")


def set_up(by: User, portfolio: CaseGroup, terms: Terms) -> Auction:
    with writing(portfolio.book, portfolio):
        format = format_named(terms.format)
        product = terms.product or products.product_for(portfolio, format, terms.cluster)
        found = products.on_offer(portfolio, product, terms.cluster)
        if not found and product == "bond" and _holds_bonds(portfolio, terms.cluster):
            raise Refused("Only long bonds are auctioned. Buy in the short ones instead.")
        return draft(by, portfolio, terms, [(each, each.open) for each in found])


def _holds_bonds(portfolio: CaseGroup, cluster: str) -> bool:
    return any(each.type == Instrument.Type.BOND for each in in_cluster(portfolio, cluster))


def _product(portfolio: CaseGroup, format: formats.Format, holdings: list[Holding]) -> str:
    """Empty for a hedge and for a request."""
    if not format.is_liquidation:
        return ""
    held = products.products_in(each for each, _ in holdings) or ["listed"]
    products.check_allowed(portfolio, format, held[0])
    return held[0]


def _require_rates(portfolio: CaseGroup, currency: str) -> None:
    """Asked for now, because a missing rate must not come to light at the close."""
    rates = quotes.rates(portfolio.book)
    for other in (portfolio.book.currency, rules_of(portfolio.case).amounts_currency):
        rates.rate(other, currency)


def draft(
    by: User,
    portfolio: CaseGroup,
    terms: Terms,
    holdings: list[Holding],
    hedge: HedgePlan | None = None,
    *,
    name: str = "",
) -> Auction:
    """`name` tells a lot from the others of its portfolio. Bidders see it."""
    require_open(portfolio)
    format, announced = format_named(terms.format), terms.announced()
    if not format.divisible and terms.units != 1:
        raise Invalid.at("units", "This portfolio is sold whole, as one unit.")
    if not holdings:
        raise Refused("There is no open position here that this format can sell.")
    product = _product(portfolio, format, holdings)
    margin, whole = _margin(portfolio, terms), {exposure.id for exposure, _ in holdings}
    if product in Instrument.OTC and terms.units > 1:
        require_free(portfolio, whole)
        holdings = slicing.sliced(by, portfolio, holdings, terms.units)
    per_unit, _ = cut({exposure.id: quantity for exposure, quantity in holdings}, terms.units)
    if not per_unit:
        raise Invalid.at("units", "No position is large enough for so many units.")
    if not hedge:
        require_free(portfolio, per_unit)
    unit = [
        (exposure, per_unit[exposure.id]) for exposure, _ in holdings if exposure.id in per_unit
    ]
    value = value_of(portfolio, unit)
    now = portfolio.book.now()
    _require_rates(portfolio, value.currency)
    clusters = {exposure.cluster for exposure, _ in unit}
    cluster = terms.cluster or (clusters.pop() if len(clusters) == 1 else "")
    number = next_number(portfolio)
    auction = portfolio.auctions.create(
        number=number,
        lot=_lot(
            portfolio, terms, product, whole if product in Instrument.OTC else per_unit, hedge
        ),
        title=" ".join(f"{format.label} {number}: {portfolio} {name or cluster}".split())[:200],
        format=terms.format,
        product=product,
        cluster=cluster,
        currency=value.currency,
        hedge=hedge,
        units=terms.units,
        side=terms.dice.choice(["bid", "ask"]) if format.two_sided else "bid",
        salt=secrets.token_hex(32),
        hedge_minimum=terms.hedge_minimum,
        settlement_value=value.amount,
        mid=value.amount if terms.mid is None else terms.mid,
        portfolio_margin=margin,
        valuation_at=now,
        more_terms={k: number_text(v) for k, v in announced.items() if k not in FIXED_PRICES},
        **{key: amount for key, amount in announced.items() if key in FIXED_PRICES},
        **terms.checked(now),
    )
    reserves.seal(auction, terms.reserve, terms.no_reserve_reason)
    store_items(auction, unit)
    auction.too_small.set(each.id for each, _ in holdings if each.id not in per_unit)
    auction.left_out.set(portfolio.case.accounts.awaiting_porting())
    participants.invite(auction, terms.invited)
    auction.record(by, "drafted", "set up as a draft.")
    return auction


def _lot(
    portfolio: CaseGroup,
    terms: Terms,
    product: str,
    instruments: Iterable[int],
    hedge: HedgePlan | None,
) -> UUID:
    """A new auction of positions that were auctioned before is another round for one portfolio,
    also in another format."""
    held = portfolio.auctions.filter(hedge=hedge)
    wanted = set(instruments)
    for earlier in held.filter(product=product) if product else held.filter(format=terms.format):
        if not wanted.isdisjoint(earlier.items.values_list("instrument", flat=True)):
            return earlier.lot
    return uuid4()


def next_number(portfolio: CaseGroup) -> int:
    return Auction.objects.filter(portfolio__case__book=portfolio.book).count() + 1


def unit_today(auction: Auction) -> list[Holding]:
    """The auction's unit at the latest prices."""
    quantities = dict(auction.items.values_list("instrument", "quantity"))
    instruments = auction.book.instruments.filter(pk__in=auction.items.values("instrument"))
    return [(each, quantities[each.id]) for each in cases.priced(auction.book, instruments)]


def store_items(auction: Auction, unit: Iterable[Holding]) -> None:
    key = Auction._meta.pk.get_db_prep_value(auction.pk, connection)
    rows = [(key, each.id, quantity, number_text(each.mark)) for each, quantity in unit]
    insert(AuctionItem, ["auction_id", "instrument_id", "quantity", "mark"], rows)


def legs(auction: Auction, units: int = 1) -> list[Leg]:
    items = auction.items.order_by("pk").values_list("instrument", "quantity", "mark")
    return [Leg(instrument, quantity * units, mark) for instrument, quantity, mark in items]


def odd_rest(auction: Auction) -> list[Holding]:
    """What does not divide into the units, and is left for an independent sale."""
    if not (auction.product and auction.mechanism.divisible):
        return []
    offered = {leg.instrument: leg.quantity for leg in legs(auction, auction.units)}
    # A lot of a batch, in any of its rounds, is only a part of its cluster.
    if auction.portfolio.auctions.filter(lot=auction.lot).exclude(batch=None).exists():
        held = [each for each in cases.exposures(auction.portfolio) if each.id in offered]
    else:
        held = products.on_offer(auction.portfolio, auction.product, auction.cluster)
    return [(each, rest) for each in held if (rest := each.open - offered.get(each.id, 0))]


def _margin(portfolio: CaseGroup, terms: Terms) -> Decimal:
    """As given; else that of the book as it now stands; else the defaulter's last."""
    if terms.portfolio_margin is not None:
        return terms.portfolio_margin
    if (figure := risk.estimate(portfolio, terms.cluster).figure) is not None:
        return figure.amount
    return cases.cluster_margins(portfolio, terms.cluster).get(
        portfolio.case.member.code, Decimal(0)
    )


def legs_of(holdings: list[Holding]) -> list[Leg]:
    return [Leg(exposure.id, quantity, exposure.mark) for exposure, quantity in holdings]
