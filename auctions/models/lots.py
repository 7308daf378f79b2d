from django.db import models

from auctions.rules.lots.splits import Selection
from dmp.cases.models import CaseGroup, InGroup
from dmp.store.fields import DocumentField, ExactField


class LotDesign(InGroup):
    """A way to cut a portfolio. It keeps the choices, not the lots, which follow the open book."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="lot_designs")
    name = models.CharField(max_length=100)
    chosen = DocumentField(default=list)
    # How the positions that no selection takes are split. Empty if they are not sold.
    split = models.CharField(max_length=20, blank=True)
    largest_margin = ExactField(null=True, help_text="In the fund's currency.")
    most_positions = models.PositiveIntegerField(null=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return f"/lot-designs/{self.pk}/"

    @property
    def selections(self) -> list[Selection]:
        return [Selection.model_validate(each) for each in self.chosen]

    @property
    def has_limits(self) -> bool:
        return bool(self.largest_margin or self.most_positions)
