from django.db import models

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.funds import titled
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from dmp.members.models.funds import fund_field


class Call(models.Model):
    """Money that a member must pay, or is to get back, by a value date."""

    class Kind(models.TextChoices):
        CONTRIBUTION = "contribution"
        REFUND = "refund"
        REPLENISHMENT = "replenishment"
        ASSESSMENT = "assessment"

    class State(models.TextChoices):
        CALLED = "called"
        PAID = "paid"
        UNPAID = "unpaid", "Unpaid: a debt"
        CANCELLED = "cancelled"

    OWED = (State.CALLED, State.UNPAID)

    member = models.ForeignKey(Member, models.PROTECT, related_name="calls")
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="calls")
    fund = fund_field()
    kind = models.CharField(max_length=13, choices=Kind)
    state = models.CharField(max_length=9, choices=State, default=State.CALLED)
    minor = models.BigIntegerField()
    paid = models.BigIntegerField(default=0)
    returned = models.BigIntegerField(default=0)
    called_on = models.DateField()
    due_on = models.DateField()
    reversal_reason = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["-pk"]
        constraints = [
            models.CheckConstraint(
                name="paid_within_call", condition=models.Q(paid__range=(0, models.F("minor")))
            )
        ]

    def __str__(self) -> str:
        return titled(f"{self.get_kind_display()} of {self.member.code}", self.fund)

    @property
    def book(self) -> Book:
        return self.member.book

    @property
    def reference(self) -> str:
        return str(Reference(Series.CALL, self.pk, self.book.is_drill))

    @property
    def owed(self) -> int:
        return self.minor - self.paid if self.state in self.OWED else 0
