"""From an open portfolio to an auction in draft."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from random import Random, SystemRandom
from uuid import UUID, uuid4

from django.db import connection

from auctions.models import Auction, AuctionItem, HedgePlan
from auctions.rules.document import TWO_SIDED
from auctions.rules.units import cut
from auctions.services import participants
from dmp.books.services import writing
from dmp.cases import access as cases
from dmp.cases.models import CaseAccount, CaseGroup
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

Format = Auction.Format
NEEDS = {Format.TWO_WAY: "max_spread", Format.HEDGE: "distance", Format.BOND: "risk_parameter"}
TIME_TO_AWARD = timedelta(hours=2)

Holding = tuple[Exposure, int]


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
    # Only a drill passes dice of its own, so that its seed decides the direction.
    dice: Random = field(default_factory=SystemRandom)


def in_cluster(portfolio: CaseGroup, cluster: str) -> list[Exposure]:
    """What is open in the cluster, with the hedges that were made for it."""
    hedges = cases.cluster_hedges(portfolio, cluster)
    return [e for e in cases.exposures(portfolio) if cluster in ("", e.cluster) or e.id in hedges]


def auctionable(portfolio: CaseGroup, format: str, cluster: str) -> list[Exposure]:
    found = in_cluster(portfolio, cluster)
    if format == Format.BOND:
        found = [each for each in found if each.type == Instrument.Type.BOND and each.open > 0]
        # Bonds without a cluster cannot be chosen by name, so they go first.
        found = [each for each in found if each.cluster == cluster] or found
        if len({each.cluster for each in found}) > 1:
            raise Invalid.at("cluster", "Bonds are auctioned per cluster: choose one.")
    elif format == Format.SINGLE_UNIT:
        currencies = {each.currency for each in found if each.type == Instrument.Type.SWAP}
        if currencies and not cluster:
            raise Invalid.at(
                "cluster", f"Swaps are auctioned per currency: {', '.join(sorted(currencies))}."
            )
        found = found if any(each.type in Instrument.OTC for each in found) else []
    else:
        swapped = {each.cluster for each in found if each.type in Instrument.OTC}
        with_swaps = {id for name in swapped for id in cases.cluster_hedges(portfolio, name)}
        listed = [each for each in found if each.type in Instrument.LISTED]
        found = [
            each for each in listed if each.cluster not in swapped and each.id not in with_swaps
        ]
    return found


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
    for other in portfolio.auctions.filter(state__in=Auction.UNDER_WAY, hedge=None):
        if not wanted.isdisjoint(other.items.values_list("instrument", flat=True)):
            raise Refused(f"Some of these positions are in {other}. Finish or cancel that first.")


def set_up(by: User, portfolio: CaseGroup, terms: Terms) -> Auction:
    with writing(portfolio.book, portfolio):
        found = auctionable(portfolio, terms.format, terms.cluster)
        shorts = (e.type == Instrument.Type.BOND for e in in_cluster(portfolio, terms.cluster))
        if not found and terms.format == Format.BOND and any(shorts):
            raise Refused("Only long bonds are auctioned. Buy in the short ones instead.")
        return draft(by, portfolio, terms, [(each, each.open) for each in found])


def draft(
    by: User,
    portfolio: CaseGroup,
    terms: Terms,
    holdings: list[Holding],
    hedge: HedgePlan | None = None,
) -> Auction:
    require_open(portfolio)
    if (needed := NEEDS.get(Format(terms.format))) and getattr(terms, needed) is None:
        raise Invalid.at(needed, "This format needs it.")
    if not needed and terms.units != 1:
        raise Invalid.at("units", "This portfolio is sold whole, as one unit.")
    if not holdings:
        raise Refused("There is no open position here that this format can sell.")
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
    rates = quotes.rates(portfolio.book)
    # Asked for now, because a missing rate must not come to light at the close.
    for other in (
        portfolio.book.currency,
        portfolio.case.frozen_rules["auctions"]["parameters"]["amounts_currency"],
    ):
        rates.rate(other, value.currency)
    clusters = {exposure.cluster for exposure, _ in unit}
    cluster = terms.cluster or (clusters.pop() if len(clusters) == 1 else "")
    number = next_number(portfolio)
    auction = portfolio.auctions.create(
        number=number,
        lot=_lot(portfolio, terms, per_unit, hedge),
        title=" ".join(f"{Format(terms.format).label} {number}: {portfolio} {cluster}".split()),
        format=terms.format,
        cluster=cluster,
        currency=value.currency,
        hedge=hedge,
        units=terms.units,
        side=terms.dice.choice(["bid", "ask"]) if terms.format in TWO_SIDED else "bid",
        salt=secrets.token_hex(32),
        hedge_minimum=terms.hedge_minimum,
        settlement_value=value.amount,
        mid=value.amount if terms.mid is None else terms.mid,
        portfolio_margin=_margin(portfolio, terms),
        valuation_at=now,
        **({needed: getattr(terms, needed)} if needed else {}),
        **terms.checked(now),
    )
    store_items(auction, unit)
    auction.left_out.set(portfolio.case.accounts.filter(status=CaseAccount.Status.AWAITING))
    participants.invite(auction, terms.invited)
    auction.record(by, "drafted", "set up as a draft.")
    return auction


def _lot(
    portfolio: CaseGroup, terms: Terms, instruments: Iterable[int], hedge: HedgePlan | None
) -> UUID:
    """A new auction of positions that were auctioned before is another round for one portfolio."""
    wanted = set(instruments)
    for earlier in portfolio.auctions.filter(format=terms.format, hedge=hedge):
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
    if auction.format not in (Format.TWO_WAY, Format.BOND):
        return []
    offered = {leg.instrument: leg.quantity for leg in legs(auction, auction.units)}
    held = auctionable(auction.portfolio, auction.format, auction.cluster)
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
