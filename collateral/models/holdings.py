from decimal import Decimal
from typing import get_args

from django.db import models

from collateral.models.securities import Security, as_choices
from collateral.rules.document import Purpose
from collateral.rules.result import HoldingValue, LimitBreach, PoolValue, holdings_from_json
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.money import Money, number_text
from dmp.members.models import Account, Member
from dmp.store.fields import DocumentField, ExactField

PURPOSES = get_args(Purpose)


class Holding(models.Model):
    account = models.ForeignKey(Account, models.PROTECT, related_name="collateral")
    purpose = models.CharField(max_length=16, choices=as_choices(PURPOSES), default="margin")
    asset = models.CharField(max_length=12, help_text="An ISIN, or for cash its currency.")
    security = models.ForeignKey(
        Security, models.PROTECT, null=True, blank=True, related_name="holdings"
    )
    quantity = ExactField(help_text="A nominal, or an amount of cash.")

    class Meta:
        ordering = ["account__label", "purpose", "asset"]
        unique_together = [("account", "purpose", "asset")]

    def __str__(self) -> str:
        return f"{self.account} {self.purpose} {self.asset}"

    @property
    def currency(self) -> str:
        return self.security.currency if self.security else self.asset

    @property
    def unsold(self) -> Decimal:
        return self.quantity - sum(sale.quantity for sale in self.sales.all())

    @property
    def book(self) -> Book:
        return self.account.member.book

    @property
    def case(self) -> Case | None:
        return Case.objects.filter(member=self.account.member_id).first()


class Valuation(models.Model):
    """One member's pools on one day; without a member, all members' together."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="valuations")
    member = models.ForeignKey(Member, models.PROTECT, null=True, related_name="valuations")
    date = models.DateField()
    rulebook = models.CharField(max_length=20)
    total = ExactField()
    holdings = DocumentField()
    breaches = DocumentField()
    missing = DocumentField()
    # What the limits were measured against. Release 0.1.0 kept neither.
    margin_requirement = ExactField(null=True)
    fund_requirement = ExactField(null=True)
    # Later than `date` where a past day had no record to take its holdings from.
    holdings_on = models.DateField(null=True)
    revalued_on = models.DateField(null=True)

    class Meta:
        ordering = ["-date", "member__code"]

    def __str__(self) -> str:
        return f"{self.member or 'All members'} on {self.date}"

    def valued(self, currency: str) -> dict[str, HoldingValue]:
        return holdings_from_json(self.holdings, currency)

    def breached(self, currency: str) -> list[LimitBreach]:
        return [LimitBreach.from_json(each, currency) for each in self.breaches]

    def take(self, value: PoolValue, *, with_breaches: bool = True) -> None:
        self.total, self.missing = value.total.amount, value.gaps
        self.holdings = {id: each.as_json() for id, each in value.holdings.items()}
        if with_breaches:
            self.breaches = [each.as_json() for each in value.breaches]


class CollateralSale(models.Model):
    holding = models.ForeignKey(Holding, models.PROTECT, related_name="sales")
    at = models.DateTimeField()
    quantity = ExactField()
    proceeds = ExactField(help_text="In the fund's currency, at the day's rate.")
    # The proceeds as they were paid.
    received = ExactField(null=True)
    currency = models.CharField(max_length=3, blank=True)
    # Recorded when staff had to enter proceeds in the cash ladder by hand.
    predates_ladder = models.BooleanField(default=False)
    # What the part sold was worth just before, where that was known.
    market_value = ExactField(null=True)
    haircut_value = ExactField(null=True)
    reference = models.CharField(max_length=300)
    # A sale recorded wrongly stays, and is followed by its opposite.
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{number_text(self.quantity, grouped=True)}: {self.reference}"

    @property
    def cash(self) -> Money:
        if self.received is None:
            return self.holding.book.money(self.proceeds)
        return Money.rounded(self.received, self.currency)
