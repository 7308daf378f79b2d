from django.db import models

from dmp.cases.models import Case, CaseGroup, InGroup
from dmp.cases.models.case import InCase
from dmp.core.money import Money
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.store.fields import DocumentField, ExactField


class Sensitivity(models.Model):
    """One unit's gain, in the fund's currency, if a rate rises 1 bp or a price rises 1%."""

    instrument = models.ForeignKey(
        Instrument, models.CASCADE, related_name="sensitivities", db_index=False
    )
    factor = models.CharField(max_length=100)
    value = models.FloatField()

    class Meta:
        unique_together = [("instrument", "factor")]

    def __str__(self) -> str:
        return self.factor


class CurveSensitivity(models.Model):
    """The same for an account's whole swap book, where the risk system gives no trade's own."""

    account = models.ForeignKey(Account, models.CASCADE, related_name="+")
    factor = models.CharField(max_length=100)
    value = models.FloatField()

    class Meta:
        unique_together = [("account", "factor")]

    def __str__(self) -> str:
        return self.factor


class MarginOverride(InGroup):
    """The risk system's own margin for the open book. It lapses with the next trade."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="margin_overrides")
    cluster = models.CharField(max_length=64, blank=True)
    amount = ExactField()
    trades_seen = models.PositiveIntegerField()

    def __str__(self) -> str:
        return f"{self.portfolio} {self.cluster}"


class DailyResult(InGroup):
    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="daily_results")
    date = models.DateField()
    loss = ExactField(help_text="Since the last margin call met.")
    # Variation margin received since then, by currency, in minor units.
    variation = DocumentField(default=dict)
    # The older prices and rates that stood in, in words.
    warnings = DocumentField(default=list)

    class Meta:
        ordering = ["date", "portfolio_id"]
        unique_together = [("portfolio", "date")]

    def __str__(self) -> str:
        return f"{self.portfolio} on {self.date}"


class CashItemQuerySet(models.QuerySet["CashItem"]):
    def standing(self) -> "CashItemQuerySet":
        return self.filter(reverses=None, reversal=None)


class CashItem(InCase):
    """Cash that only staff know of. One entered wrongly stays, and is followed by its opposite."""

    class Kind(models.TextChoices):
        DUE = "due"
        AVAILABLE = "available"
        LIQUIDITY = "liquidity", "Liquidity drawn"

    case = models.ForeignKey(Case, models.PROTECT, related_name="cash_items")
    date = models.DateField()
    currency = models.CharField(max_length=3)
    kind = models.CharField(max_length=9, choices=Kind)
    amount = ExactField()
    note = models.CharField(max_length=200)
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")
    # Entered when the ladder did not count cash collateral and sale proceeds by itself.
    may_be_collateral = models.BooleanField(default=False)

    objects = CashItemQuerySet.as_manager()

    def __str__(self) -> str:
        return self.note

    @property
    def money(self) -> Money:
        return Money.rounded(self.amount, self.currency)

    @property
    def summary(self) -> str:
        return f"{self.get_kind_display()} on {self.date}: {self.money}. {self}"
