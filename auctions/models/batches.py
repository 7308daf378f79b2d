from uuid import uuid4

from django.db import models

from dmp.books.models import Book
from dmp.cases.models import Case


class Batch(models.Model):
    """Lots of one case that are set up, opened and awarded together. Each is an ordinary auction,
    and may also be decided on its own."""

    id = models.UUIDField(primary_key=True, default=uuid4)
    case = models.ForeignKey(Case, models.PROTECT, related_name="batches")
    number = models.PositiveIntegerField()

    class Meta:
        ordering = ["number"]

    def __str__(self) -> str:
        return f"Batch {self.number}"

    def get_absolute_url(self) -> str:
        return f"/batches/{self.pk}/"

    @property
    def bidders_url(self) -> str:
        return f"/invitations/batches/{self.pk}/"

    @property
    def book(self) -> Book:
        return self.case.book
