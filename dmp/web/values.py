"""How a value reads in a page, in JSON, and in a spreadsheet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any
from urllib.parse import urlencode
from uuid import UUID

from django.db import models
from django.utils import timezone
from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from dmp.core.money import Money, share_text
from dmp.tables.writer import as_json
from dmp.wording import Deadline, Payment, Percent, Price, Simulated, moment, text

__all__ = [
    "API",
    "Badge",
    "Button",
    "Code",
    "Countdown",
    "Deadline",
    "Link",
    "Payment",
    "Percent",
    "Price",
    "cell",
    "html",
    "is_figure",
    "is_long",
    "json",
    "key_of",
    "keyed",
    "label_of",
    "moment",
    "text",
]

API = "/api/v1"
LONG_TEXT = 40


class Code(str):
    """Its code in JSON and exports, and its words on a page."""

    def __str__(self) -> str:
        return self[:1].upper() + self[1:].replace("_", " ")


class Countdown(Deadline):
    """Only the time left, for a headline. Without JavaScript it is the time of day."""


@dataclass(frozen=True)
class Link:
    text: Any
    url: str

    def __str__(self) -> str:
        return text(self.text)


@dataclass(frozen=True)
class Button:
    text: str
    url: str
    blocked: str = ""

    def __str__(self) -> str:
        return text(self.text)

    def asking(self, **query: object) -> "Button":
        """With some of its form filled in."""
        return Button(self.text, f"{self.url}?{urlencode(query)}", self.blocked)


@dataclass(frozen=True)
class Badge:
    text: str
    tone: str = "plain"
    # What `/api/v1/` goes on answering, where a page now says it better.
    released: str = ""

    def __str__(self) -> str:
        return text(self.text)


def key_of(label: str) -> str:
    """A label's API key. To reword a released label, write `old_key|New label`."""
    return re.sub(r"\W+", "_", label.partition("|")[0].replace("'", "").lower()).strip("_")


def label_of(label: str) -> str:
    return label.rpartition("|")[2]


def is_figure(value: Any) -> bool:
    return isinstance(value, Money | Decimal | int | Percent | Payment) and not isinstance(
        value, bool
    )


def is_long(value: Any) -> bool:
    """A sentence or a key, which one column of facts would break over many lines."""
    lines = value if isinstance(value, list) else [value]
    return any(len(text(each)) > LONG_TEXT for each in lines)


def _ticking(deadline: Deadline) -> SafeString:
    at, stamp = deadline.at, int(deadline.at.timestamp() * 1000)
    if isinstance(deadline, Countdown):
        until = f"until {timezone.localtime(at):%a %H:%M}"
        return format_html('<span data-deadline="{}">{}</span>', stamp, until)
    return format_html('{} <b data-deadline="{}"></b>', html(at), stamp)


def _button(button: Button) -> SafeString:
    if button.blocked:
        return format_html('<span class="blocked"><b>{}</b> {}</span>', button.text, button.blocked)
    return format_html('<a class="button" href="{}">{}</a>', button.url, button.text)


def html(value: Any) -> SafeString:
    match value:
        case Link(_, url):
            return format_html('<a href="{}">{}</a>', url, text(value))
        case Button():
            return _button(value)
        case Deadline():
            return _ticking(value)
        case date():
            return format_html('<time datetime="{}">{}</time>', value.isoformat(), text(value))
        case Decimal() if abs(value) >= 1000:
            return format_html("{}", text(Price(value)))
        case Badge(label, tone):
            return format_html('<span class="badge {}">{}</span>', tone, label)
        case Simulated():
            return format_html("{} {}", value, html(Badge("simulated")))
        case list():
            return format_html_join("", "<div>{}</div>", ((html(each),) for each in value if each))
        case models.Model() if hasattr(value, "get_absolute_url"):
            return html(Link(value, value.get_absolute_url()))
    return format_html("{}", text(value))


def json(value: Any) -> Any:
    match value:
        case (Money() as amount) | Payment(amount):
            return {"amount": amount.text, "currency": amount.currency}
        case Deadline(at):
            return at.isoformat()
        case Percent(share):
            return share_text(Fraction(share))
        case Link(_, url) | Button(_, url):
            blocked = {"blocked": value.blocked} if isinstance(value, Button) else {}
            return {"text": text(value), "url": API + url, **blocked}
        case models.Model() if hasattr(value, "get_absolute_url"):
            return json(Link(value, value.get_absolute_url()))
        case Simulated():
            return str(value)
        case Badge(released=released) if released:
            return released
        case Badge() | models.Model() | UUID():
            return text(value)
        case list():
            return [json(each) for each in value if each]
    return as_json(value)


def keyed(labelled: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """As JSON. A simulated seat's mark is a further key, such as `member_simulated`."""
    found = {}
    for key, value in labelled:
        found[key] = json(value)
        named = value.text if isinstance(value, Link) else value
        if isinstance(named, Simulated) or getattr(named, "is_simulated", False):
            found[f"{key}_simulated"] = True
    return found


def cell(value: Any) -> Any:
    match value:
        case (Money() as amount) | Payment(amount):
            return amount.amount
        case Percent(share):
            return Decimal(share_text(Fraction(share)))
        case (datetime() as at) | Deadline(at):
            return timezone.localtime(at)
        case Price():
            return Decimal(value)
        case None | int() | Decimal() | date():
            return value
        case str():
            # A code that has words for a page stays a code in an export.
            return str.__str__(value)
    return text(value)
