"""What a valuation needs of the rulebook. A misspelt code would silently match nothing."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from collateral.rules import ratings
from collateral.rules.document import Purpose
from collateral.rules.eligibility import FEATURES
from collateral.rules.parameters import CollateralParameters
from dmp.core.money import check_currency
from dmp.core.workable import Finding, caution, rising


def collateral_findings(rules: CollateralParameters, currency: str) -> Iterator[Finding]:
    yield from rising("schedule_years", rules.schedule_years)
    yield from rising("bottom_years", rules.bottom_years)
    yield from _currencies("currency_haircuts", rules.currency_haircuts)
    yield from _currencies("cash_currencies", _listed(rules.cash_currencies))
    yield from _countries("countries", _listed(rules.countries))
    yield from _countries("core_countries", rules.core_countries)
    yield from _grades(rules)
    for feature in rules.barred_features:
        if feature not in FEATURES:
            yield Finding("barred_features", f"{feature!r} is not one of {', '.join(FEATURES)}")
    if max([rules.yield_shift or 0, *rules.yield_shifts.values()]) >= 1:
        name = "yield_shift" if (rules.yield_shift or 0) >= 1 else "yield_shifts"
        yield Finding(name, "is a share, and must be below 1: write 0.01 for 1%")
    cash = rules.cash_currencies
    if cash is not None and currency not in cash.get("margin", ()):
        yield caution("cash_currencies", f"Margin held as {currency} cash counts for nothing.")
    against = rules.currency_haircuts_against
    if currency != against:
        yield caution(
            "currency_haircuts",
            f"They are measured against {against}, and are applied against {currency} as they are.",
        )


def _grades(rules: CollateralParameters) -> Iterator[Finding]:
    for name, grades in (
        ("least_rating", [rules.least_rating]),
        ("least_short_rating", [rules.least_short_rating]),
        ("concentration_free_rating", [rules.concentration_free_rating]),
        ("bottom_by_rating", list(rules.bottom_by_rating)),
    ):
        if any(grade in ("", *ratings.UNRATED) for grade in grades):
            yield Finding(name, "needs a grade of the agencies' scale, such as A-")


def _listed(by_purpose: Mapping[Purpose, list[str]] | None) -> list[str]:
    return sorted(set(chain.from_iterable((by_purpose or {}).values())))


def _currencies(name: str, codes: Iterable[str]) -> Iterator[Finding]:
    for code in codes:
        try:
            check_currency(code)
        except ValueError as error:
            yield Finding(name, str(error))


def _countries(name: str, codes: Iterable[str]) -> Iterator[Finding]:
    for code in codes:
        if not re.fullmatch("[A-Z]{2}", code):
            yield Finding(name, f"{code!r} is not a country's two capital letters, such as DE")
