from datetime import UTC, datetime
from uuid import uuid4

from django.db import models

from auctions.models.invitations import Invitation
from auctions.models.rounds import Auction
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.users.models import User


class Channel(models.TextChoices):
    BROWSER = "browser"
    API = "api", "API"
    TELEPHONE = "telephone"


class Submission(models.Model):
    """Append-only. A firm's whole ladder, sealed; one without lines is a withdrawal."""

    auction = models.ForeignKey(Auction, models.PROTECT, related_name="submissions", db_index=False)
    invitation = models.ForeignKey(
        Invitation, models.PROTECT, related_name="submissions", db_index=False
    )
    request_id = models.CharField(max_length=64)
    version = models.PositiveIntegerField()
    received_at = models.DateTimeField()
    clock_read = models.DateTimeField(
        null=True, help_text="Only if the stamp was moved, to follow the firm's earlier bid."
    )
    user = models.ForeignKey(User, models.PROTECT, related_name="+", db_index=False)
    channel = models.CharField(max_length=9, choices=Channel)
    withdrawn = models.BooleanField()
    sealed = models.TextField()
    commitment = models.CharField(max_length=64)
    place = models.PositiveIntegerField()
    link = models.CharField(max_length=64)
    public_key = models.CharField(max_length=64)
    signature = models.CharField(max_length=128)

    # Not stored: the version that stood instead of this one when it was committed.
    overtaken_by: int | None = None
    # Not stored either: this was found again, by its request id.
    is_retry = False
    # Nor this: what was just sealed, for the sender's receipt.
    content: Json | None = None

    class Meta:
        ordering = ["received_at", "place"]
        unique_together = [("auction", "place"), ("invitation", "request_id")]

    def __str__(self) -> str:
        return f"version {self.version}"

    @property
    def entry(self) -> Json:
        """What the chain and the receipt hold of it."""
        return {
            "auction": str(self.auction_id),
            "invitation": str(self.invitation_id),
            "version": self.version,
            "received_at": self.received_at.astimezone(UTC).isoformat(),
            "commitment": self.commitment,
        }

    @property
    def receipt(self) -> Json:
        signature = {"public_key": self.public_key, "value": self.signature}
        return {"entry": self.entry, "link": self.link, "signature": signature}


class FailedBid(models.Model):
    """A bid that the platform answered with an error of its own. Both times are real time."""

    invitation = models.ForeignKey(Invitation, models.PROTECT, related_name="failed_bids")
    received_at = models.DateTimeField()
    failed_at = models.DateTimeField()

    class Meta:
        unique_together = [("invitation", "received_at")]

    def __str__(self) -> str:
        return f"failed bid {self.pk}"


class PendingBidQuerySet(models.QuerySet["PendingBid"]):
    def waiting(self) -> "PendingBidQuerySet":
        """One lapses when its auction ends, or when a later bid of the firm is received."""
        later = Submission.objects.filter(
            invitation=models.OuterRef("invitation"), version__gt=models.OuterRef("replaces")
        )
        undecided = self.filter(decided=False, invitation__auction__state=Auction.State.OPEN)
        return undecided.exclude(models.Exists(later))

    def decide(self, decision: "PendingBid.Decision", by: User, at: datetime) -> int:
        undecided = self.filter(decided=False)
        return undecided.update(decided=True, decision=decision, decided_by=by, decided_at=at)


class PendingBid(models.Model):
    """Waits for a second person: a colleague, or for a telephone bid the staff member named."""

    class Decision(models.TextChoices):
        APPROVED = "approved"
        DISCARDED = "discarded"
        REPLACED = "replaced"

    id = models.UUIDField(primary_key=True, default=uuid4)
    invitation = models.ForeignKey(Invitation, models.PROTECT, related_name="pending_bids")
    request_id = models.CharField(max_length=64)
    entered_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    entered_at = models.DateTimeField()
    approver = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    channel = models.CharField(max_length=9, choices=Channel)
    replaces = models.PositiveIntegerField()
    sealed = models.TextField()
    decided = models.BooleanField(default=False)
    # Release 0.1.0 did not keep these three.
    decision = models.CharField(max_length=9, choices=Decision, blank=True, db_default="")
    decided_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    decided_at = models.DateTimeField(null=True)

    objects = PendingBidQuerySet.as_manager()

    announcement = "This is not a bid yet: a second person must approve it before the deadline."
    is_retry = False

    class Meta:
        ordering = ["entered_at"]
        unique_together = [("invitation", "request_id")]

    def __str__(self) -> str:
        return f"Bid entered by {self.entered_by}"

    def get_absolute_url(self) -> str:
        return f"/invitations/pending/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.invitation.book
