"""How contracts and risk factors are named."""

import re
from datetime import date
from decimal import Decimal

from dmp.core.money import number_text

TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|w|m|mo|month|y|yr|year)s?", re.IGNORECASE)
YEARS_AND_MONTHS = re.compile(r"(\d{1,3}) ?y ?(\d{1,2}) ?m", re.IGNORECASE)
# Overnight, tomorrow to the next day and spot to the next day, with the days until each ends.
SHORT_TENORS = {"ON": 1, "TN": 2, "SN": 3}
YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1.0}


def contract_code(
    product: str, expiry: date, right: str, strike: Decimal | None, version: int
) -> str:
    option = f" {right} {number_text(strike or 0)}" if right else ""
    return f"{product} {expiry:%Y%m%d}{option}{f' v{version}' if version else ''}"


def tenor(text: str) -> str | None:
    """`10 Yr` is `10Y`, `1Y6M` is `18M`, and `O/N` is `ON`."""
    if (short := text.strip().upper().replace("/", "").replace("OVERNIGHT", "ON")) in SHORT_TENORS:
        return short
    if both := YEARS_AND_MONTHS.fullmatch(text.strip()):
        return f"{12 * int(both[1]) + int(both[2])}M"
    match = TENOR.fullmatch(text.strip())
    return f"{match[1]}{match[2][0].upper()}" if match else None


def curve_point(factor: str) -> tuple[str, float] | None:
    """An interest rate factor is a curve and a tenor, such as `EUR.EURIBOR.6M 10Y`."""
    curve, _, last = factor.rpartition(" ")
    point = tenor(last)
    if not (curve and point):
        return None
    if point in SHORT_TENORS:
        return curve, SHORT_TENORS[point] * YEARS["D"]
    return curve, float(point[:-1]) * YEARS[point[-1]]
