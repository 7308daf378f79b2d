from uuid import uuid4

from django.db import models
from django.utils import timezone

from dmp.books.models import Book
from dmp.store.fields import DocumentField
from dmp.users.models import User


class Upload(models.Model):
    class State(models.TextChoices):
        WORKING = "working"
        REFUSED = "refused"
        PREVIEWED = "previewed"
        AWAITING_APPROVAL = "awaiting_approval"
        SAVED = "saved"

    book = models.ForeignKey(Book, models.PROTECT, related_name="uploads")
    kind = models.CharField(max_length=40)
    name = models.CharField(max_length=255)
    options = DocumentField(default=dict)
    uploaded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    uploaded_at = models.DateTimeField()
    state = models.CharField(max_length=20, choices=State, default=State.WORKING)
    rows = models.PositiveIntegerField(default=0)
    report = DocumentField(default=dict)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/uploads/{self.pk}/"


class Content(models.Model):
    """Apart from its upload, because noting progress would rewrite the whole file each time."""

    upload = models.OneToOneField(Upload, models.CASCADE, related_name="content")
    data = models.BinaryField()
    checksum = models.CharField(max_length=64)

    def __str__(self) -> str:
        return self.checksum


class Export(models.Model):
    """A file that a job builds for one user. Its times are real, also in a drill."""

    class State(models.TextChoices):
        WORKING = "working"
        READY = "ready"
        FAILED = "failed"
        EXPIRED = "expired"

    id = models.UUIDField(primary_key=True, default=uuid4)
    book = models.ForeignKey(Book, models.PROTECT, related_name="+")
    title = models.TextField()
    asked_by = models.ForeignKey(User, models.CASCADE, related_name="+")
    expires_at = models.DateTimeField()
    # Encrypted, because a table may have been searched for a sealed price.
    sealed_request = models.TextField()
    state = models.CharField(max_length=8, choices=State, default=State.WORKING)
    cause = models.TextField(blank=True)
    # A job can run twice. This says whose parts make the file.
    build = models.UUIDField(null=True)
    headers = DocumentField(default=dict)
    size = models.PositiveBigIntegerField(null=True)

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return f"/exports/{self.pk}/"

    @property
    def stands(self) -> "Export.State":
        """The clock decides on expiry, even if the job that deletes the file is late."""
        return self.State.EXPIRED if self.expires_at <= timezone.now() else self.State(self.state)

    @property
    def in_words(self) -> str:
        return {
            self.State.WORKING: "Your file is being built. This page updates itself.",
            self.State.READY: "Your file is ready. Only you can download it.",
            self.State.FAILED: f"Your file could not be built. {self.cause}.",
            self.State.EXPIRED: "Your file has expired.",
        }[self.stands]


class ExportPart(models.Model):
    """A piece of the file, encrypted as bids are."""

    export = models.ForeignKey(Export, models.CASCADE, related_name="parts")
    build = models.UUIDField()
    sealed = models.TextField()

    def __str__(self) -> str:
        return f"part {self.pk}"
