"""Each bond's figures and haircut on one day, whoever holds it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction

from collateral.rules import haircuts
from collateral.rules.document import Holding, PoolDocument
from collateral.rules.eligibility import Examination
from collateral.rules.parameters import CollateralParameters
from collateral.rules.valuation import Measures, bond_measures, currency_mismatch, price_haircut
from dmp.core.money import SHARE_PLACES, Exact, to_decimal


@dataclass(frozen=True)
class BondLine:
    isin: str
    issuer: str
    currency: str
    maturity: date
    coupon: Decimal
    clean_price: Decimal
    is_model_price: bool
    price_date: date
    price_age: int
    accrued: Decimal
    bond_yield: Decimal
    modified_duration: Decimal
    # Only where the haircut is dynamic. The shift is before the factor.
    yield_shift: Decimal | None
    age_factor: Decimal | None
    # Only where the bond is eligible.
    price_haircut: Decimal | None
    currency_haircut: Decimal | None
    haircut: Decimal | None
    reasons: str


def bond_lines(pool: PoolDocument, rules: CollateralParameters) -> Iterator[BondLine]:
    """For the bonds that have a price and have not matured. They need no FX rate."""
    measures = bond_measures(pool, rules)
    for bond in pool.holdings:
        if bond.id in measures:
            yield _line(pool, bond, measures[bond.id], rules)


def _share(figure: Exact | float) -> Decimal:
    return to_decimal(Decimal(figure) if isinstance(figure, float) else figure, SHARE_PLACES)


def _line(
    pool: PoolDocument, bond: Holding, measures: Measures, rules: CollateralParameters
) -> BondLine:
    assert bond.maturity and bond.price
    findings = Examination(pool, bond, rules).findings()
    reasons = [finding.text for finding in findings if finding.kind == "reasons"]
    price = None if reasons else price_haircut(pool, bond, measures, rules, findings)
    mismatch = currency_mismatch(pool, bond, rules)
    priced = bond.price_date or pool.date
    age = haircuts.price_age(priced, pool.date, pool.business_days)
    is_dynamic = rules.price_haircut == "dynamic"
    return BondLine(
        isin=bond.issue,
        issuer=bond.issuer or "",
        currency=pool.currency_of(bond),
        maturity=bond.maturity,
        coupon=bond.coupon or Decimal(0),
        clean_price=bond.price,
        is_model_price=bond.clean_price is None,
        price_date=priced,
        price_age=age,
        accrued=_share(measures.accrued),
        bond_yield=_share(measures.bond_yield),
        modified_duration=_share(measures.modified_duration),
        yield_shift=rules.shift_of(bond.bond_class) if is_dynamic else None,
        age_factor=haircuts.age_factor(age, rules) if is_dynamic else None,
        price_haircut=_share(price.plus(Fraction(0))) if price else None,
        currency_haircut=_share(mismatch) if price else None,
        haircut=_share(price.plus(mismatch)) if price else None,
        reasons="; ".join(reasons),
    )
