from functools import cached_property, reduce
from operator import or_
from uuid import uuid4

from django.db import models

from dmp.books.models import Book
from dmp.cases.models import CalculationRun, Case, CaseGroup, InGroup
from dmp.cases.models.case import InCase
from dmp.cases.rules.close_out_result import CloseOut
from dmp.core.documents import Json, parse
from dmp.core.funds import LONGEST_CODE, titled
from dmp.ledger.models import Posting
from dmp.members.models import Member
from dmp.members.models.funds import fund_field
from dmp.store.fields import DocumentField, ExactField
from dmp.wording import text
from waterfall.rules import sources
from waterfall.rules.funds import by_fund
from waterfall.rules.member_charge import MemberChargeDocument
from waterfall.rules.result import WaterfallResult
from waterfall.rules.segments import WaterfallDocument
from waterfall.rules.sources import Purse
from waterfall.rules.what_if import Supposed


class Run(InCase):
    """One run of the waterfall. It books nothing."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="runs")
    requested_at = models.DateTimeField()
    what_if = DocumentField(default=dict)
    close_out = models.ForeignKey(CalculationRun, models.PROTECT, null=True, related_name="+")
    calculation = models.ForeignKey(CalculationRun, models.PROTECT, null=True, related_name="+")
    refusal = models.TextField(blank=True)

    announcement = "The waterfall is running."

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{'What-if' if self.what_if else 'Waterfall'} run {self.pk}"

    def get_absolute_url(self) -> str:
        return f"/runs/{self.pk}/"

    @property
    def input(self) -> Json:
        return self.calculation.input if self.calculation else {}

    @property
    def result(self) -> Json:
        return self.calculation.result if self.calculation else {}

    @property
    def supposed(self) -> Supposed:
        return parse(Supposed, self.what_if)

    # The next four are for a run that has finished.

    @cached_property
    def terms(self) -> WaterfallDocument:
        return parse(WaterfallDocument, self.input)

    @cached_property
    def terms_by_fund(self) -> dict[str, WaterfallDocument]:
        return by_fund(self.terms)

    @cached_property
    def outcome(self) -> WaterfallResult:
        return WaterfallResult.read(self.result, self.book.currency)

    @cached_property
    def closed(self) -> CloseOut:
        assert self.close_out is not None
        return CloseOut.from_json(self.close_out.result, self.book.currency)


class Booking(InCase):
    case = models.ForeignKey(Case, models.PROTECT, related_name="bookings")
    run = models.OneToOneField(Run, models.PROTECT, related_name="booking")
    posting = models.OneToOneField(Posting, models.PROTECT, related_name="+")
    booked_at = models.DateTimeField()
    reversed_at = models.DateTimeField(null=True)
    # The members whose unpaid assessments this booking passed on to the others, as
    # `resources.debtors` gives them.
    non_payers = DocumentField(default=list)
    outdated = models.BooleanField(
        default=False, help_text="A payment that it counted is reversed."
    )

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["case"], condition=models.Q(reversed_at=None), name="one_standing_booking"
            )
        ]

    def __str__(self) -> str:
        return f"Booking of {self.run}"

    def get_absolute_url(self) -> str:
        return self.run.get_absolute_url()


class ChargeQuerySet(models.QuerySet["Charge"]):
    def out_of(self, *purses: Purse) -> "ChargeQuerySet":
        """The database's form of `sources.purse_of`."""
        Q = models.Q
        assessed = Q(source=sources.ASSESSMENTS) | Q(source__startswith=sources.ASSESSMENTS_OF)
        defaulter = Q(source__in=sources.DEFAULTER_SOURCES)
        rest = ~(assessed | defaulter | Q(source__in=sources.BEYOND_THE_LAYERS))
        tests = {
            Purse.DEFAULTER: defaulter,
            Purse.CONTRIBUTION: rest & ~Q(payer=""),
            Purse.ASSESSMENT: assessed,
            Purse.CCP: rest & Q(payer=""),
            Purse.GAINS_HAIRCUT: Q(source=sources.GAINS_HAIRCUT),
            Purse.UNCOVERED: Q(source=sources.UNCOVERED),
        }
        return self.filter(reduce(or_, (tests[each] for each in purses)))


class Charge(models.Model):
    """What one payer lost in one layer, and how much of it recoveries have repaid."""

    booking = models.ForeignKey(Booking, models.PROTECT, related_name="charges")
    fund = fund_field()
    layer = models.PositiveIntegerField()
    source = models.CharField(max_length=64)
    payer = models.CharField(
        max_length=64, blank=True, help_text="A member's code, if it is a member."
    )
    minor = models.BigIntegerField()
    repaid = models.BigIntegerField(default=0)

    objects = ChargeQuerySet.as_manager()

    class Meta:
        ordering = ["fund", "layer", "source", "payer"]
        constraints = [
            models.CheckConstraint(
                name="repaid_within_charge",
                condition=models.Q(repaid__range=(0, models.F("minor"))),
            )
        ]

    def __str__(self) -> str:
        return f"{self.source} {self.payer}"

    @property
    def outstanding(self) -> int:
        return self.minor - self.repaid

    @property
    def purse(self) -> Purse:
        return sources.purse_of(self.source, self.payer)


class Statement(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid4)
    booking = models.ForeignKey(Booking, models.PROTECT, related_name="statements")
    member = models.ForeignKey(Member, models.PROTECT, related_name="statements")
    fund = fund_field()
    document = DocumentField()

    class Meta:
        ordering = ["-booking_id", "member__code", "fund"]

    def __str__(self) -> str:
        return titled(f"Statement for {text(self.member.code)}: {self.booking.case}", self.fund)

    def get_absolute_url(self) -> str:
        return f"/statements/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.member.book

    def charges(self) -> "list[Charge]":
        return list(self.booking.charges.filter(payer=self.member.code, fund=self.fund))

    @cached_property
    def terms(self) -> MemberChargeDocument:
        return parse(MemberChargeDocument, self.document)


class RecoveryQuerySet(models.QuerySet["Recovery"]):
    def standing(self) -> "RecoveryQuerySet":
        return self.filter(payment__reversed_at=None)


class Recovery(InCase):
    case = models.ForeignKey(Case, models.PROTECT, related_name="recoveries")
    amount = ExactField()
    reason = models.CharField(max_length=300)
    first_to = models.CharField(
        max_length=LONGEST_CODE, blank=True, help_text="The fund that it repays first, if any."
    )
    received_at = models.DateTimeField()
    posting = models.ForeignKey(Posting, models.PROTECT, related_name="+")

    objects = RecoveryQuerySet.as_manager()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.reason


class Gain(InGroup):
    """What a member is owed from a group's cash settlement. An uncovered loss may cut it."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="gains")
    member = models.ForeignKey(Member, models.PROTECT, related_name="+")
    amount = ExactField()

    def __str__(self) -> str:
        return f"Gain of {self.member.code}"
