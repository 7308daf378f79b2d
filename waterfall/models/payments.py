from django.db import models

from auctions.models import Penalty
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.funds import titled
from dmp.core.money import Money
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from dmp.members.models.funds import fund_field
from waterfall.models.bookings import Recovery
from waterfall.models.calls import Call


class PaymentQuerySet(models.QuerySet["Payment"]):
    def standing(self) -> "PaymentQuerySet":
        return self.filter(reversed_at=None)

    def total(self) -> int:
        return self.aggregate(total=models.Sum("minor", default=0))["total"]


class Payment(models.Model):
    """Money that was recorded as received or paid out. A wrong one is reversed, and stays here."""

    class Kind(models.TextChoices):
        CALL = "call"
        INVOICE = "invoice"
        RECOVERY = "recovery"
        ESTATE = "estate", "Payment to the estate"
        PAYOUT = "payout", "Repaid gains haircut"
        SET_OFF = "set_off", "Returned assessments"
        LEAVER = "leaver", "Leaver's refund"

    book = models.ForeignKey(Book, models.PROTECT, related_name="payments")
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="payments")
    member = models.ForeignKey(Member, models.PROTECT, related_name="payments")
    kind = models.CharField(max_length=8, choices=Kind)
    minor = models.BigIntegerField(help_text="Negative where a payout is taken back.")
    contribution = models.BigIntegerField(
        default=0, help_text="What it added to the member's contribution, in minor units."
    )
    fund = fund_field(help_text="Of a call, or of a leaver's refund.")
    call = models.ForeignKey(Call, models.PROTECT, null=True, related_name="payments")
    in_arrears = models.BooleanField(default=False, help_text="The call had been declared unpaid.")
    # An invoice can be withdrawn once its payment is reversed.
    penalty = models.ForeignKey(Penalty, models.SET_NULL, null=True, related_name="payments")
    recovery = models.OneToOneField(Recovery, models.PROTECT, null=True, related_name="payment")
    recorded_at = models.DateTimeField(null=True, help_text="Empty for a sum that 0.1.0 stored.")
    last_posting = models.BigIntegerField(help_text="Where the ledger stood once it was recorded.")
    reversed_at = models.DateTimeField(null=True)
    reversal_reason = models.CharField(max_length=200, blank=True)

    objects = PaymentQuerySet.as_manager()

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        if self.kind == self.Kind.RECOVERY:
            return f"Recovery: {self.recovery}"
        other = titled(f"{self.get_kind_display()}: {self.member.code}", self.fund)
        return str(self.call or self.penalty or other)

    @property
    def reference(self) -> str:
        if paid := self.call or self.penalty:
            return paid.reference
        return str(Reference(Series.PAYMENT, self.pk, self.book.is_drill))

    @property
    def amount(self) -> Money:
        return self.book.from_minor(self.minor)

    @property
    def received(self) -> Money:
        """By the CCP. Negative if it paid."""
        if self.call:
            return -self.amount if self.call.kind == Call.Kind.REFUND else self.amount
        return self.amount if self.kind in (self.Kind.INVOICE, self.Kind.RECOVERY) else -self.amount
