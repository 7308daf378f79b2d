from functools import cached_property
from typing import Any

from django.db import models

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.models.case import InCase
from dmp.core.funds import titled
from dmp.ledger import accounts
from dmp.members.models import Member, PaidIn
from dmp.members.models.funds import check_fund, fund_field, main_funds_own
from dmp.store.fields import DocumentField
from waterfall.models.calls import Call as Call
from waterfall.rules.fund import FundSize
from waterfall.rules.sources import LONGEST_NAME, source_title
from waterfall.rules.stress_model import StressOutcome


class OwnResource(PaidIn):
    book = models.ForeignKey(Book, models.PROTECT, related_name="own_resources")
    source = models.CharField(max_length=LONGEST_NAME)

    class Meta:
        unique_together = [("book", "source", "fund")]

    def __str__(self) -> str:
        return titled(source_title(self.source), self.fund)

    def held_in(self) -> tuple[Book, accounts.Account]:
        return self.book, accounts.fenced(accounts.OWN_RESOURCES, self.source, self.fund)

    def clean(self) -> None:
        if self.book_id:
            self.book.validate_amount(self.amount)
            check_fund(self.book, self.fund)


class UnfinishedStressImport(models.Model):
    """Results from this id on belong to an import that is under way, or was killed."""

    first_id = models.BigIntegerField()

    def __str__(self) -> str:
        return f"stress results from {self.first_id}"


class FinishedResults(models.Manager["StressResult"]):
    def get_queryset(self) -> models.QuerySet["StressResult"]:
        hiding = UnfinishedStressImport.objects.filter(first_id__lte=models.OuterRef("pk"))
        return super().get_queryset().exclude(models.Exists(hiding))


class StressResult(models.Model):
    member = models.ForeignKey(Member, models.CASCADE, related_name="+", db_index=False)
    date = models.DateField()
    scenario = models.CharField(max_length=64)
    account = models.CharField(max_length=64)
    kind = models.CharField(max_length=12)
    risk = models.BigIntegerField(help_text="Stress loss less initial margin, in minor units.")
    fund = fund_field()

    objects = FinishedResults()

    class Meta:
        unique_together = [("date", "scenario", "member", "account", "fund")]

    def __str__(self) -> str:
        return f"{self.scenario} on {self.date}"


class StressRuns(models.QuerySet["StressRun"]):
    def counting(self) -> "StressRuns":
        """Finished, and not discarded."""
        return self.filter(refusal="").exclude(result={})


class StressRun(models.Model):
    """The CCP's own stress test of one fund's groups, on one day's positions."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="stress_runs")
    fund = fund_field()
    date = models.DateField()
    result = DocumentField(default=dict)
    refusal = models.TextField(blank=True)

    objects = StressRuns.as_manager()

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return titled(f"Stress run {self.pk}, on {self.date}", self.fund)

    def get_absolute_url(self) -> str:
        return f"/stress-runs/{self.pk}/"

    @cached_property
    def outcome(self) -> StressOutcome:
        """Once it has finished."""
        return StressOutcome.read(self.result, self.book.currency)


class Sizing(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="sizings")
    fund = fund_field()
    start = models.DateField()
    end = models.DateField()
    requested_on = models.DateField()
    result = DocumentField(default=dict)
    refusal = models.TextField(blank=True)
    published_on = models.DateField(null=True)
    # Where the stress model stood in: its runs, and the sentences that say so and what it missed.
    stress_runs = models.ManyToManyField(StressRun, related_name="sizings")
    model_notes = DocumentField(default=list)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return titled(f"Fund sizing {self.pk}, on {self.start} to {self.end}", self.fund)

    def get_absolute_url(self) -> str:
        return f"/sizings/{self.pk}/"

    @cached_property
    def outcome(self) -> FundSize:
        """Once it has finished."""
        return FundSize.read(self.result, self.book.currency)


class Leaver(models.Model):
    member = models.OneToOneField(Member, models.PROTECT, related_name="leaver")
    resigned_on = models.DateField()
    flat_on = models.DateField(null=True)

    def __str__(self) -> str:
        return str(self.member)

    def save(self, *args: Any, **options: Any) -> None:
        super().save(*args, **options)
        Member.objects.filter(pk=self.member_id).update(left_on=self.flat_on)


class FundRecord(models.Model):
    """A fund as a default found it. Amounts are in minor units, by member's code."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="fund_records")
    fund = fund_field()
    # The codes of its groups, where the CCP had several funds.
    groups = DocumentField(default=list)
    # At the declaration, before any use. Every clearing member of that moment is a key.
    required = DocumentField(default=dict)
    # What a member pays in above this is for later defaults.
    at_risk = DocumentField(default=dict)
    # By how much contributions were lowered between the declaration and the first booking.
    withdrawn = DocumentField(default=dict)
    # What earlier defaults had taken, or were expected to, at this one's first booking.
    taken_before = DocumentField(default=dict)
    # A booking has called replenishment, and staff have not reminded the members of it.
    can_remind = models.BooleanField(default=False)

    class Meta:
        unique_together = [("case", "fund")]

    def __str__(self) -> str:
        return f"The fund at the {self.case}"


class Measure(InCase):
    """Higher dedicated resources and margins at stress parameters, for at least this long."""

    case = models.ForeignKey(
        Case, models.PROTECT, related_name="measures", related_query_name="measure"
    )
    fund = fund_field()
    start = models.DateField()
    end = models.DateField()
    reason = models.CharField(max_length=200)
    # On top of the fund's usual dedicated amount, in minor units.
    dedicated_increase = models.BigIntegerField(default=0)

    class Meta:
        unique_together = [("case", "fund")]

    def __str__(self) -> str:
        return self.reason

    def get_absolute_url(self) -> str:
        return f"/measures/{self.pk}/"


# In 0.1.0 a case had at most one.
Case.add_to_class("measure", main_funds_own("measures"))
