"""A bond's market conventions: how its day count is spelt, and whose business days it counts."""

import re

from collateral.rules.schedules import DAY_COUNTS

# ACT/ACT ISDA, 30E/360 ISDA, 30E+/360 and ACT/365L count otherwise, and must stay refused.
# A001 and its like are the codes of ISO 15022 and ISO 20022.
_SPELLINGS = {
    "ACT/ACT": ("ACT/ACT ICMA", "ACT/ACT ISMA", "ACT/ACT Bond", "A/A", "ISMA-99", "A006"),
    "30/360": ("30/360 Bond Basis", "Bond Basis", "30/360 ISDA", "30A/360", "360/360", "A001"),
    "30E/360": (
        *("30/360 ICMA", "30/360 ISMA", "30E/360 ICMA", "30/360 European", "30S/360"),
        *("30E/360 Eurobond Basis", "Eurobond Basis", "A011"),
    ),
    "ACT/360": ("A/360", "A004"),
    "ACT/365": ("ACT/365F", "ACT/365 Fixed", "A/365", "A/365F", "A/365 Fixed", "A005"),
    "30U/360": ("30US/360", "30/360 US", "30/360 USA", "US 30/360", "30/360 SIA"),
}
# The home market of a bond in each currency, as a calendar's name.
MARKETS = {
    "AUD": "XASX",
    "CAD": "XTSE",
    "CHF": "XSWX",
    "CZK": "XPRA",
    "DKK": "XCSE",
    "EUR": "TARGET",
    "GBP": "XLON",
    "HKD": "XHKG",
    "HUF": "XBUD",
    "JPY": "XJPX",
    "NOK": "XOSL",
    "NZD": "XNZE",
    "PLN": "XWAR",
    "SEK": "XSTO",
    "SGD": "XSES",
    "USD": "XSIF",
    "ZAR": "XJSE",
}


def _bare(text: str) -> str:
    return re.sub(r"[^\w+]|_", "", text.casefold()).replace("actual", "act")


_DAY_COUNTS = {_bare(each): name for name in DAY_COUNTS for each in (name, *_SPELLINGS[name])}


def day_count_name(text: object) -> str:
    """`Actual/Actual (ICMA)` is `ACT/ACT`."""
    if isinstance(text, str) and (name := _DAY_COUNTS.get(_bare(text))):
        return name
    raise ValueError(f"{str(text)[:60]!r} is not one of {', '.join(DAY_COUNTS)}")
