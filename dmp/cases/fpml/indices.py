"""Floating rate indices, by Eurex's short names and by ISDA's."""

import re

ISDA_NAMES = {
    "BUBOR": "HUF-BUBOR-Reuters",
    "CIBOR": "DKK-CIBOR-DKNA13",
    "CIBOR2": "DKK-CIBOR2-DKNA13",
    "DESTR": "DKK-DESTR-OIS Compound",
    "EONIA": "EUR-EONIA-OIS-COMPOUND",
    "ESTR": "EUR-EuroSTR-COMPOUND",
    "EURIBOR": "EUR-EURIBOR-Reuters",
    "FEDFUNDS": "USD-Federal Funds-H.15-OIS-COMPOUND",
    "FRCPIX": "FRC-EXT-CPI",
    "HICPXT": "EUR-EXT-CPI",
    "NIBOR": "NOK-NIBOR-OIBOR",
    "PRIBOR": "CZK-PRIBOR-PRBO",
    "SARON": "CHF-SARON-OIS-COMPOUND",
    "SOFR": "USD-SOFR-COMPOUND",
    "SONIA": "GBP-SONIA-COMPOUND",
    "STIBOR": "SEK-STIBOR-SIDE",
    "TONAR": "JPY-TONA-OIS-COMPOUND",
    "WIBOR": "PLN-WIBOR-WIBO",
}
OVERNIGHT = re.compile(
    r"\bOIS\b|COMPOUND|OVERNIGHT|EONIA|E(URO)?STR|FED(ERAL )?FUNDS|SARON|SOFR|SONIA|TONA|CORRA",
    re.IGNORECASE,
)
INFLATION = re.compile(r"CPI|RPI|HICP", re.IGNORECASE)


def isda_name(index: str, currency: str) -> str:
    if index.upper() == "LIBOR":
        return f"{currency}-LIBOR-BBA"
    return ISDA_NAMES.get(index.upper(), index)


def is_overnight(index: str | None) -> bool:
    return bool(OVERNIGHT.search(index or ""))


def is_inflation(index: str | None) -> bool:
    return bool(INFLATION.search(index or ""))
