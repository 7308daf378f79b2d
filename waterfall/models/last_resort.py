from django.db import models

from dmp.cases.models import Trade


class LastResortTrade(models.Model):
    """Marks a trade whose kind does not tell what it did. Its reference is free text."""

    class Role(models.TextChoices):
        ASSIGNED_HEDGE = "assigned_hedge"
        # Of a cash settlement's trades, the one that ended the survivors' positions.
        ENDING = "ending"

    trade = models.OneToOneField(Trade, models.PROTECT, related_name="last_resort")
    role = models.CharField(max_length=14, choices=Role)

    def __str__(self) -> str:
        return f"{self.get_role_display()}: trade {self.trade_id}"
