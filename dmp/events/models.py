from datetime import datetime
from uuid import uuid4

from django.db import models

from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.events.catalogue import addresses
from dmp.events.rules import LONGEST_URL
from dmp.members.models import Member
from dmp.store.fields import DocumentField
from dmp.users.models import User


class FeedEvent(models.Model):
    """That something changed, and what. It holds no amount, and no words that a user wrote."""

    # Random: a running number would tell a member how busy the other firms are.
    uid = models.UUIDField(unique=True)
    # The feed's order, given only to what has committed. See `publishing.number`.
    place = models.BigIntegerField(null=True, unique=True)
    book = models.ForeignKey(Book, models.PROTECT, related_name="feed", db_index=False)
    at = models.DateTimeField(help_text="On the book's clock.")
    type = models.CharField(max_length=64)
    subject_kind = models.CharField(max_length=40)
    subject_id = models.CharField(max_length=200)
    case_number = models.BigIntegerField(null=True)
    details = DocumentField(default=dict)
    # These three are a `Reader`.
    firm = models.ForeignKey(Member, models.PROTECT, null=True, related_name="+", db_index=False)
    group_number = models.BigIntegerField(null=True)
    for_agents = models.BooleanField()

    class Meta:
        ordering = ["place"]
        indexes = [models.Index(fields=["firm", "place"])]

    def __str__(self) -> str:
        return f"{self.type} {self.uid}"

    @property
    def content(self) -> Json:
        """The same in the feed and in a webhook."""
        return {
            "id": str(self.uid),
            "type": self.type,
            "timestamp": self.book.local(self.at).isoformat().replace("+00:00", "Z"),
            "book": self.book.slug,
            "drill": self.book.is_drill,
            "case_id": None if self.case_number is None else str(self.case_number),
            "member": self.firm.code if self.firm else None,
            "subject": {"type": self.subject_kind, "id": self.subject_id},
            "subject_url": addresses.provider(self.subject_kind, self.subject_id),
            "data": self.details,
        }


class Endpoint(models.Model):
    """An address that gets one book's events. It never changes, since staff approved it."""

    class State(models.TextChoices):
        PENDING = "pending", "Awaits approval"
        ACTIVE = "active"
        REJECTED = "rejected"
        REMOVED = "removed"

    IN_USE = (State.PENDING, State.ACTIVE)

    id = models.UUIDField(primary_key=True, default=uuid4)
    book = models.ForeignKey(Book, models.PROTECT, related_name="endpoints")
    # Empty for the CCP's own, which gets every event.
    firm = models.ForeignKey(Member, models.PROTECT, null=True, related_name="+")
    name = models.CharField(max_length=100)
    url = models.CharField(max_length=LONGEST_URL)
    types = DocumentField(default=list, help_text="Empty for all. `auction.*` names a family.")
    state = models.CharField(max_length=8, choices=State, default=State.PENDING)
    added_by = models.ForeignKey(User, models.PROTECT, related_name="+")

    sealed_secret = models.TextField()
    sealed_old_secret = models.TextField(blank=True)

    # The place of the last event that has been queued for it, or passed over.
    queued_up_to = models.BigIntegerField(default=0)
    failures_in_a_row = models.PositiveIntegerField(default=0)
    cause = models.TextField(blank=True, help_text="Why the last attempt failed.")

    # All in real time, since a drill's clock may stand still.
    added_at = models.DateTimeField()
    old_secret_until = models.DateTimeField(null=True)
    taken_until = models.DateTimeField(null=True, help_text="One worker sends to it until then.")
    resting_until = models.DateTimeField(null=True)

    class Meta:
        ordering = ["-added_at"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/webhooks/{self.pk}/"

    @property
    def owner(self) -> str:
        return self.firm.code if self.firm else "The CCP"


class Delivery(models.Model):
    """One event on its way to one endpoint. The row is the truth: no queue holds it."""

    class State(models.TextChoices):
        WAITING = "waiting"
        DELIVERED = "delivered"
        FAILED = "failed", "Given up"
        DROPPED = "dropped"

    NOT_ARRIVED = (State.WAITING, State.FAILED)

    endpoint = models.ForeignKey(
        Endpoint, models.PROTECT, related_name="deliveries", db_index=False
    )
    event = models.ForeignKey(FeedEvent, models.PROTECT, related_name="+", db_index=False)
    state = models.CharField(max_length=9, choices=State, default=State.WAITING)
    failures = models.PositiveIntegerField(default=0, help_text="Since it was last queued.")
    due_at = models.DateTimeField(help_text="In real time.")

    class Meta:
        ordering = ["-pk"]
        unique_together = [("endpoint", "event")]
        indexes = [models.Index(fields=["endpoint", "state", "due_at"])]

    def __str__(self) -> str:
        return f"{self.event} to {self.endpoint}"

    @property
    def next_attempt_at(self) -> datetime | None:
        if self.state != self.State.WAITING:
            return None
        return max(self.due_at, self.endpoint.resting_until or self.due_at)


class Attempt(models.Model):
    """A line of the delivery log. Of the answer, only its status is kept."""

    delivery = models.ForeignKey(Delivery, models.PROTECT, related_name="attempts")
    at = models.DateTimeField(help_text="In real time.")
    status = models.PositiveIntegerField(null=True)
    cause = models.TextField(blank=True, help_text="Empty if the receiver took it.")
    milliseconds = models.PositiveIntegerField()

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"Attempt at {self.delivery}"
