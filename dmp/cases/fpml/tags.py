"""FpML's elements as text. One with no value is left out."""

import re
from datetime import date
from decimal import Decimal
from xml.sax.saxutils import escape, quoteattr

from dmp.cases.fpml.elements import shifted
from dmp.core.money import number_text

PERIOD = re.compile(r"(-?[0-9]{1,4}) ?([DWMYT])")


def group(name: str, *children: str, **attributes: str) -> str:
    stated = "".join(f" {key}={quoteattr(text)}" for key, text in attributes.items())
    return f"<{name}{stated}>{''.join(children)}</{name}>"


def value(name: str, content: str | date | int | None, **attributes: str) -> str:
    return "" if content is None else group(name, escape(str(content)), **attributes)


def figure(name: str, content: Decimal | None, places: int = 0) -> str:
    return "" if content is None else value(name, number_text(shifted(content, -places)))


def link(name: str, id: str) -> str:
    return f'<{name} href="{id}"/>'


def period(name: str, text: str | None, *further: str) -> str:
    if text is None:
        return ""
    if not (found := PERIOD.fullmatch(text.upper())):
        raise ValueError(f"{text!r} is not a period, such as 6M")
    return group(name, value("periodMultiplier", found[1]), value("period", found[2]), *further)
