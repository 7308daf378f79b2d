"""How contracts and risk factors are named."""

import re
from datetime import date
from decimal import Decimal

from dmp.core.money import number_text

TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|w|m|mo|month|y|yr|year)s?", re.IGNORECASE)
YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1.0}


def contract_code(
    product: str, expiry: date, right: str, strike: Decimal | None, version: int
) -> str:
    option = f" {right} {number_text(strike or 0)}" if right else ""
    return f"{product} {expiry:%Y%m%d}{option}{f' v{version}' if version else ''}"


def tenor(text: str) -> str | None:
    """`10 Yr` is `10Y`."""
    match = TENOR.fullmatch(text.strip())
    return f"{match[1]}{match[2][0].upper()}" if match else None


def curve_point(factor: str) -> tuple[str, float] | None:
    """An interest rate factor is a curve and a tenor, such as `EUR.EURIBOR.6M 10Y`."""
    curve, _, last = factor.rpartition(" ")
    point = tenor(last)
    return (curve, float(point[:-1]) * YEARS[point[-1]]) if curve and point else None
