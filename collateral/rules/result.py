"""A pool's valuation, as frozen values that serialise to the calculation's result."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Self

from collateral.rules.document import PoolDocument, Purpose
from collateral.rules.haircuts import PriceHaircut
from collateral.rules.limits import Breach, LimitCheck
from collateral.rules.parameters import CollateralParameters
from collateral.rules.valuation import Valued, stale_data, value_holdings
from collateral.rules.working import in_words
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem
from dmp.core.money import Money, number_text, share_text


@dataclass(frozen=True)
class Haircut:
    share: Fraction
    price_parts: Mapping[str, Fraction]
    decided_by: str
    currency: Fraction

    @classmethod
    def of(cls, price: PriceHaircut, currency: Fraction) -> Self:
        return cls(price.plus(currency), price.parts, price.decided_by, currency)

    def as_json(self) -> Json:
        parts = {**self.price_parts, "currency": self.currency}
        return {
            "haircut": share_text(self.share),
            "haircut_parts": {name: share_text(share) for name, share in parts.items()},
            "decided_by": self.decided_by,
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        parts = {name: Fraction(share) for name, share in stored["haircut_parts"].items()}
        currency = parts.pop("currency")
        return cls(Fraction(stored["haircut"]), parts, stored["decided_by"], currency)


@dataclass(frozen=True)
class BondFigures:
    bond_yield: Fraction
    modified_duration: Fraction
    accrued: Fraction  # per 100

    def as_json(self) -> Json:
        return {
            "yield": share_text(self.bond_yield),
            "modified_duration": share_text(self.modified_duration),
            "accrued": share_text(self.accrued),
        }

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(*(Fraction(stored[key]) for key in ("yield", "modified_duration", "accrued")))


@dataclass(frozen=True)
class HoldingValue:
    account: str | None
    purpose: Purpose
    currency: str
    quantity: Decimal | None
    price: Decimal | None
    # In the reporting currency. None for want of a price or a rate.
    value: Money | None
    market_value: Money | None
    haircut: Haircut | None
    figures: BondFigures | None
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    unchecked: tuple[str, ...]
    missing: tuple[str, ...]
    stale: tuple[str, ...]

    @property
    def eligible(self) -> bool:
        return not self.reasons

    def as_json(self) -> Json:
        given = {"quantity": self.quantity, "price": self.price}
        return {
            "reasons": list(self.reasons),
            "warnings": list(self.warnings),
            "unchecked": list(self.unchecked),
            "account": self.account,
            "purpose": self.purpose,
            "currency": self.currency,
            **{name: number_text(figure) for name, figure in given.items() if figure is not None},
            "eligible": self.eligible,
            "missing": list(self.missing),
            "stale": list(self.stale),
            "value": None if self.value is None else self.value.text,
            "market_value": None if self.market_value is None else self.market_value.text,
            **(self.haircut.as_json() if self.haircut else {}),
            **(self.figures.as_json() if self.figures else {}),
        }

    @classmethod
    def from_json(cls, stored: Json, reporting: str) -> Self:
        def number(key: str) -> Decimal | None:
            return None if stored.get(key) is None else Decimal(stored[key])

        def money(key: str) -> Money | None:
            return None if (amount := number(key)) is None else Money.rounded(amount, reporting)

        return cls(
            account=stored["account"],
            purpose=stored["purpose"],
            currency=stored["currency"],
            quantity=number("quantity"),
            price=number("price"),
            value=money("value"),
            market_value=money("market_value"),
            haircut=Haircut.from_json(stored) if "haircut" in stored else None,
            figures=BondFigures.from_json(stored) if "yield" in stored else None,
            reasons=tuple(stored["reasons"]),
            warnings=tuple(stored["warnings"]),
            unchecked=tuple(stored["unchecked"]),
            missing=tuple(stored["missing"]),
            stale=tuple(stored["stale"]),
        )


@dataclass(frozen=True)
class LimitBreach:
    kind: str
    key: str
    amount: Money
    limit: Money
    excess: Money
    cure_cash: Money
    by_substitution: bool
    # Whose pool it is, in a report that covers several.
    pool: str = ""

    def as_json(self) -> Json:
        return {
            "kind": self.kind,
            "key": self.key,
            "amount": self.amount.text,
            "limit": self.limit.text,
            "excess": self.excess.text,
            "cure_cash": self.cure_cash.text,
            "cure": "substitute" if self.by_substitution else "deposit",
            **({"pool": self.pool} if self.pool else {}),
        }

    @classmethod
    def from_json(cls, stored: Json, reporting: str) -> Self:
        amount, limit, excess, cure_cash = (
            Money.rounded(Decimal(stored[key]), reporting)
            for key in ("amount", "limit", "excess", "cure_cash")
        )
        cure = (cure_cash, stored["cure"] == "substitute")
        return cls(
            stored["kind"], stored["key"], amount, limit, excess, *cure, stored.get("pool", "")
        )


@dataclass(frozen=True)
class PoolValue:
    total: Money
    holdings: Mapping[str, HoldingValue]
    breaches: tuple[LimitBreach, ...]
    working: tuple[str, ...]

    @property
    def missing(self) -> list[str]:
        return [f"{id}: {cause}" for id, each in self.holdings.items() for cause in each.missing]

    @property
    def stale(self) -> list[str]:
        return [f"{id}: {text}" for id, each in self.holdings.items() for text in each.stale]

    @property
    def gaps(self) -> list[str]:
        return self.missing + self.stale

    def as_json(self) -> Json:
        unchecked = {name for each in self.holdings.values() for name in each.unchecked}
        return {
            "total": self.total.text,
            "holdings": {id: each.as_json() for id, each in self.holdings.items()},
            "breaches": [each.as_json() for each in self.breaches],
            "missing": self.missing,
            "stale": self.stale,
            "unchecked": sorted(unchecked),
            "working": list(self.working),
        }

    @classmethod
    def from_json(cls, stored: Json, reporting: str) -> Self:
        return cls(
            Money.rounded(Decimal(stored["total"]), reporting),
            holdings_from_json(stored["holdings"], reporting),
            tuple(LimitBreach.from_json(each, reporting) for each in stored["breaches"]),
            tuple(stored["working"]),
        )


def holdings_from_json(stored: Json, reporting: str) -> dict[str, HoldingValue]:
    return {id: HoldingValue.from_json(each, reporting) for id, each in stored.items()}


def value_pool(pool: PoolDocument, rules: CollateralParameters) -> PoolValue:
    valued = value_holdings(pool, rules)
    missing = [
        Problem(f"holdings[{index}].{field}", f"{each.holding.id}: {cause}")
        for index, each in enumerate(valued)
        for field, cause in each.missing.items()
    ]
    if missing and pool.on_missing == "refuse":
        raise Invalid(missing)
    limits = LimitCheck(pool, valued, rules)
    breaches = tuple(_breach(pool, breach) for breach in limits.breaches())
    holdings = {
        each.holding.id: _holding(pool, each, limits.unchecked[each.holding.id]) for each in valued
    }
    total = Money.total((each.value for each in valued), pool.currency)
    working = (*(in_words(pool, each, rules) for each in valued), f"The pool is worth {total}.")
    return PoolValue(total, holdings, breaches, working)


def pool_result(pool: PoolDocument, rules: CollateralParameters) -> Json:
    return value_pool(pool, rules).as_json()


def _holding(pool: PoolDocument, valued: Valued, unchecked_limits: set[str]) -> HoldingValue:
    holding, market, measures = valued.holding, valued.market_value, valued.measures
    counts = valued.eligible and not valued.missing
    figures = measures and (measures.bond_yield, measures.modified_duration, measures.accrued)
    return HoldingValue(
        account=holding.account,
        purpose=pool.purpose_of(holding),
        currency=pool.currency_of(holding),
        quantity=holding.quantity,
        price=holding.price,
        value=None if valued.missing else valued.value,
        market_value=None if market is None else Money.rounded(market, pool.currency),
        haircut=Haircut.of(valued.price_haircut, valued.currency_haircut) if counts else None,
        figures=BondFigures(*map(Fraction, figures)) if figures else None,
        reasons=valued.said("reasons"),
        warnings=valued.said("warnings"),
        unchecked=tuple(sorted({*valued.said("unchecked"), *unchecked_limits})),
        missing=tuple(valued.missing.values()),
        stale=tuple(stale_data(pool, holding)),
    )


def _breach(pool: PoolDocument, breach: Breach) -> LimitBreach:
    return LimitBreach(
        kind=breach.kind,
        key=breach.key,
        amount=Money.rounded(breach.amount, pool.currency),
        limit=Money.rounded(breach.limit, pool.currency),
        excess=Money.rounded(breach.amount - breach.limit, pool.currency),
        cure_cash=pool.money(ceil(breach.cure_cash / pool.money(1).fraction)),
        by_substitution=breach.by_substitution,
    )
