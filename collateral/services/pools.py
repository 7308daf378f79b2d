"""From stored holdings to calculation documents, in a fixed number of queries."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from django.db.models import OuterRef, QuerySet, Subquery

from collateral.calculations import collateral as calculate
from collateral.models import CloseLink, Holding, Security, SecurityPrice
from collateral.rulebooks import SECTION
from collateral.rules import ratings
from collateral.rules.haircuts import ewma_volatility
from collateral.rules.parameters import CollateralParameters
from dmp.books.models import Book
from dmp.core.calendar import TARGET
from dmp.core.documents import Json
from dmp.core.money import share_text
from dmp.market import quotes
from dmp.members.models import Contribution, Margin, Member
from dmp.rulebooks.services import in_force

COMBINED = ("margin", "clearing_fund")


def holdings(book: Book) -> QuerySet[Holding]:
    return Holding.objects.filter(account__member__book=book).select_related("account", "security")


class Valuer:
    """Everything that valuing needs on one day, read once."""

    def __init__(
        self,
        book: Book,
        rulebook: str = "",
        *,
        on: date | None = None,
        rules: CollateralParameters | None = None,
        also: str = "",
    ) -> None:
        self.book = book
        self.on = on or book.today()
        self.rulebook = rulebook or book.collateral_rulebook
        self.rules = rules or in_force(book, SECTION, self.rulebook)
        self.rates = quotes.rates(book, self.on)
        held = Holding.objects.filter(account__member__book=book).exclude(security=None)
        self.bonds = self._bonds(
            book.securities.filter(pk__in=held.values("security"))
            | book.securities.filter(isin=also)
        )
        self.combined: dict[str, Decimal] = defaultdict(Decimal)
        for asset, quantity in held.values_list("asset", "quantity"):
            self.combined[asset] += quantity
        self.links = list(
            CloseLink.objects.filter(member__book=book).values_list(
                "member", "issuer__name", "is_own"
            )
        )
        self.margins: dict[int, Decimal] = defaultdict(Decimal)
        for member, amount in Margin.objects.filter(group__book=book).values_list(
            "account__member", "amount"
        ):
            self.margins[member] += amount
        self.contributions = dict(
            Contribution.objects.filter(member__book=book).values_list("member", "amount")
        )

    def _bonds(self, securities: QuerySet[Security]) -> dict[str, Json]:
        latest = SecurityPrice.objects.filter(security=OuterRef("pk"), date__lte=self.on).order_by(
            "-date"
        )
        prices = {"clean_price": "market", "model_price": "model", "price_date": "date"}
        priced = securities.select_related("issuer").annotate(
            **{k: Subquery(latest.values(v)[:1]) for k, v in prices.items()}
        )
        countries = {
            each.code: max(each.ratings(), key=ratings.LONG.__getitem__, default=None)
            for each in self.book.countries.all()
        }
        volatilities = self._volatilities(securities)
        bonds = {}
        for security in priced:
            issuer = security.issuer
            facts = {
                **{key: getattr(security, key) for key in prices},
                "issuer": issuer.name,
                "issuer_group": issuer.issuer_group,
                "country": issuer.country or None,
                "country_rating": countries.get(issuer.country),
                "ratings": issuer.ratings() or None,
                "short_ratings": issuer.ratings("_short") or None,
                "cds": issuer.cds,
                "volatility": volatilities.get(security.pk),
            }
            bonds[security.isin] = security.terms() | {
                k: v for k, v in facts.items() if v is not None
            }
        return bonds

    def _volatilities(self, securities: QuerySet[Security]) -> dict[int, str]:
        if self.rules.price_haircut != "schedule":
            return {}
        since = self.on - timedelta(days=2 * self.rules.volatility_days)
        prices = SecurityPrice.objects.filter(security__in=securities, date__range=(since, self.on))
        closes = defaultdict(list)
        for security, market, model in prices.order_by("date").values_list(
            "security", "market", "model"
        ):
            closes[security].append(market or model)
        found = {
            security: ewma_volatility(series, self.rules) for security, series in closes.items()
        }
        return {
            security: share_text(min(share, Fraction(1)))
            for security, share in found.items()
            if share is not None
        }

    def entry(self, holding: Holding, quantity: Decimal | None = None) -> Json:
        size = holding.quantity if quantity is None else quantity
        if holding.asset in self.bonds:
            own = self.bonds[holding.asset] | {
                "nominal": size,
                "combined_quantity": self.combined[holding.asset],
            }
        else:
            own = {"cash": size, "currency": holding.asset}
        return {"id": str(holding), "purpose": holding.purpose, **own}

    def value(self, entries: list[Json], member: Member | None, scope: str = "member") -> Json:
        ids = [member.pk] if member else [*{*self.margins, *self.contributions}]
        links = [
            (issuer, is_own)
            for linked, issuer, is_own in self.links
            if member and linked == member.pk
        ]
        margin = sum(self.margins[id] for id in ids)
        return calculate(
            {
                "calc": "collateral",
                "rulebook": self.rulebook,
                "parameters": self.rules.as_json(),
                "currency": self.book.currency,
                "date": self.on,
                "scope": scope,
                "on_missing": "list",
                "fx": self.rates.per_euro,
                "member": next(
                    (issuer for issuer, is_own in links if is_own), member and member.name
                ),
                "close_links": [issuer for issuer, _ in links],
                "margin_requirement": 0 if scope == "clearing_fund" else margin,
                "fund_requirement": sum(self.contributions.get(id, 0) for id in ids),
                "holdings": entries,
            }
        )

    def report(self, entries: Iterable[Json], member: Member) -> Json:
        """All of a member's holdings, with the limits on its combined pool and on its fund's."""
        held = [entry for entry in entries if entry.get("nominal") or entry.get("cash")]
        combined = self.value([entry for entry in held if entry["purpose"] in COMBINED], member)
        fund = self.value(
            [entry for entry in held if entry["purpose"] == "clearing_fund"],
            member,
            "clearing_fund",
        )
        other = self.value(
            [entry for entry in held if entry["purpose"] not in COMBINED], member, "clearing_fund"
        )
        return {
            "total": self.book.money(Decimal(combined["total"]) + Decimal(other["total"])).text,
            "holdings": combined["holdings"] | other["holdings"],
            "breaches": [*_named(combined, "Member"), *_named(fund, "Clearing fund")],
            "missing": combined["missing"] + other["missing"] + self.stale_rates(held),
            "working": combined["working"][:-1] + other["working"][:-1],
        }

    def report_on_all(self, entries: Iterable[Json]) -> Json:
        result = self.value(
            [entry for entry in entries if entry["purpose"] in COMBINED], None, "all_members"
        )
        return {
            "total": result["total"],
            "holdings": {},
            "breaches": _named(result, "All members"),
            "missing": [],
        }

    def stale_rates(self, entries: list[Json]) -> list[str]:
        yesterday = TARGET.add(self.on, -1)
        days = {entry["currency"]: self.rates.dates.get(entry["currency"]) for entry in entries}
        return [
            f"the {code} rate is from {day}"
            for code, day in sorted(days.items())
            if day and day < yesterday
        ]


def _named(result: Json, pool: str) -> list[Json]:
    return [breach | {"pool": pool} for breach in result["breaches"]]
