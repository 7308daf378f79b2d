from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models

from dmp.books.models import Book
from dmp.members.models.funds import fund_field
from dmp.members.models.spelling import check_spelling

HOLDING_DAYS = [MinValueValidator(1), MaxValueValidator(60)]


class LiquidationGroup(models.Model):
    class Takes(models.TextChoices):
        SWAP = "swap", "Swaps"
        NDF = "ndf", "Non-deliverable forwards"
        BOND = "bond", "Bonds and repos"
        EQUITY = "equity", "Cash market trades"

    book = models.ForeignKey(Book, models.PROTECT, related_name="groups")
    code = models.CharField(max_length=64)
    name = models.CharField(max_length=200)
    holding_days = models.PositiveIntegerField(validators=HOLDING_DAYS)
    takes = models.CharField(
        max_length=6,
        choices=Takes,
        blank=True,
        help_text="Trades of this kind are sorted here. Listed contracts follow their product.",
    )
    # Changed only under four eyes, by defining a fund.
    fund = fund_field(editable=False)

    class Meta:
        ordering = ["code"]
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        return self.code

    def clean(self) -> None:
        check_spelling(self, "code", LiquidationGroup.objects.filter(book=self.book_id))


class Split(models.Model):
    """A part of a group with a holding period of its own."""

    group = models.ForeignKey(LiquidationGroup, models.CASCADE, related_name="splits")
    name = models.CharField(max_length=64)
    holding_days = models.PositiveIntegerField(validators=HOLDING_DAYS)

    class Meta:
        ordering = ["name"]
        unique_together = [("group", "name")]

    def __str__(self) -> str:
        return f"{self.group} {self.name}"

    def clean(self) -> None:
        check_spelling(self, "name", Split.objects.filter(group=self.group_id))
