from django.db import models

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
