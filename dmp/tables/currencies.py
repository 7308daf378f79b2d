"""Currencies as files name them: by code, by symbol, or by a subunit such as pence."""

from dmp.core.money import check_currency

# Exchanges' and data vendors' codes for a hundredth. Others are told by their small last letter.
SUBUNITS = {
    **dict.fromkeys(("GBX", "PENCE"), "GBP"),
    **dict.fromkeys(("USX", "USC"), "USD"),
    **dict.fromkeys(("EUX", "EUC"), "EUR"),
    **dict.fromkeys(("ZAC", "ZAX"), "ZAR"),
    **dict.fromkeys(("ILA", "ILX"), "ILS"),
    "KWF": "KWD",
}
PER_UNIT = {"KWD": 1000, "BHD": 1000, "JOD": 1000, "OMR": 1000}
SYMBOLS = {
    "€": ("EUR",),
    "£": ("GBP",),
    "¥": ("JPY", "CNY"),
    "$": ("USD", "AUD", "CAD", "HKD", "NZD", "SGD"),
}


def is_subunit(text: str) -> bool:
    return text.upper() in SUBUNITS or (text[:2].isupper() and text[2:].islower())


def quoted_in(text: str) -> tuple[str, int]:
    """The currency, and how many of what the text names make one: `GBp` is GBP and 100."""
    code = text.upper()
    currency = SUBUNITS.get(code) or check_currency(code)
    return currency, PER_UNIT.get(currency, 100) if is_subunit(text) else 1


def currency_or_subunit(text: str) -> str:
    """A subunit keeps its spelling, which is all that tells it from its currency."""
    currency, parts = quoted_in(text)
    return currency if parts == 1 else text


def currency_code(text: str) -> str:
    """For figures that must be in whole units."""
    currency, parts = quoted_in(text)
    if parts > 1:
        raise ValueError(f"{text} is 1/{parts} of {currency}; give the figures in {currency}")
    return currency


def parts_of(currency: str, stated: str) -> int | None:
    """How many of the stated code or symbol make one of the currency. None if it is another."""
    if stated in SYMBOLS:
        return 1 if currency in SYMBOLS[stated] else None
    named, parts = quoted_in(stated)
    return parts if named == currency else None
