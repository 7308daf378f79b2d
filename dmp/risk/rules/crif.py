"""Between our risk factors and those of ISDA's CRIF."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dmp.market.rules import curve_point, tenor
from dmp.risk.rules.contracts import FX

RATE, CURRENCY, EQUITY, COMMODITY = "Risk_IRCurve", "Risk_FX", "Risk_Equity", "Risk_Commodity"
INFLATION = "Risk_Inflation"
TENORS = {"2w": 14 / 365, "1m": 1 / 12, "3m": 0.25, "6m": 0.5} | {
    f"{years}y": float(years) for years in (1, 2, 3, 5, 10, 15, 20, 30)
}
# CRIF calls every term rate Libor.
TERM_RATES = {
    **{"EUR": "EURIBOR", "CZK": "PRIBOR", "DKK": "CIBOR", "HUF": "BUBOR"},
    **{"NOK": "NIBOR", "PLN": "WIBOR", "SEK": "STIBOR"},
}
SUB_CURVES = {"1M": "Libor1m", "3M": "Libor3m", "6M": "Libor6m", "1Y": "Libor12m"}
OTHER_CURVES = {"12M": "Libor12m", "PRIME": "Prime", "MUNICIPAL": "Municipal"}
# The volatility groups of currencies: regular and low. All others are high.
REGULAR = "USD EUR GBP CHF AUD NZD CAD SEK NOK DKK HKD KRW SGD TWD".split()
BUCKETS = dict.fromkeys(REGULAR, "1") | {"JPY": "2"}


class Risk(NamedTuple):
    type: str
    qualifier: str
    bucket: str = ""
    label1: str = ""
    label2: str = ""

    @property
    def product_class(self) -> str:
        return "Equity" if self.type == EQUITY else "RatesFX"


def factor_of(risk: Risk) -> tuple[str, int] | None:
    """Our factor, and the sign that the amount takes. None for a risk that we do not model.

    Our `FX USD` is dollars per unit of the fund's currency, so it falls as the dollar gains."""
    type = risk.type.casefold()
    if type not in map(str.casefold, (RATE, CURRENCY, EQUITY, COMMODITY)):
        return None
    if type in (EQUITY.casefold(), COMMODITY.casefold()):
        if not risk.qualifier:
            raise ValueError("needs a qualifier")
        return risk.qualifier, 1
    if not re.fullmatch("[A-Z]{3}", currency := risk.qualifier.upper()):
        raise ValueError(f"needs a currency as its qualifier, not {risk.qualifier!r}")
    if type == CURRENCY.casefold():
        return FX + currency, -1
    if (point := tenor(risk.label1)) is None:
        raise ValueError(f"needs a tenor such as 10y as its Label1, not {risk.label1!r}")
    return f"{_curve(currency, risk.label2.upper())} {point}", 1


def _curve(currency: str, sub_curve: str) -> str:
    if sub_curve in ("", "OIS"):
        return currency
    term = next((term for term, name in SUB_CURVES.items() if name.upper() == sub_curve), None)
    index = TERM_RATES.get(currency, "LIBOR")
    return f"{currency}.{index}.{term}" if term else f"{currency}.{sub_curve}"


def risks_of(factor: str) -> Iterator[tuple[Risk, float]]:
    """Each with the share of the sensitivity that it takes."""
    if point := curve_point(factor):
        yield from _rates(*point)
    elif factor.startswith(FX):
        yield Risk(CURRENCY, factor.removeprefix(FX)), -1
    else:
        yield Risk(EQUITY, factor, "Residual"), 1


def _rates(curve: str, years: float) -> Iterator[tuple[Risk, float]]:
    currency, *parts = re.split("[. ]", curve.upper())
    if not re.fullmatch("[A-Z]{3}", currency):
        raise ValueError(f"the curve {curve} does not start with its currency")
    if any(re.search("CPI|RPI|HICP", part) for part in parts):
        yield Risk(INFLATION, currency), 1
        return
    sub_curve = (SUB_CURVES | OTHER_CURVES).get(parts[-1], "OIS") if parts else "OIS"
    for label, share in _vertices(years):
        yield Risk(RATE, currency, BUCKETS.get(currency, "3"), label, sub_curve), share


def _vertices(years: float) -> list[tuple[str, float]]:
    """CRIF has twelve tenors. One between two of them is shared by its distance from each."""
    labels = list(TENORS)
    below = next((each for each in labels[::-1] if TENORS[each] <= years + 1e-9), labels[0])
    above = next((each for each in labels if TENORS[each] >= years - 1e-9), labels[-1])
    if below == above:
        return [(below, 1)]
    share = (years - TENORS[below]) / (TENORS[above] - TENORS[below])
    return [(below, 1 - share), (above, share)]
