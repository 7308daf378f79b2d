from datetime import datetime, timedelta

from django.db import models

from dmp.books.models import Book
from dmp.store.fields import DocumentField


class Job(models.Model):
    """Work that must happen. The row is the truth; the queue only hurries it along."""

    class State(models.TextChoices):
        PENDING = "pending"
        DONE = "done"
        FAILED = "failed"

    book = models.ForeignKey(Book, models.PROTECT, related_name="jobs")
    kind = models.CharField(max_length=40)
    arguments = DocumentField(default=dict)
    due_at = models.DateTimeField(null=True, help_text="On the book's clock; empty means at once.")
    state = models.CharField(max_length=8, choices=State, default=State.PENDING, db_index=True)
    # Both in real time: when it may be queued again, and until when a worker holds it.
    queued_until = models.DateTimeField(null=True)
    leased_until = models.DateTimeField(null=True)
    attempts = models.PositiveIntegerField(default=0)
    error = models.TextField(blank=True)
    # Raised before long work and cleared after it, so it counts the processes that died at it.
    unfinished_runs = models.PositiveIntegerField(default=0, db_default=0)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"{self.kind} {self.pk}"

    @property
    def cause(self) -> str:
        """Of an unexpected error only its class is stored, as its message may hold a bid."""
        if self.error.isidentifier():
            return f"The server's log has the details of the error ({self.error})."
        return f"{self.error.removesuffix('.')}."


class WebProcess(models.Model):
    """A web server's word that it has answered every request stamped before `drained_until`."""

    started_at = models.DateTimeField()
    drained_until = models.DateTimeField()
    seen_at = models.DateTimeField()
    stopped = models.BooleanField(default=False)
    # Its host and process id, from its first heartbeat on.
    name = models.TextField(default="")
    lapsed = models.BooleanField(
        default=False, help_text="It was out from `seen_at`, and went on under a new row."
    )
    clock_offset = models.FloatField(default=0, help_text="Seconds ahead of the database's clock.")
    measured_at = models.DateTimeField(null=True, help_text="By the database.")

    def __str__(self) -> str:
        return f"web process {self.pk}"


class ClockFault(models.Model):
    """A time during which web processes' clocks differed, or over which one of them jumped."""

    since = models.DateTimeField()
    until = models.DateTimeField()
    seconds = models.FloatField()
    stepped = models.BooleanField(default=False)

    def __str__(self) -> str:
        what = "a web process's clock jumped" if self.stepped else "web processes' clocks differed"
        return f"{what} by {self.seconds:,.1f} s"

    def touches(self, start: datetime, end: datetime) -> bool:
        """Its own times are as doubtful as the clock, and a heartbeat measures only so often."""
        margin = timedelta(seconds=self.seconds + 1)
        return self.since - margin <= end and start <= self.until + margin
