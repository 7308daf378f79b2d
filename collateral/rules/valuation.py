"""What each holding is worth, before and after haircuts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

import numpy as np

from collateral.rules import haircuts
from collateral.rules.bonds import Bond, analyse
from collateral.rules.document import Holding, PoolDocument
from collateral.rules.eligibility import Examination, Finding, Kind
from collateral.rules.haircuts import PriceHaircut
from collateral.rules.parameters import CollateralParameters
from dmp.core.money import Money, percent_text
from dmp.core.words import counted


@dataclass(frozen=True)
class Measures:
    accrued: float
    bond_yield: float
    modified_duration: float
    dynamic_haircut: float


@dataclass(frozen=True)
class Valued:
    holding: Holding
    findings: list[Finding]
    value: Money
    measures: Measures | None = None
    market_value: Fraction | None = None
    missing: dict[str, str] = field(default_factory=dict)  # field: what it lacks
    price_haircut: PriceHaircut = field(default_factory=lambda: PriceHaircut({}))
    currency_haircut: Fraction = Fraction(0)
    accepted: Fraction = Fraction(1)  # of the nominal

    @property
    def eligible(self) -> bool:
        return not any(finding.kind == "reasons" for finding in self.findings)

    @property
    def haircut(self) -> Fraction:
        return self.price_haircut.plus(self.currency_haircut)

    def said(self, kind: Kind) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings if finding.kind == kind)


def conversion(pool: PoolDocument, source: str, target: str) -> Fraction | None:
    if source == target:
        return Fraction(1)
    rates = {pool.fx_base: Decimal(1), **pool.fx}
    if source in rates and target in rates:
        return Fraction(rates[target]) / Fraction(rates[source])
    return None


def stale_data(pool: PoolDocument, holding: Holding) -> Iterator[str]:
    days = {"its price": holding.price_date}
    if holding.value is None and (held := pool.currency_of(holding)) != pool.currency:
        days |= {f"the {code} rate": pool.fx_dates.get(code) for code in (held, pool.currency)}
    for what, day in days.items():
        if day and (age := haircuts.price_age(day, pool.date, pool.business_days)):
            span = counted(age, "business day")
            if pool.is_first_revision:
                span = f"{age} business day(s)"
            yield f"{what} is {span} old"


def value_holdings(pool: PoolDocument, rules: CollateralParameters) -> list[Valued]:
    measures, nominals = bond_measures(pool, rules), _pledged_by_issue(pool)
    return [
        _value(pool, each, measures.get(each.id), nominals[each.issue], rules)
        for each in pool.holdings
    ]


def _pledged_by_issue(pool: PoolDocument) -> dict[str, Fraction]:
    """By all members together, where a holding says how much that is; else in this pool."""
    nominals: dict[str, Fraction] = defaultdict(Fraction)
    for holding in pool.holdings:
        nominals[holding.issue] += Fraction(holding.nominal or 0)
    for holding in () if pool.is_first_revision else pool.holdings:
        issue = holding.issue
        nominals[issue] = max(nominals[issue], Fraction(holding.combined_quantity or 0))
    return nominals


def bond_measures(pool: PoolDocument, rules: CollateralParameters) -> dict[str, Measures]:
    priced = [
        (each, _terms(pool, each))
        for each in pool.holdings
        if each.price and each.maturity and each.maturity > pool.date
    ]
    if not priced:
        return {}
    calendar = pool.business_days
    analytics = analyse([terms for _, terms in priced], pool.date, calendar)
    dynamic = np.zeros(len(priced))
    if rules.price_haircut == "dynamic":
        shifts = [
            float(haircuts.stressed_shift(each, pool.date, rules, calendar)) for each, _ in priced
        ]
        dynamic = analytics.haircuts(np.array(shifts), rules.method)
    table = np.column_stack(
        [analytics.accrued, analytics.yields, analytics.modified_duration, dynamic]
    )
    rows = np.nan_to_num(table, nan=1.0).tolist()
    return {each.id: Measures(*row) for (each, _), row in zip(priced, rows, strict=True)}


def _terms(pool: PoolDocument, bond: Holding) -> Bond:
    assert bond.maturity is not None
    odd_first = (None, None) if bond.is_zero_coupon else (bond.first_accrual, bond.first_coupon)
    return Bond(
        bond.maturity,
        float(bond.coupon or 0),
        float(bond.price or 0),
        bond.frequency,
        bond.day_count,
        bond.ex_dividend_days,
        *odd_first,
        bond.floats,
        bond.next_reset,
        bond.roll_day,
        pool.market_of(bond),
    )


def _value(
    pool: PoolDocument,
    holding: Holding,
    measures: Measures | None,
    nominal_of_issue: Fraction,
    rules: CollateralParameters,
) -> Valued:
    findings = Examination(pool, holding, rules).findings()
    findings += [Finding("warnings", text) for text in stale_data(pool, holding)]
    if measures and holding.ex_dividend_days and pool.market_of(holding) is None:
        text = "its market's calendar is not known, so ex-dividend days follow the CCP's"
        findings.append(Finding("warnings", text))
    market, missing = _market_value(pool, holding, measures)
    nothing = pool.money(0)
    if any(finding.kind == "reasons" for finding in findings):
        return Valued(holding, findings, nothing, measures, market)
    if market is None:
        return Valued(holding, findings, nothing, measures, None, missing)
    accepted = _accepted_share(holding, nominal_of_issue, rules, findings)
    if holding.value is not None:
        return Valued(
            holding, findings, Money.rounded(market * accepted, pool.currency), None, market
        )
    price = price_haircut(pool, holding, measures, rules, findings)
    mismatch = currency_mismatch(pool, holding, rules)
    kept = max(1 - price.share - mismatch, Fraction(0))
    value = Money.rounded(market * accepted * kept, pool.currency)
    return Valued(holding, findings, value, measures, market, {}, price, mismatch, accepted)


def _market_value(
    pool: PoolDocument, holding: Holding, measures: Measures | None
) -> tuple[Fraction | None, dict[str, str]]:
    if holding.value is not None:
        return Fraction(holding.value), {}
    currency, missing = pool.currency_of(holding), {}
    rate = conversion(pool, currency, pool.currency)
    if rate is None:
        lacking = [
            code for code in (currency, pool.currency) if code not in {pool.fx_base, *pool.fx}
        ]
        missing["currency"] = f"fx has no rate for {' or '.join(lacking)}"
    if holding.is_bond and measures is None:
        missing["clean_price"] = "there is no market or model price"
    if rate is None or missing:
        return None, missing
    if measures is None:
        return Fraction(holding.cash or 0) * rate, {}
    # Float noise is rounded off, so that an accrued 1.5 cannot tip a half cent the wrong way.
    dirty = Fraction(holding.price or 0) + Fraction(f"{measures.accrued:.14f}")
    return max(Fraction(holding.nominal or 0) * dirty / 100 * rate, Fraction(0)), {}


def _accepted_share(
    holding: Holding, nominal: Fraction, rules: CollateralParameters, findings: list[Finding]
) -> Fraction:
    if rules.issue_share is None or not holding.is_bond:
        return Fraction(1)
    if holding.issue_amount is None or holding.nominal is None:
        findings.append(Finding("unchecked", "issue_amount"))
        return Fraction(1)
    most = Fraction(rules.issue_share) * Fraction(holding.issue_amount)
    if nominal <= most:
        return Fraction(1)
    text = f"nominal above {percent_text(rules.issue_share)} of the issue is not valued"
    findings.append(Finding("warnings", text))
    return most / nominal


def currency_mismatch(
    pool: PoolDocument, holding: Holding, rules: CollateralParameters
) -> Fraction:
    return Fraction(haircuts.mismatch_haircut(pool, holding, rules) or 0)


def price_haircut(
    pool: PoolDocument,
    bond: Holding,
    measures: Measures | None,
    rules: CollateralParameters,
    findings: list[Finding],
) -> PriceHaircut:
    if measures is None or bond.maturity is None:
        return PriceHaircut({})
    if bond.clean_price is None:
        findings.append(Finding("warnings", "valued at its model price"))
    if rules.price_haircut == "dynamic":
        parts: dict[str, Fraction] = {rules.method: Fraction(measures.dynamic_haircut)}
    else:
        parts = haircuts.scheduled_parts(bond, bond.maturity, pool.date, rules)
        if "historical volatility" not in parts:
            findings.append(Finding("unchecked", "volatility"))
    floor = rules.purpose_floors.get(pool.purpose_of(bond))
    return PriceHaircut({**parts, **({"purpose floor": Fraction(floor)} if floor else {})})
