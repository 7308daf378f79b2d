from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from typing import Any

from django.db import models

from dmp.audit.services import record
from dmp.books.models import Book
from dmp.cases.rulebooks import SECTION
from dmp.cases.rules.timetable import CaseParameters, holding_period_end
from dmp.core.calculations import REVISION, NamedVersion
from dmp.core.documents import Json
from dmp.core.parameters import P, Section
from dmp.members.models import Account, LiquidationGroup, Member
from dmp.store.fields import DocumentField, ExactField
from dmp.users.models import User


class Case(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="cases")
    member = models.OneToOneField(Member, models.PROTECT, related_name="default_case")
    grounds = models.TextField()
    regulator_notice = models.CharField(max_length=200)
    effective_at = models.DateTimeField()
    settled_on = models.DateField()
    porting_ends_at = models.DateTimeField()
    frozen_rules = DocumentField()
    last_posting = models.BigIntegerField(help_text="Where the ledger stood at the declaration.")

    # Not stored: see `losses.work_out_once`.
    known_losses: dict[int, Any] | None = None
    known_open: dict[int, list[int]] | None = None
    known_settled: dict[int, Any] | None = None

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Default of {self.member}"

    def get_absolute_url(self) -> str:
        return f"/cases/{self.pk}/"

    @property
    def case_id(self) -> int:
        """So that a case answers like the things that belong to one."""
        return self.pk

    def rules(self, section: Section[P]) -> P:
        frozen = self.frozen_rules[section.name]
        return section.shipped(frozen["rulebook"], frozen["parameters"])

    def document(self, calc: str, section: Section[Any] | None = None) -> Json:
        """The head of a calculation document under this case's rules."""
        rules = self.frozen_rules[section.name] if section else {}
        return {"calc": calc, "revision": REVISION, "currency": self.book.currency, **rules}

    def rulebook(self, section: str = SECTION.name) -> str:
        """The name and the version that were frozen. 0.1.0 kept no version."""
        frozen = self.frozen_rules[section]
        if named := frozen.get("rulebook_version"):
            return str(NamedVersion(**named))
        return f"{frozen['rulebook']}, version not recorded"

    @cached_property
    def timetable(self) -> CaseParameters:
        return self.rules(SECTION)

    @property
    def day(self) -> date:
        return self.timetable.local(self.effective_at).date()

    @property
    def settled_business_day(self) -> date:
        """The day whose prices the last margin call met was settled at."""
        return self.timetable.business_days.on_or_before(self.settled_on)

    def is_closed_out(self) -> bool:
        """In every group. A case without any is not."""
        return self.groups.exists() and not self.groups.still_open().exists()

    def holding_ends(self, days: int) -> datetime:
        return holding_period_end(self.effective_at, days, self.timetable)

    def record(
        self, by: User | None, action: str, text: str, *, about: models.Model | None = None
    ) -> None:
        record(self.book, by, action, text, case=self.pk, about=about or self)


class InCase(models.Model):
    case = models.ForeignKey(Case, models.PROTECT, related_name="+")

    class Meta:
        abstract = True

    @property
    def book(self) -> Book:
        return self.case.book


class CaseGroups(models.QuerySet["CaseGroup"]):
    def still_open(self) -> "CaseGroups":
        return self.filter(closed_at=None)


class CaseGroup(InCase):
    """One liquidation group of a case. Each moves at its own pace."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="groups")
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="+")
    closed_at = models.DateTimeField(null=True)
    # Fixed at closing: each account's market loss, in minor units.
    market_losses = DocumentField(default=dict)
    # What else closing fixed, and what reopening needs. See `rules.closing`.
    closing = DocumentField(default=dict)

    objects = CaseGroups.as_manager()

    class Meta:
        ordering = ["group__code"]
        unique_together = [("case", "group")]

    def __str__(self) -> str:
        return self.group.code

    def get_absolute_url(self) -> str:
        return f"/portfolios/{self.pk}/"

    @property
    def holding_days(self) -> int:
        """The longest among the splits that the defaulter held. Hedges do not lengthen it."""
        group = self.group
        if not (splits := dict(group.splits.values_list("name", "holding_days"))):
            return group.holding_days
        own = self.case.member.accounts.exclude(kind=Account.Kind.LIQUIDATION)
        held = own.filter(positions__instrument__group=group).order_by()
        names = held.values_list("positions__instrument__split", flat=True).distinct()
        days = [splits.get(name, group.holding_days) for name in names]
        return max(days, default=group.holding_days)

    @property
    def holding_ends(self) -> datetime:
        return self.case.holding_ends(self.holding_days)


class InGroup(models.Model):
    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="+")

    class Meta:
        abstract = True

    @property
    def case(self) -> Case:
        return self.portfolio.case

    @property
    def case_id(self) -> int:
        return self.portfolio.case_id

    @property
    def book(self) -> Book:
        return self.case.book


class CaseAccounts(models.QuerySet["CaseAccount"]):
    def awaiting_porting(self) -> "CaseAccounts":
        return self.filter(status=CaseAccount.Status.AWAITING)

    def liquidating(self) -> "CaseAccounts":
        return self.filter(status=CaseAccount.Status.LIQUIDATING)


class CaseAccount(InCase):
    """One of the defaulter's accounts, and where its porting stands."""

    class Status(models.TextChoices):
        AWAITING = "awaiting", "Awaiting porting"
        PORTED = "ported"
        LIQUIDATING = "liquidating", "To be liquidated"

    case = models.ForeignKey(Case, models.PROTECT, related_name="accounts")
    account = models.OneToOneField(Account, models.PROTECT, related_name="in_default")
    status = models.CharField(max_length=11, choices=Status)
    # Trades up to this id were made before it joined the liquidation, and moved none of it.
    joined_after_trade = models.BigIntegerField(default=0)
    replacement = models.ForeignKey(Member, models.PROTECT, null=True, related_name="+")
    accepted_at = models.DateTimeField(null=True)
    cover = ExactField(default=0)
    ported_to = models.ForeignKey(Account, models.PROTECT, null=True, related_name="+")
    # A liquidated client account's outcome, once the waterfall is booked.
    loss = ExactField(null=True)
    surplus = ExactField(default=0)
    returned = ExactField(default=0)

    objects = CaseAccounts.as_manager()

    class Meta:
        ordering = ["account__label"]

    def __str__(self) -> str:
        return self.account.label

    def get_absolute_url(self) -> str:
        return f"/porting/{self.pk}/"

    @property
    def still_to_return(self) -> Decimal:
        """Negative if a later booking found a larger loss."""
        return self.surplus - self.returned


class FrozenMargin(InCase):
    case = models.ForeignKey(Case, models.PROTECT, related_name="margins")
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, related_name="+")
    cluster = models.CharField(max_length=64, blank=True)
    amount = ExactField()
    as_of = models.DateField(null=True)

    def __str__(self) -> str:
        return f"{self.account} in {self.group}"


class StepOwner(InCase):
    """Who sees to a next step. Steps are not stored, so it is known by `Step.key`."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="step_owners")
    step = models.CharField(max_length=16)
    owner = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        unique_together = [("case", "step")]

    def __str__(self) -> str:
        return str(self.owner)


class CalculationRun(InCase):
    """A calculation document and its result, as the case used them."""

    case = models.ForeignKey(Case, models.PROTECT, related_name="calculations")
    kind = models.CharField(max_length=20)
    title = models.CharField(max_length=200)
    at = models.DateTimeField()
    input = DocumentField()
    result = DocumentField()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return f"/calculations/{self.pk}/"
