"""Typed values out of FpML's elements. A bad one raises ValueError, which names it."""

import re
from datetime import date
from decimal import Decimal
from xml.etree.ElementTree import Element

from dmp.core.documents import exact_number
from dmp.core.money import number_text

# Powers of ten between FpML's fractions and our figures.
PERCENT, BASIS_POINTS = 2, 4
TERM = "1T"


def find(element: Element | None, *path: str) -> Element | None:
    """Step by step, which is many times quicker than a path with slashes."""
    for name in path:
        element = None if element is None else element.find(name)
    return element


def text(element: Element | None, *path: str) -> str | None:
    found = find(element, *path)
    return None if found is None else (found.text or "").strip() or None


def needed(element: Element, *path: str) -> Element:
    if (found := find(element, *path)) is None:
        raise ValueError(f"{element.tag} has no {'/'.join(path)}")
    return found


def reference(element: Element | None, *path: str) -> str:
    found = find(element, *path)
    return "" if found is None else found.get("href", "")


def shifted(figure: Decimal, places: int) -> Decimal:
    return Decimal(number_text(figure.scaleb(places) if places else figure))


def number(element: Element, *path: str, places: int = 0) -> Decimal:
    written = needed(element, *path).text or ""
    try:
        return shifted(exact_number(written), places)
    except ValueError as error:
        raise ValueError(f"{path[-1]}: {error}") from None


def day(element: Element, *path: str) -> date:
    written = (needed(element, *path).text or "").strip()
    try:
        return date.fromisoformat(re.sub(r"(Z|[+-]\d\d:\d\d)$", "", written))
    except ValueError:
        raise ValueError(f"{'/'.join(path)}: {written[:40]!r} is not a date") from None


def day_if_given(element: Element, name: str) -> date | None:
    return None if element.find(name) is None else day(element, name)


def period(element: Element | None, *path: str) -> str | None:
    """Years come as months, as in Eurex's layouts."""
    if (found := find(element, *path)) is None:
        return None
    count, unit = text(found, "periodMultiplier"), text(found, "period")
    if not (count and re.fullmatch(r"-?[0-9]{1,4}[DWMYT]", f"{count}{unit}")):
        raise ValueError(f"{found.tag} is not a period, such as 6 M")
    return f"{12 * int(count)}M" if unit == "Y" else f"{int(count)}{unit}"
