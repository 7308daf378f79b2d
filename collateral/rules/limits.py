"""Concentration limits. A breach is reported, and changes no value."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from collateral.rules import ratings
from collateral.rules.document import Holding, PoolDocument, Scope
from collateral.rules.parameters import CollateralParameters
from collateral.rules.valuation import Valued, conversion

# The purposes that limits by issuer group and by ISIN cover.
COMBINED = ("margin", "clearing_fund")


def _issuer(bond: Holding) -> str:
    return " ".join((bond.issuer or "").casefold().split())


@dataclass(frozen=True, order=True)
class Breach:
    kind: str
    key: str
    amount: Fraction
    limit: Fraction
    cure_cash: Fraction
    # Where no deposit can help, the cash has to take the place of bonds.
    by_substitution: bool = False


@dataclass
class LimitCheck:
    pool: PoolDocument
    valued: list[Valued]
    rules: CollateralParameters
    unchecked: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def breaches(self) -> list[Breach]:
        return sorted([*self._concentration(), *self._issuer_groups(), *self._isins()])

    @property
    def scope(self) -> Scope:
        by_purpose: Scope = "clearing_fund" if self.pool.purpose == "clearing_fund" else "member"
        return self.pool.scope or by_purpose

    @cached_property
    def _combined(self) -> list[Valued]:
        return [each for each in self.valued if self.pool.purpose_of(each.holding) in COMBINED]

    def _bonds(self) -> list[Valued]:
        return [each for each in self._combined if each.eligible and each.holding.is_bond]

    def _concentration(self) -> Iterator[Breach]:
        share, requirement = self.rules.concentration_share, self.pool.margin_requirement
        margin = [each for each in self.valued if self.pool.purpose_of(each.holding) == "margin"]
        if share is None or self.scope != "member":
            return
        sums: dict[tuple[str, str], Fraction] = defaultdict(Fraction)
        for each in margin:
            if each.eligible and each.holding.is_bond and requirement is None:
                self.unchecked[each.holding.id].add("margin_requirement")
            elif each.eligible and each.holding.is_bond:
                for key in self._concentration_keys(each.holding):
                    sums[key] += each.value.fraction
        total = sum(each.value.fraction for each in margin)
        room = total - Fraction(share) * Fraction(requirement or 0)
        for (kind, name), amount in sums.items():
            if amount > room and amount:
                yield Breach(kind, name, amount, max(room, Fraction(0)), amount - room)

    def _concentration_keys(self, bond: Holding) -> Iterator[tuple[str, str]]:
        free = ratings.LONG[self.rules.concentration_free_rating]
        issuer = _issuer(bond)
        rank = self._worst.get(("issuer", issuer), ratings.worst(bond.ratings))
        if rank is None or rank > free:
            if bond.issuer is None:
                self.unchecked[bond.id].add("issuer")
            else:
                yield "issuer", self._issuer_names[issuer]
            if self.pool.currency_of(bond) != self._home_currency:
                yield "currency", self.pool.currency_of(bond)
        if (rank := self._worst.get(("country", bond.country or ""))) is None:
            self.unchecked[bond.id].add(
                "country_rating" if self._country_rank(bond) is None else "country"
            )
        elif bond.country and rank > free:
            yield "country", bond.country

    @property
    def _home_currency(self) -> str:
        """The limit by currency is on foreign ones. The first revision knew only a euro CCP."""
        return "EUR" if self.pool.is_first_revision else self.pool.currency

    def _country_rank(self, bond: Holding) -> int | None:
        if bond.country_rating in ratings.UNRATED and not self.pool.is_first_revision:
            return ratings.UNRATED_RANK
        return ratings.LONG.get(bond.country_rating or "")

    @cached_property
    def _worst(self) -> dict[tuple[str, str], int]:
        """An issuer or a country has one rating: the worst that any holding states."""
        worst: dict[tuple[str, str], int] = {}
        for bond in (each.holding for each in self.valued):
            for key, rank in (
                (("issuer", _issuer(bond)), ratings.worst(bond.ratings)),
                (("country", bond.country or ""), self._country_rank(bond)),
            ):
                if key[1] and rank is not None:
                    worst[key] = max(rank, worst.get(key, 0))
        return worst

    @cached_property
    def _issuer_names(self) -> dict[str, str]:
        bonds = sorted((each.holding for each in self.valued), key=lambda bond: bond.issuer or "")
        return {_issuer(bond): bond.issuer or "" for bond in bonds}

    def _issuer_groups(self) -> Iterator[Breach]:
        total = sum((each.value.fraction for each in self._combined), Fraction(0))
        for group, share in self.rules.issuer_group_limits.get(self.scope, {}).items():
            held = [
                each.value.fraction for each in self._bonds() if each.holding.issuer_group == group
            ]
            amount = sum(held, Fraction(0))
            limit = Fraction(share) * total
            if amount > limit:
                cure = amount / Fraction(share) - total if share else amount
                yield Breach("issuer_group", group, amount, limit, cure, not share)

    def _isins(self) -> Iterator[Breach]:
        if self.scope not in self.rules.isin_caps:
            return
        by_isin: dict[str, list[Valued]] = defaultdict(list)
        for each in self._bonds():
            if each.holding.issuer_group in self.rules.government_groups:
                by_isin[each.holding.issue].append(each)
        for isin, held in by_isin.items():
            amount = sum((each.market_value or Fraction(0) for each in held), Fraction(0))
            broken = list(self._broken_isin_limits(held[0].holding, amount))
            if broken:
                limit, excess = min(broken)
                yield Breach("isin", isin, amount, limit, excess, by_substitution=True)

    def _broken_isin_limits(
        self, bond: Holding, amount: Fraction
    ) -> Iterator[tuple[Fraction, Fraction]]:
        caps = self.rules.isin_caps[self.scope]
        share = self.rules.isin_requirement_share
        stated = caps.core if bond.country in self.rules.core_countries else caps.standard
        if (
            rate := conversion(self.pool, self.rules.isin_caps_currency, self.pool.currency)
        ) is None:
            self.unchecked[bond.id].add("isin_limit")
        elif amount >= (cap := Fraction(stated) * rate):
            # The holding must be strictly below this cap.
            yield cap, amount - cap + self.pool.money(1).fraction
        if share is not None and (requirement := self._requirement()) is None:
            self.unchecked[bond.id].add("margin_requirement")
        elif share is not None and amount > (most := Fraction(share) * Fraction(requirement or 0)):
            yield most, amount - most

    def _requirement(self) -> Decimal | None:
        margin, fund = self.pool.margin_requirement, self.pool.fund_requirement
        if self.scope == "clearing_fund" and fund is not None:
            return fund
        return None if margin is None else margin + (fund or 0)
