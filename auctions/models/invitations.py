from uuid import uuid4

from django.db import models

from auctions.models.rounds import Auction
from auctions.rules.result import ParticipantResult
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.store.fields import ExactField
from dmp.wording import Simulated


class InvitationQuerySet(models.QuerySet["Invitation"]):
    def taking_part(self) -> "InvitationQuerySet":
        """Neither the firm nor the member that it bids for has defaulted or left."""
        return self.filter(
            firm__suspended_at=None, firm__left_on=None, via__suspended_at=None, via__left_on=None
        )

    def simulated(self) -> "InvitationQuerySet":
        """Those for which `is_simulated` holds."""
        came_later = models.Q(firm__taken_over_at__gte=models.F("auction__closes_at"))
        return self.filter(models.Q(firm__is_simulated=True) | came_later)

    def by_code(self) -> dict[str, "Invitation"]:
        return {each.code: each for each in self.select_related("firm", "via")}

    def marked_codes(self) -> dict[str, str]:
        """For a table whose participants come from the calculation."""
        return {code: code for code in self.by_code()}

    def firms(self) -> int:
        return self.order_by().values("firm").distinct().count()


class Invitation(models.Model):
    """A firm has one for itself, and one for each member that it bids for (`via`)."""

    id = models.UUIDField(primary_key=True, default=uuid4)
    auction = models.ForeignKey(Auction, models.CASCADE, related_name="invitations")
    firm = models.ForeignKey(Member, models.PROTECT, related_name="invitations")
    via = models.ForeignKey(Member, models.PROTECT, null=True, related_name="+")
    apart = models.BooleanField(
        default=False, help_text="For a member, beside another invitation of the same firm."
    )
    mandatory = models.BooleanField()
    reason = models.CharField(max_length=300)
    margin = ExactField(default=0)
    min_units = models.PositiveIntegerField(default=0)
    taken_up = models.PositiveIntegerField(default=0)
    opened_at = models.DateTimeField(null=True)
    downloaded_at = models.DateTimeField(null=True)

    objects = InvitationQuerySet.as_manager()

    class Meta:
        ordering = ["firm__code", "apart", "via__code"]
        constraints = [
            models.UniqueConstraint(
                name="one_invitation_per_firm_and_member", fields=["auction", "firm", "via"]
            ),
            models.UniqueConstraint(
                name="one_plain_invitation_per_firm",
                fields=["auction", "firm"],
                condition=models.Q(apart=False),
            ),
        ]

    def __str__(self) -> str:
        return f"{self.auction}, {self.code}" if self.apart else f"{self.auction} for {self.code}"

    def get_absolute_url(self) -> str:
        return f"/invitations/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.auction.book

    @property
    def code(self) -> str:
        """The participant's id in the auction's calculation."""
        code = (
            f"{self.firm.code} for {self.via.code}" if self.apart and self.via else self.firm.code
        )
        return Simulated(code) if self.is_simulated else code

    @property
    def is_simulated(self) -> bool:
        """In a drill: the firm's own people had no part in this round."""
        firm = self.firm
        return (
            firm.was_simulated(self.auction.closes_at) if firm.taken_over_at else firm.is_simulated
        )

    @property
    def name(self) -> str:
        return f"{self.firm}, bidding for {self.via.code}," if self.via else str(self.firm)

    @property
    def is_direct_client(self) -> bool:
        """It answers for its own minimum, and has no contribution to be juniorised."""
        return self.mandatory and not self.firm.is_clearing

    @property
    def outcome(self) -> ParticipantResult | None:
        """None before the close, and for a firm that was in default by then."""
        auction = self.auction
        return auction.outcome.participants.get(self.code) if auction.calculation_id else None

    @property
    def result(self) -> Json:
        """Released: `outcome`, as a dictionary."""
        return self.auction.result.get("participants", {}).get(self.code, {})

    @property
    def units_won(self) -> int:
        own = self.outcome if self.auction.state == Auction.State.AWARDED else None
        return own.won if own else 0


class Question(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid4)
    invitation = models.ForeignKey(Invitation, models.PROTECT, related_name="questions")
    at = models.DateTimeField()
    text = models.TextField()
    answer = models.TextField(blank=True)

    class Meta:
        ordering = ["at"]

    def __str__(self) -> str:
        return self.text

    @property
    def book(self) -> Book:
        return self.invitation.book
