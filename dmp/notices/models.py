from django.db import models

from dmp.books.models import Book
from dmp.members.models import Member
from dmp.users.models import User


class Notice(models.Model):
    """To one firm, or to staff if it names none. It never holds a price."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="notices")
    member = models.ForeignKey(Member, models.PROTECT, null=True, related_name="notices")
    at = models.DateTimeField()
    subject = models.CharField(max_length=300)
    text = models.TextField()
    url = models.TextField(blank=True)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return self.subject


class Mail(models.Model):
    class State(models.TextChoices):
        QUEUED = "queued"
        SENT = "sent"
        HELD = "held", "Held: no mail server is set"
        FAILED = "failed", "Refused by the mail server"

    book = models.ForeignKey(Book, models.PROTECT, related_name="mail")
    to = models.ForeignKey(User, models.PROTECT, related_name="+")
    at = models.DateTimeField()
    subject = models.CharField(max_length=320)
    text = models.TextField()
    # The link is made when the mail is sent, so that nobody can read it from the outbox.
    with_password_link = models.BooleanField(default=False)
    state = models.CharField(max_length=6, choices=State, default=State.QUEUED, db_index=True)
    # In real time. Until then one worker is sending it.
    taken_until = models.DateTimeField(null=True)
    # Also in real time. The server deferred this mail, and is not asked again before.
    retry_at = models.DateTimeField(null=True)
    attempts = models.PositiveIntegerField(default=0, db_default=0)
    # The attempts that broke off after the text was sent, each of which may have left a copy.
    unconfirmed = models.PositiveIntegerField(default=0, db_default=0)
    # Why the last attempt failed.
    cause = models.TextField(blank=True, default="", db_default="")

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return self.subject
