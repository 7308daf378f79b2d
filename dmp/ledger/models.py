from django.db import models

from dmp.books.models import Book
from dmp.core.money import Money


class Posting(models.Model):
    """Append-only. A correction is a new posting."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="postings")
    at = models.DateTimeField()
    memo = models.TextField()
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")

    def __str__(self) -> str:
        return self.memo


class Transfer(models.Model):
    """One debit and one credit of the same amount, so that no posting can be out of balance."""

    posting = models.ForeignKey(Posting, models.PROTECT, related_name="transfers")
    debit_account = models.CharField(max_length=40)
    debit_party = models.CharField(max_length=140, blank=True)
    credit_account = models.CharField(max_length=40)
    credit_party = models.CharField(max_length=140, blank=True)
    minor = models.BigIntegerField()

    class Meta:
        ordering = ["-pk"]
        constraints = [
            models.CheckConstraint(name="transfer_is_positive", condition=models.Q(minor__gt=0))
        ]

    def __str__(self) -> str:
        return f"{self.debit_account} to {self.credit_account}"

    @property
    def amount(self) -> Money:
        return Money(self.minor, self.posting.book.currency)
