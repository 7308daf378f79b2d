from datetime import UTC

from django.db import models

from dmp.books.models import Book
from dmp.core.documents import Json


class Event(models.Model):
    """Append-only. A case's events form one chain, and the book's other events another."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="events")
    case_number = models.BigIntegerField(null=True)
    at = models.DateTimeField()
    actor = models.CharField(max_length=64)
    action = models.CharField(max_length=64)
    text = models.TextField()
    # Empty for what must not wait for the book's lock: sign-ins, credentials, questions and bids.
    # A bid has its place in its auction's chain.
    link = models.CharField(max_length=64)

    # Not stored: the subject of the event that the feed gets for this entry.
    about: models.Model | None = None

    class Meta:
        ordering = ["-pk"]
        indexes = [models.Index(fields=["book", "case_number", "id"])]

    def __str__(self) -> str:
        return self.text

    @property
    def content(self) -> Json:
        at = self.at.astimezone(UTC).isoformat()
        return {"at": at, "actor": self.actor, "action": self.action, "text": self.text}


class KeyInUse(models.Model):
    """Each generation of keys that the key file must hold, by its public half."""

    public_key = models.CharField(max_length=64, unique=True)

    def __str__(self) -> str:
        return self.public_key
