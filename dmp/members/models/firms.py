from datetime import date, datetime
from typing import Any, Self

from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models
from stdnum import lei

from dmp.books.models import Book
from dmp.members.models.funds import main_funds_own
from dmp.members.models.groups import LiquidationGroup
from dmp.members.models.spelling import check_spelling
from dmp.users.models import User
from dmp.wording import Simulated, marks_seats

NO_SLASH = RegexValidator(r"[/\n]", "A code cannot hold a slash.", inverse_match=True)


def validate_lei(code: str) -> None:
    if len(code) != 20 or not lei.is_valid(code):
        raise ValidationError("This is not a valid LEI: check its length and check digits.")


class MemberQuerySet(models.QuerySet["Member"]):
    def active(self) -> "MemberQuerySet":
        """Not in default. A member that has left is among them: it may still owe, or be owed."""
        return self.filter(suspended_at=None)

    def current(self) -> "MemberQuerySet":
        """Neither in default nor gone: the firms that the CCP can oblige, and trade with."""
        return self.active().filter(left_on=None)

    def liable_on(self, day: date) -> "MemberQuerySet":
        """A leaver answers for defaults up to the day on which it left."""
        return self.exclude(left_on__lt=day)

    def clearing(self) -> "MemberQuerySet":
        return self.exclude(type__in=[Member.Type.CLIENT, Member.Type.AGENT])

    def marked_codes(self) -> dict[str, str]:
        """For a table whose codes come from a calculation."""
        return {each.code: each.code for each in self.only("book", "code", "is_simulated")}


class Member(models.Model):
    """A firm that the CCP deals with: a clearing member, or one that bids beside them."""

    class Type(models.TextChoices):
        GENERAL = "general", "General clearing member"
        INDIVIDUAL = "individual", "Individual clearing member"
        DIRECT = "direct", "ISA Direct member"
        CLIENT = "client", "Client"
        AGENT = "agent", "Agent that does not clear"

    book = models.ForeignKey(Book, models.PROTECT, related_name="members")
    code = models.CharField(max_length=64, validators=[NO_SLASH])
    name = models.CharField(max_length=200)
    lei = models.CharField("LEI", max_length=20, blank=True, validators=[validate_lei])
    type = models.CharField(max_length=10, choices=Type, default=Type.GENERAL)
    corporate_group = models.CharField(max_length=200, blank=True)
    bids_need_approval = models.BooleanField(default=False, editable=False)
    contacts_confirmed_on = models.DateField(null=True, blank=True, editable=False)
    suspended_at = models.DateTimeField(null=True, blank=True, editable=False)
    # The day from which it has both resigned and been flat.
    left_on = models.DateField(null=True, blank=True, editable=False)
    # Only in a drill: a simulated person acts for it, or did until its own people came in.
    is_simulated = models.BooleanField(default=False, db_default=False, editable=False)
    taken_over_at = models.DateTimeField(null=True, blank=True, editable=False)

    objects = MemberQuerySet.as_manager()

    class Meta:
        ordering = ["code"]
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        mark = ", simulated" if self.is_simulated and marks_seats.get() else ""
        return f"{self.code} ({self.name}{mark})"

    def get_absolute_url(self) -> str:
        return f"/firms/{self.pk}/"

    @classmethod
    def from_db(cls, *row: Any, **options: Any) -> Self:
        """A simulated seat's code and name carry their mark to every page that shows them."""
        firm = super().from_db(*row, **options)
        if (loaded := vars(firm)).get("is_simulated"):
            loaded |= {key: Simulated(loaded[key]) for key in ("code", "name") if key in loaded}
        return firm

    def was_simulated(self, at: datetime) -> bool:
        return self.is_simulated or (self.taken_over_at is not None and at <= self.taken_over_at)

    @property
    def is_clearing(self) -> bool:
        return self.type not in (self.Type.CLIENT, self.Type.AGENT)

    contribution = main_funds_own("contributions")

    def clean(self) -> None:
        for field in ("code", "corporate_group"):
            check_spelling(self, field, Member.objects.filter(book=self.book_id))
        paid_in = Member.objects.filter(pk=self.pk).values_list("contribution__amount", flat=True)
        if not self.is_clearing and any(paid_in):
            raise ValidationError({"type": "A firm clears for as long as it has a contribution."})

    def trading_account(self, via: "Member | None" = None) -> "Account":
        """Where the trades go that this firm makes with the CCP, by itself or via a member."""
        if via is None and not self.is_clearing:
            via = self._clearer()
        if via is None:
            own = self.accounts.filter(kind=Account.Kind.HOUSE).first()
            return own or self.accounts.create(code="HOUSE")
        return self.client_accounts.filter(member=via).first() or via.accounts.create(
            code=f"{self.code[:50]}-{self.pk}", kind=Account.Kind.INDIVIDUAL, client=self
        )

    def _clearer(self) -> "Member | None":
        forms = self.mandates.exclude(kind__in=Appointment.AGENTS)
        ties = (forms, self.client_accounts.all())
        current = Member.objects.current()
        tie = next((t for each in ties for t in each.filter(member__in=current)), None)
        return tie.member if tie else None


class Account(models.Model):
    class Kind(models.TextChoices):
        HOUSE = "house"
        INDIVIDUAL = "individual", "Individually segregated client"
        OMNIBUS = "omnibus", "Omnibus client"
        LIQUIDATION = "liquidation", "The CCP's own trades in a default"

    member = models.ForeignKey(Member, models.PROTECT, related_name="accounts")
    code = models.CharField(max_length=64, validators=[NO_SLASH])
    label = models.CharField(max_length=140, editable=False, blank=True, db_index=True)
    kind = models.CharField(max_length=11, choices=Kind, default=Kind.HOUSE)
    client = models.ForeignKey(
        Member,
        models.PROTECT,
        related_name="client_accounts",
        null=True,
        blank=True,
        help_text="Empty if the clients are undisclosed.",
    )

    class Meta:
        ordering = ["label"]
        unique_together = [("member", "code")]

    def __str__(self) -> str:
        return self.label

    def save(self, *args: Any, **options: Any) -> None:
        self.label = f"{self.member.code}/{self.code}"
        super().save(*args, **options)

    @property
    def marked_label(self) -> str:
        return Simulated(self.label) if self.member.is_simulated else self.label

    @property
    def is_client(self) -> bool:
        return self.kind in (self.Kind.INDIVIDUAL, self.Kind.OMNIBUS)

    def clean(self) -> None:
        check_spelling(self, "code", Account.objects.filter(member=self.member_id))
        if self.client and not self.is_client:
            raise ValidationError({"client": "Only a client account has a client."})
        if self.kind == self.Kind.LIQUIDATION:
            raise ValidationError({"kind": "Only a default makes an account of this kind."})
        frozen = Account.objects.filter(pk=self.pk).exclude(member__suspended_at=None)
        if frozen.exclude(kind=self.kind, client=self.client).exists():
            raise ValidationError("A defaulter's account keeps its kind and its client.")


class Role(models.Model):
    class Kind(models.TextChoices):
        COORDINATOR = "coordinator", "DMP Coordinator"
        DEPUTY = "deputy", "Deputy DMP Coordinator"
        BUSINESS_MANAGER = "business_manager", "Business Manager"
        BIDDER = "bidder", "Bidder"
        MARKET_ADVISOR = "market_advisor", "Market Advisor"

    member = models.ForeignKey(Member, models.PROTECT, related_name="roles")
    user = models.ForeignKey(User, models.PROTECT, related_name="roles")
    kind = models.CharField(max_length=16, choices=Kind)
    group = models.ForeignKey(
        LiquidationGroup, models.PROTECT, null=True, blank=True, help_text="Empty for every group."
    )
    phone = models.CharField(max_length=40, blank=True)

    class Meta:
        ordering = ["member_id", "kind", "pk"]
        unique_together = [("member", "user", "kind", "group")]

    def __str__(self) -> str:
        scope = f" in {self.group}" if self.group else ""
        return f"{self.user} as {self.get_kind_display()} of {self.member.code}{scope}"

    def delete(self, *args: Any, **options: Any) -> Any:
        """Whoever leaves a firm also leaves the drills' copies of it, however it was removed."""
        deleted = super().delete(*args, **options)
        if not self.book.is_drill:
            self._follow_into_drills()
        return deleted

    def _follow_into_drills(self) -> None:
        own = Role.objects.filter(user=self.user)
        live = own.filter(member__book=self.book)
        copies = own.filter(member__code=self.member.code).exclude(member__book=self.book)
        if not live.exists():
            own.delete()
            self.user.sign_out_everywhere()
        elif not live.filter(member=self.member).exists():
            copies.delete()
        else:
            copies.filter(kind=self.kind, group__code=self.group and self.group.code).delete()

    @property
    def book(self) -> Book:
        return self.member.book

    def clean(self) -> None:
        if self.user_id and self.user.is_staff:
            raise ValidationError({"user": "Staff and auditors cannot act for a member."})
        # The database's own constraint takes no two empty groups for equal.
        same = Role.objects.filter(member=self.member_id, user=self.user_id, kind=self.kind)
        if self.group_id is None and same.filter(group=None).exclude(pk=self.pk).exists():
            raise ValidationError("The user already has this role.")


class Appointment(models.Model):
    """A signed form by which a member lets another firm take part in auctions."""

    class Kind(models.TextChoices):
        CLIENT = "client", "Client with permission to bid"
        DIRECT_CLIENT = "direct_client", "Direct client with its own participation agreement"
        SELECTED_PARTICIPANT = "selected_participant", "Selected auction participant"
        BIDDING_AGENT = "bidding_agent", "Bidding agent"
        CLEARING_AGENT = "clearing_agent", "Clearing agent"

    AGENTS = (Kind.BIDDING_AGENT, Kind.CLEARING_AGENT)

    member = models.ForeignKey(Member, models.PROTECT, related_name="appointments")
    firm = models.ForeignKey(Member, models.PROTECT, related_name="mandates")
    kind = models.CharField(max_length=20, choices=Kind)
    group = models.ForeignKey(
        LiquidationGroup, models.PROTECT, null=True, blank=True, help_text="Empty for every group."
    )
    form_reference = models.CharField(max_length=200, help_text="Where the signed form is filed.")
    signed_on = models.DateField()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{self.firm.code} for {self.member.code}: {self.get_kind_display()}"

    def clean(self) -> None:
        if not (self.member_id and self.firm_id):
            return
        if self.signed_on and self.signed_on > self.member.book.today():
            raise ValidationError({"signed_on": "A form goes on record once it is signed."})
        if self.member == self.firm or not self.member.is_clearing:
            raise ValidationError({"member": "A clearing member appoints another firm."})
        if self.kind == self.Kind.CLEARING_AGENT and self.member.type != Member.Type.DIRECT:
            raise ValidationError({"kind": "A clearing agent acts only for an ISA Direct member."})
