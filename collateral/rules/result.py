"""A pool's valuation, as a document."""

from fractions import Fraction
from math import ceil

from collateral.rules.document import Holding, PoolDocument
from collateral.rules.limits import Breach, LimitCheck
from collateral.rules.parameters import CollateralParameters
from collateral.rules.valuation import Valued, stale_data, value_holdings
from collateral.rules.working import in_words
from dmp.core.documents import Json
from dmp.core.errors import Invalid, Problem
from dmp.core.money import Money, number_text, share_text


def pool_result(pool: PoolDocument, rules: CollateralParameters) -> Json:
    valued = value_holdings(pool, rules)
    missing = [
        Problem(f"holdings[{index}].{field}", f"{each.holding.id}: {cause}")
        for index, each in enumerate(valued)
        for field, cause in each.missing.items()
    ]
    if missing and pool.on_missing == "refuse":
        raise Invalid(missing)
    limits = LimitCheck(pool, valued, rules)
    breaches = [_breach(pool, breach) for breach in limits.breaches()]
    holdings = {
        each.holding.id: _holding(pool, each, limits.unchecked[each.holding.id]) for each in valued
    }
    total = Money.total((each.value for each in valued), pool.currency)
    return {
        "total": total.text,
        "holdings": holdings,
        "breaches": breaches,
        "missing": [problem.cause for problem in missing],
        "stale": [f"{id}: {text}" for id, each in holdings.items() for text in each["stale"]],
        "unchecked": sorted({name for each in holdings.values() for name in each["unchecked"]}),
        "working": [
            *(in_words(pool, each, rules) for each in valued),
            f"The pool is worth {total}.",
        ],
    }


def _holding(pool: PoolDocument, valued: Valued, unchecked_limits: set[str]) -> Json:
    result: Json = {
        kind: [finding.text for finding in valued.findings if finding.kind == kind]
        for kind in ("reasons", "warnings", "unchecked")
    }
    market = valued.market_value
    result |= _as_given(pool, valued.holding) | {
        "eligible": valued.eligible,
        "unchecked": sorted({*result["unchecked"], *unchecked_limits}),
        "missing": list(valued.missing.values()),
        "stale": list(stale_data(pool, valued.holding)),
        "value": None if valued.missing else valued.value.text,
        "market_value": None if market is None else Money.rounded(market, pool.currency).text,
    }
    if valued.eligible and not valued.missing:
        parts = valued.price_haircut.parts | {"currency": valued.currency_haircut}
        result |= {
            "haircut": share_text(valued.haircut),
            "haircut_parts": {name: share_text(share) for name, share in parts.items()},
            "decided_by": valued.price_haircut.decided_by,
        }
    if measures := valued.measures:
        result |= {
            "yield": share_text(Fraction(measures.bond_yield)),
            "modified_duration": share_text(Fraction(measures.modified_duration)),
            "accrued": share_text(Fraction(measures.accrued)),
        }
    return result


def _as_given(pool: PoolDocument, holding: Holding) -> Json:
    figures = {
        "quantity": holding.nominal if holding.is_bond else holding.cash,
        "price": holding.price,
    }
    return {
        "account": holding.account,
        "purpose": pool.purpose_of(holding),
        "currency": pool.currency_of(holding),
        **{name: number_text(figure) for name, figure in figures.items() if figure is not None},
    }


def _breach(pool: PoolDocument, breach: Breach) -> Json:
    amounts = {
        "amount": breach.amount,
        "limit": breach.limit,
        "excess": breach.amount - breach.limit,
    }
    return {
        "kind": breach.kind,
        "key": breach.key,
        **{name: Money.rounded(amount, pool.currency).text for name, amount in amounts.items()},
        "cure_cash": pool.money(ceil(breach.cure_cash / pool.money(1).fraction)).text,
        "cure": "substitute" if breach.by_substitution else "deposit",
    }
