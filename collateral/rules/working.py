"""How a holding came to its value, in words and figures."""

from collections.abc import Iterator
from fractions import Fraction

from collateral.rules.document import PoolDocument
from collateral.rules.haircuts import stressed_shift
from collateral.rules.parameters import CollateralParameters
from collateral.rules.valuation import Valued, conversion
from dmp.core.money import Money, number_text, percent_text, to_decimal


def in_words(pool: PoolDocument, valued: Valued, rules: CollateralParameters) -> str:
    holding = valued.holding
    if not valued.eligible:
        return f"{holding.id} counts 0: {'; '.join(valued.said('reasons'))}."
    if valued.market_value is None:
        return f"{holding.id} cannot be valued: {'; '.join(valued.missing.values())}."
    if holding.value is not None:
        return f"{holding.id} was valued elsewhere, and counts {valued.value}."
    market = Money.rounded(valued.market_value, pool.currency)
    sentences = [
        f"{holding.id}: {_held(pool, valued)} is worth {market}.",
        *_haircuts(pool, valued, rules),
        f"It counts {valued.value}.",
    ]
    return " ".join(sentences)


def _figure(number: Fraction | float) -> str:
    return number_text(to_decimal(Fraction(number), 6), grouped=True)


def _held(pool: PoolDocument, valued: Valued) -> str:
    holding = valued.holding
    currency = pool.currency_of(holding)
    words = f"{currency} {number_text(holding.nominal or holding.cash or 0, grouped=True)}"
    if valued.measures:
        price = number_text(holding.price or 0)
        words += f" nominal at {price} plus {_figure(valued.measures.accrued)} accrued"
    if currency != pool.currency and (rate := conversion(pool, pool.currency, currency)):
        words += f", at {_figure(rate)} per {pool.currency},"
    return words


def _haircuts(pool: PoolDocument, valued: Valued, rules: CollateralParameters) -> Iterator[str]:
    price = valued.price_haircut
    if valued.measures and rules.price_haircut == "dynamic":
        shift = percent_text(stressed_shift(valued.holding, pool.date, rules, pool.business_days))
        yield (
            f"Its modified duration is {_figure(valued.measures.modified_duration)}, and its "
            f"yield is shifted by {shift}, with the factor for the price's age."
        )
    if len(price.parts) > 1:
        parts = ", ".join(f"{name} {percent_text(share)}" for name, share in price.parts.items())
        yield f"The largest of these decides: {parts}."
    if price.parts:
        yield f"The price haircut is {percent_text(price.share)} ({price.decided_by})."
    if valued.currency_haircut:
        yield f"The currency haircut is {percent_text(valued.currency_haircut)}."
    if valued.accepted < 1:
        yield f"Only {percent_text(valued.accepted)} of the nominal is accepted."
