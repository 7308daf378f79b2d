from django.db import models

from dmp.books.models import Book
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
    # Empty for a figure from 0.1.0.
    as_of = models.DateField(null=True)

    class Meta:
        unique_together = [("instrument", "factor")]

    def __str__(self) -> str:
        return self.factor


class CurveSensitivity(models.Model):
    """The same for an account's whole swap book, where the risk system gives no trade's own."""

    account = models.ForeignKey(Account, models.CASCADE, related_name="+")
    factor = models.CharField(max_length=100)
    value = models.FloatField()
    # Empty for a figure from 0.1.0.
    as_of = models.DateField(null=True)

    class Meta:
        unique_together = [("account", "factor")]

    def __str__(self) -> str:
        return self.factor


class Underlying(models.Model):
    """What a listed product is written on, and the risk factors that move it."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="underlyings")
    product = models.CharField(max_length=64)
    # For that expiry alone; without one, for all the others.
    expiry = models.DateField(null=True, blank=True)
    underlying = models.CharField(max_length=140, help_text="A product's or an instrument's code.")
    price_factor = models.CharField(max_length=100, blank=True)
    volatility_factor = models.CharField(max_length=100, blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["book", "product", "expiry"], name="one_per_expiry"),
            models.UniqueConstraint(
                fields=["book", "product"], condition=models.Q(expiry=None), name="one_per_product"
            ),
        ]

    def __str__(self) -> str:
        return f"{self.product} {self.expiry or ''}".strip()


class ScenarioSet(models.Model):
    """The names of the scenarios in a file of results, kept once for all its contracts."""

    digest = models.CharField(max_length=64, primary_key=True)
    names = DocumentField()

    def __str__(self) -> str:
        return self.digest


class ScenarioResult(models.Model):
    """The risk system's profit of one contract in each scenario, in the fund's currency."""

    class Purpose(models.TextChoices):
        MARGIN = "margin"
        STRESS = "stress"

    # A row for each scenario would be millions.
    PACKING = "<f8"

    instrument = models.ForeignKey(
        Instrument, models.CASCADE, related_name="scenario_results", db_index=False
    )
    purpose = models.CharField(max_length=6, choices=Purpose)
    scenarios = models.ForeignKey(ScenarioSet, models.PROTECT, related_name="+", db_index=False)
    date = models.DateField(help_text="Of the prices that they were worked out at.")
    profits = models.BinaryField()

    class Meta:
        unique_together = [("instrument", "purpose")]

    def __str__(self) -> str:
        return f"{self.instrument} on {self.date}"


class MarginOverride(InGroup):
    """The risk system's own margin for the open book. It is stale once that changes."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="margin_overrides")
    cluster = models.CharField(max_length=64, blank=True)
    amount = ExactField()
    trades_seen = models.PositiveIntegerField()
    # Empty for a figure from 0.1.0.
    positions_digest = models.CharField(max_length=64, blank=True)

    def __str__(self) -> str:
        return f"{self.portfolio} {self.cluster}"


class MeasuredRisk(InGroup):
    """The open book's margin when it was last estimated, for pages that cannot wait for that."""

    portfolio = models.OneToOneField(CaseGroup, models.PROTECT, related_name="+")
    at = models.DateTimeField()
    # In the fund's currency. Empty if the estimate would have left risk out.
    minor = models.BigIntegerField(null=True)
    is_risk_systems = models.BooleanField()
    trades_seen = models.PositiveIntegerField()
    overrides_seen = models.PositiveIntegerField()

    def __str__(self) -> str:
        return f"{self.portfolio} at {self.at}"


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
