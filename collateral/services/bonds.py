"""What is known of each bond on one day, as a calculation document takes it."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from operator import itemgetter

from django.db.models import Min, OuterRef, QuerySet, Subquery

from collateral.models import Issuer, Security, SecurityPrice, SecurityVolume
from collateral.rules import ratings
from collateral.rules.conventions import MARKETS
from collateral.rules.haircuts import ewma_volatility
from collateral.rules.parameters import CollateralParameters
from collateral.rules.volumes import Volume, traded_volume
from dmp.audit.services import record
from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core.calendar import Calendar
from dmp.core.documents import Json
from dmp.core.money import share_text
from dmp.users.models import User

PRICE_FIELDS = {"clean_price": "market", "model_price": "model", "price_date": "date"}


def with_prices(securities: QuerySet[Security], on: date) -> QuerySet[Security]:
    known = SecurityPrice.objects.filter(security=OuterRef("pk"), date__lte=on).order_by("-date")
    latest = {key: Subquery(known.values(field)[:1]) for key, field in PRICE_FIELDS.items()}
    return securities.select_related("issuer").annotate(**latest)


def bond_facts(
    book: Book, securities: QuerySet[Security], on: date, rules: CollateralParameters
) -> dict[str, Json]:
    countries = {each.code: ratings.deciding(each.ratings()) for each in book.countries.all()}
    traded = (
        daily_volumes(book, securities, on, rules) if rules.liquidity_classes is not None else {}
    )
    volatilities = _volatilities(securities, on, rules) if rules.price_haircut == "schedule" else {}
    bonds = {}
    for security in with_prices(securities, on):
        facts = _issuer_facts(security.issuer) | {
            **{key: getattr(security, key) for key in PRICE_FIELDS},
            "country_rating": countries.get(security.issuer.country),
            "volatility": volatilities.get(security.pk),
        }
        if volume := traded.get(security.pk):
            facts |= {"daily_volume": share_text(volume.daily), "volume_days": volume.days}
        known = {key: value for key, value in facts.items() if value is not None}
        bonds[security.isin] = security.terms() | known
    return bonds


def _issuer_facts(issuer: Issuer) -> Json:
    return {
        "issuer": issuer.name,
        "issuer_group": issuer.issuer_group or None,
        "country": issuer.country or None,
        "ratings": issuer.ratings() or None,
        "short_ratings": issuer.ratings("_short") or None,
        "cds": issuer.cds,
    }


def _volatilities(
    securities: QuerySet[Security], on: date, rules: CollateralParameters
) -> dict[int, str]:
    since = on - timedelta(days=2 * rules.volatility_days)
    prices = SecurityPrice.objects.filter(security__in=securities, date__range=(since, on))
    # One bond at a time, since the daily report covers a year of prices for every bond.
    rows = prices.order_by("security_id", "date").values_list("security", "market", "model")
    volatilities = {}
    for security, own in groupby(rows.iterator(10_000), itemgetter(0)):
        share = ewma_volatility([market or model for _, market, model in own], rules)
        if share is not None:
            volatilities[security] = share_text(min(share, Fraction(1)))
    return volatilities


def daily_volumes(
    book: Book, securities: QuerySet[Security], on: date, rules: CollateralParameters
) -> dict[int, Volume]:
    """Over the business days of each bond's own market."""
    known = SecurityVolume.objects.filter(security__in=securities, date__lte=on)
    recent = known.filter(date__gte=on - timedelta(days=2 * rules.volume_days + 14))
    traded: dict[int, dict[date, Decimal]] = defaultdict(dict)
    for security, day, volume in recent.values_list("security", "date", "volume"):
        traded[security][day] = volume
    bonds = known.values_list("security", "security__calendar", "security__currency")
    volumes = {}
    for security, own, currency, first in bonds.annotate(Min("date")):
        market = Calendar(own or MARKETS.get(currency, book.calendar.name))
        volumes[security] = traded_volume(traded[security], first, on, rules.volume_days, market)
    return volumes


def set_revoked(by: User, security: Security, revoked: bool, reason: str) -> None:
    with writing(security.book, security):
        security.revoked = revoked
        security.save(update_fields=["revoked"])
        step = "revoked" if revoked else "restored"
        text = f"{step.capitalize()} the eligibility of {security}: {reason}"
        record(security.book, by, f"security.{step}", text)
