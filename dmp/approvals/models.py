from django.db import models

from dmp.books.models import Book
from dmp.store.fields import DocumentField
from dmp.users.models import User


class ApprovalQuerySet(models.QuerySet["Approval"]):
    def waiting(self) -> "ApprovalQuerySet":
        return self.filter(state=Approval.State.PENDING)


class Approval(models.Model):
    class State(models.TextChoices):
        PENDING = "pending"
        APPROVED = "approved"
        REJECTED = "rejected"

    book = models.ForeignKey(Book, models.PROTECT, related_name="approvals")
    case_number = models.BigIntegerField(null=True)
    kind = models.CharField(max_length=60)
    title = models.CharField(max_length=300)
    payload = DocumentField()
    preview = DocumentField()
    # Requested before an upgrade, after which the same step may be described differently.
    in_earlier_words = models.BooleanField(default=False, db_default=False)
    state = models.CharField(max_length=8, choices=State, default=State.PENDING)
    requested_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    requested_at = models.DateTimeField()
    decided_by = models.ForeignKey(User, models.PROTECT, related_name="+", null=True)
    decided_at = models.DateTimeField(null=True)
    reason = models.TextField(blank=True)
    result_url = models.CharField(max_length=200, blank=True)

    objects = ApprovalQuerySet.as_manager()

    announcement = "Nothing has changed yet: a second staff member must approve this."

    class Meta:
        ordering = ["-pk"]
        constraints = [
            models.CheckConstraint(
                name="approver_is_a_second_person",
                condition=~models.Q(state="approved", decided_by=models.F("requested_by")),
            )
        ]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return f"/approvals/{self.pk}/"
