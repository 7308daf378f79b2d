"""What a CCP's own instruments offer for a defaulter's book, and what they cannot."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from statistics import median
from typing import Any

from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.market import quotes
from dmp.market.models import Instrument
from dmp.market.rules import curve_point
from dmp.members.models import LiquidationGroup, Margin
from dmp.risk.models import CurveSensitivity, Sensitivity
from drills.rules import market
from drills.rules.books import kind_of, margin_on
from drills.rules.scenario import Default
from drills.world import moves, stand_ins
from drills.world.copy import public_instruments

Type = Instrument.Type
MOST_OF_A_KIND = 4
# A contract must outlast the close-out.
DAYS_TO_EXPIRY = 14
# For each portfolio: the type of instrument that it is made of, and what the CCP then lacks.
MADE_OF = {"bonds": Type.BOND, "repo": Type.BOND, "cash market": Type.EQUITY}
LACKS = {
    "equity": "no priced contract on equities or other prices",
    "fx": "no priced contract on an exchange rate",
    "bonds": "no priced bond",
    "repo": "no priced bond in a group that takes bonds",
    "cash market": "no priced share",
}


@dataclass(frozen=True)
class Quoted:
    instrument: Instrument
    price: Decimal
    dated: date
    # Of one unit, in the fund's currency.
    risk: dict[str, float]
    risk_is_assumed: bool

    @property
    def kind(self) -> str:
        return kind_of(max(self.risk, key=lambda factor: margin_on({factor: self.risk[factor]})))


@dataclass(frozen=True)
class Part:
    """One portfolio of the book: `listed`, `swaps`, `stand-in`, or one of `MADE_OF`."""

    kind: str
    group: LiquidationGroup
    quoted: list[Quoted] = field(default_factory=list)
    currency: str = ""


@dataclass
class OwnMarket:
    """It gives the same answers for the live book as for a copy of it."""

    book: Book
    plan: Default
    start: date
    limits: list[str] = field(default_factory=list)

    @cached_property
    def member_margins(self) -> dict[str, dict[str, float]]:
        """By group and member. A firm without the licence, such as a defaulter, is left out."""
        found: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        licensed = self.book.members.current().filter(licences__isnull=False)
        stored = Margin.objects.filter(account__member__in=licensed)
        for group, member, amount in stored.values_list(
            "group__code", "account__member__code", "amount"
        ):
            found[group][member] += float(amount)
        return found

    @cached_property
    def groups(self) -> list[LiquidationGroup]:
        """The one with the most margin first."""
        margins = self.member_margins
        return sorted(self.book.groups.all(), key=lambda each: -sum(margins[each.code].values()))

    @cached_property
    def rates(self) -> dict[str, float]:
        return moves.exchange_rates(self.book)

    @cached_property
    def factors(self) -> set[str]:
        return factors_in(self.book)

    @cached_property
    def quoted(self) -> list[Quoted]:
        """Those with sensitivities of their own first, and then the nearest expiry."""
        today = self.book.today()
        priced: Any = public_instruments(self.book).exclude(type__in=Instrument.OTC)
        priced = priced.filter(currency__in=self.rates, group__isnull=False).annotate(
            price=quotes.latest_price(today), dated=quotes.latest_price(today, field="date")
        )
        usable = [each for each in priced.order_by("code") if self._is_usable(each)]
        chosen = [each for each in usable if each.type != Type.OPTION] + _near_the_money(usable)
        risks = moves.unit_risks(self.book, [each.pk for each in chosen])
        found = []
        for each in chosen:
            worth = float(each.price * each.multiplier) / self.rates[each.currency]
            risk = risks[each.pk] or moves.assumed_risk(each.type, each.currency, worth)
            if margin_on(risk):
                found.append(Quoted(each, each.price, each.dated, risk, not risks[each.pk]))
        return sorted(
            found, key=lambda q: (q.risk_is_assumed, q.instrument.terms.get("expiry", ""))
        )

    def _is_usable(self, each: Any) -> bool:
        """A flex contract or a balance in delivery would tell of the member that holds it."""
        until = self.start + timedelta(days=DAYS_TO_EXPIRY + 2 * self.plan.after_days)
        return (
            bool(each.price)
            and each.product != stand_ins.PRODUCT
            and not {"flex", "in_delivery"} & each.terms.keys()
            and each.terms.get("expiry", "9999") > until.isoformat()
        )

    def curves(self, currency: str) -> list[dict[str, float]]:
        """Each of the CCP's curves in this currency, with its factors' years."""
        found: dict[str, dict[str, float]] = defaultdict(dict)
        points = sorted((point, f) for f in self.factors if (point := curve_point(f)))
        for (name, years), factor in points:
            if name.partition(".")[0] == currency:
                found[name][factor] = years
        return list(found.values()) or [market.curve(currency, market.TENORS)]

    def _held_in(self, group: LiquidationGroup, type: str, kind: str = "") -> list[Quoted]:
        own = (q for q in self.quoted if q.instrument.group_id == group.pk)
        return [q for q in own if q.instrument.type == type and kind in ("", q.kind)]

    def listed(self, group: LiquidationGroup, kind: str = "") -> Part | None:
        futures, options = (self._held_in(group, type, kind) for type in Instrument.LISTED)
        chosen = futures[:MOST_OF_A_KIND] + options[:MOST_OF_A_KIND]
        return Part("listed", group, chosen) if chosen else None

    def _swaps(self, group: LiquidationGroup, currency: str = "") -> Part | None:
        standard = public_instruments(self.book).filter(group=group, type=Type.SWAP)
        clusters = (name[:3] for name in group.margins.values_list("cluster", flat=True))
        cleared = {*standard.values_list("currency", flat=True), *clusters} & self.rates.keys()
        own = sorted(cleared or {self.book.currency}, key=lambda c: (c != self.book.currency, c))
        if group.takes != Type.SWAP or currency not in ("", *own):
            return None
        return Part("swaps", group, currency=currency or own[0])

    def _part(self, portfolio: str, group: LiquidationGroup) -> Part | None:
        if portfolio.startswith("swaps"):
            return self._swaps(group, portfolio.partition(" ")[2])
        if portfolio not in MADE_OF:
            return self.listed(group, portfolio)
        if portfolio == "repo" and group.takes != Type.BOND:
            return None
        held = self._held_in(group, MADE_OF[portfolio])
        alike = [q for q in held if q.instrument.cluster == held[0].instrument.cluster]
        most = MOST_OF_A_KIND if portfolio == "bonds" else 1
        return Part(portfolio, group, alike[:most]) if held else None

    def _whatever(self, group: LiquidationGroup) -> Part | None:
        securities = self._part("bonds", group) or self._part("cash market", group)
        return self._swaps(group) or securities or self.listed(group)

    def stand_in(self, group: LiquidationGroup) -> Part:
        self.limits.append(
            f"{group} has no priced contract, so {self.plan.name} holds a stand-in there, which "
            "moves with equities. Import positions and prices to rehearse your own contracts."
        )
        return Part("stand-in", group)

    def _asked_for(self) -> Iterator[Part]:
        by_code = {each.code: each for each in self.groups}
        for code in self.plan.groups:
            if code not in by_code:
                cause = f"{code!r} is not one of the CCP's groups: {', '.join(sorted(by_code))}"
                raise Invalid.at("defaults.groups", cause)
            yield self._whatever(by_code[code]) or self.stand_in(by_code[code])
        for portfolio in () if self.plan.groups else self.plan.portfolios:
            if part := next(filter(None, (self._part(portfolio, g) for g in self.groups)), None):
                yield part
            else:
                lack = LACKS.get(portfolio, "no group that clears them, or no FX rate for them")
                self.limits.append(f"{self.plan.name} holds no {portfolio}: the CCP has {lack}.")

    @cached_property
    def parts(self) -> list[Part]:
        if not self.groups:
            raise Invalid.at("ccp.source", "the live CCP has no liquidation group to default in")
        if parts := list({(p.kind, p.group, p.currency): p for p in self._asked_for()}.values()):
            return parts
        if part := next(filter(None, map(self._whatever, self.groups)), None):
            self.limits.append(f"{self.plan.name} defaults in {part.group} instead.")
        return [part or self.stand_in(self.groups[0])]

    @cached_property
    def clients_part(self) -> Part:
        own = (part for part in self.parts if part.kind in ("listed", "stand-in"))
        found = next(own, None) or next(filter(None, map(self.listed, self.groups)), None)
        return found or self.stand_in(self.parts[0].group)


def factors_in(book: Book) -> set[str]:
    named = (
        book.factor_levels.all(),
        Sensitivity.objects.filter(instrument__book=book),
        CurveSensitivity.objects.filter(account__member__book=book),
    )
    found = {f for rows in named for f in rows.values_list("factor", flat=True).distinct()}
    return found.union(*book.underlyings.values_list("price_factor", "volatility_factor")) - {""}


def _near_the_money(instruments: list[Any]) -> list[Any]:
    """Of each option product's first expiry, the strikes in the middle of those listed."""
    by_product = defaultdict(list)
    for each in (each for each in instruments if each.type == Type.OPTION):
        by_product[each.product].append(each)
    found = []
    for options in by_product.values():
        first = min(each.terms["expiry"] for each in options)
        strikes = {o: float(o.terms["strike"]) for o in options if o.terms["expiry"] == first}
        middle = median(strikes.values())
        found += sorted(strikes, key=lambda each: abs(strikes[each] - middle))[:MOST_OF_A_KIND]
    return found
