from functools import cached_property

from django.db import models

from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.cases.models.case import InCase
from dmp.core.documents import parse
from dmp.members.models import Member
from dmp.reports.rules import Content
from dmp.store.fields import DocumentField
from dmp.users.models import User


class Draft(InCase):
    """Append-only. A situation report's words and figures, fixed as it was written."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="report_drafts")
    as_at = models.DateTimeField()
    written_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    to = models.CharField(max_length=200)
    summary = models.TextField()
    document = DocumentField()
    # Of all groups, in the fund's currency. Empty if a price was missing.
    loss_minor = models.BigIntegerField(null=True)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return str(self.report) if hasattr(self, "report") else "Draft situation report"

    def get_absolute_url(self) -> str:
        return f"/situation-reports/{self.pk}/"

    @cached_property
    def content(self) -> Content:
        return parse(Content, self.document)


class Report(InCase):
    """Append-only. A draft that was approved, with the very file that is sent."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="situation_reports")
    draft = models.OneToOneField(Draft, models.PROTECT, related_name="report")
    number = models.PositiveIntegerField()
    approved_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    approved_at = models.DateTimeField()
    pdf = models.BinaryField()
    sha256 = models.CharField(max_length=64)

    class Meta:
        ordering = ["number"]
        unique_together = [("case", "number")]

    def __str__(self) -> str:
        return f"Situation report {self.number}"

    def get_absolute_url(self) -> str:
        return self.draft.get_absolute_url()


class Occasion(models.TextChoices):
    DECLARATION = "declaration", "Declaring the default"
    CCP_CAPITAL = "ccp_capital", "Using the CCP's capital"
    CONTRIBUTIONS = "contributions", "Using survivors' contributions"
    ASSESSMENTS = "assessments", "Calling assessments"
    TEAR_UP = "tear_up", "Tearing up positions"
    ALLOCATION = "allocation", "Allocating hedges or swaps"
    CASH_SETTLEMENT = "cash_settlement", "Cash settling a group"
    GAINS_HAIRCUT = "gains_haircut", "Cutting gains"
    OTHER = "other", "Another matter"


class RegulatorNotice(models.Model):
    """Append-only. It belongs to the member, because the first is given before there is a case."""

    member = models.ForeignKey(Member, models.PROTECT, related_name="regulator_notices")
    occasion = models.CharField(max_length=20, choices=Occasion)
    given_at = models.DateTimeField()
    to = models.CharField(max_length=200)
    how = models.CharField(max_length=200)
    content = models.TextField()
    recorded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    recorded_at = models.DateTimeField()

    class Meta:
        ordering = ["given_at", "pk"]

    def __str__(self) -> str:
        return f"Notice to the regulator: {self.get_occasion_display()}"

    def get_absolute_url(self) -> str:
        return f"/regulator-notices/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.member.book

    @property
    def case(self) -> Case | None:
        return getattr(self.member, "default_case", None)


class Withdrawal(models.Model):
    """Append-only. A notice that was recorded wrongly stays, and no longer counts."""

    notice = models.OneToOneField(RegulatorNotice, models.PROTECT, related_name="withdrawal")
    reason = models.CharField(max_length=200)
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    at = models.DateTimeField()

    def __str__(self) -> str:
        return self.reason


class EarlierCase(InCase):
    """A case from release 0.1.0, which could not record a notice. Only the upgrade writes this."""

    case = models.OneToOneField(Case, models.PROTECT, related_name="+")
    # The upgrade, on the clock of the case's book.
    records_begin = models.DateTimeField()

    def __str__(self) -> str:
        return str(self.case)
