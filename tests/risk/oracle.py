"""QuantLib's Black formula, one option at a time."""

from math import sqrt

import QuantLib as ql


def right(is_call):
    return ql.Option.Call if is_call else ql.Option.Put


def price(is_call, strike, future, volatility, years):
    return ql.blackFormula(right(is_call), strike, future, max(volatility, 0) * sqrt(years))


def implied(is_call, strike, future, premium, years):
    deviation = ql.blackFormulaImpliedStdDev(
        right(is_call), strike, future, premium, 1.0, 0.0, ql.nullDouble(), 1e-12, 1000
    )
    return deviation / sqrt(years)
