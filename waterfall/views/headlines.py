"""The two figures that lead a member's home page, its statement and its liability."""

from collections.abc import Iterator

from django.urls import reverse

from dmp.members.models import Member
from dmp.web.layout import Headline
from waterfall.access import Liability


def liability_headlines(firm: Member, own: Liability, whose: str = "") -> Iterator[Headline]:
    money = firm.book.from_minor
    if own.owed:
        url = reverse("FirmPayments", args=[firm.pk])
        yield Headline(f"To pay now{whose}", money(own.owed), "Calls and invoices", "bad", url)
    url = reverse("FirmLiability", args=[firm.pk])
    yield Headline(f"Still at risk{whose}", money(own.most), "At most, in a default today", url=url)
