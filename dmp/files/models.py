from uuid import uuid4

from django.db import models
from django.utils import timezone

from dmp.books.models import Book
from dmp.core.money import number_text
from dmp.store.fields import DocumentField, ExactField
from dmp.users.models import ApiToken, User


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
    # The token that sent it, if that is limited to imports.
    token = models.ForeignKey(ApiToken, models.SET_NULL, null=True, related_name="+")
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


class StandingApproval(models.Model):
    """Stands in for the second person, for one token's files of one kind."""

    class State(models.TextChoices):
        IN_FORCE = "in_force", "In force"
        REVOKED = "revoked"
        ENDED = "ended"
        # Its token is gone, or one of the two who gave it is no longer on the staff.
        LAPSED = "lapsed"

    book = models.ForeignKey(Book, models.PROTECT, related_name="standing_approvals")
    token = models.ForeignKey(ApiToken, models.SET_NULL, null=True, related_name="+")
    token_name = models.CharField(max_length=100)
    kind = models.CharField(max_length=40)
    tolerance = ExactField(help_text="In percent of each amount.")
    ends_on = models.DateField()
    requested_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    approved_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    revoked_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    used_on = models.DateField(null=True)
    # Each amount that it let change on that day: what it was at first, and at last.
    moves = DocumentField(default=dict)

    class Meta:
        ordering = ["-pk"]

    def __str__(self) -> str:
        return f"standing approval of the token {self.token_name} for {self.kind}"

    def get_absolute_url(self) -> str:
        return f"/books/{self.book.slug}/feeds/"

    @property
    def percent(self) -> str:
        return f"{number_text(self.tolerance)}%"

    @property
    def state(self) -> "StandingApproval.State":
        if self.revoked_by_id:
            return self.State.REVOKED
        if self.ends_on < self.book.today():
            return self.State.ENDED
        givers = (self.requested_by, self.approved_by)
        are_staff = all(each.is_active and each.manages_defaults for each in givers)
        has_token = self.token and self.token.expires_at > timezone.now()
        return self.State.IN_FORCE if are_staff and has_token else self.State.LAPSED

    @property
    def is_in_force(self) -> bool:
        return self.state == self.State.IN_FORCE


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
    def state_now(self) -> "Export.State":
        """The clock decides on expiry, even if the job that deletes the file is late."""
        return self.State.EXPIRED if self.expires_at <= timezone.now() else self.State(self.state)

    @property
    def in_words(self) -> str:
        return {
            self.State.WORKING: "Your file is being built. This page updates itself.",
            self.State.READY: "Your file is ready. Only you can download it.",
            self.State.FAILED: f"Your file could not be built. {self.cause}.",
            self.State.EXPIRED: "Your file has expired.",
        }[self.state_now]


class ExportPart(models.Model):
    """A piece of the file, encrypted as bids are."""

    export = models.ForeignKey(Export, models.CASCADE, related_name="parts")
    build = models.UUIDField()
    sealed = models.TextField()

    def __str__(self) -> str:
        return f"part {self.pk}"
