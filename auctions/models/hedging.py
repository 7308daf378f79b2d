"""What is agreed before a default, and the hedges proposed during one."""

from django.db import models

from dmp.cases.models import CaseGroup, InGroup, Trade
from dmp.market.models import Instrument
from dmp.members.models import LiquidationGroup, Member
from dmp.store.fields import DocumentField, ExactField


class OptIn(models.Model):
    firm = models.ForeignKey(Member, models.CASCADE, related_name="opt_ins")
    group = models.ForeignKey(LiquidationGroup, models.CASCADE, related_name="opt_ins")
    agreement = models.CharField(max_length=200)

    class Meta:
        unique_together = [("firm", "group")]

    def __str__(self) -> str:
        return f"{self.firm.code} hedges {self.group}"


class BondSheet(models.Model):
    """One line of a bond trading sheet: a cluster that the member can price."""

    member = models.ForeignKey(Member, models.CASCADE, related_name="bond_sheet")
    cluster = models.CharField(max_length=64)
    takes_gc_pooling = models.BooleanField(default=True)

    class Meta:
        unique_together = [("member", "cluster")]

    def __str__(self) -> str:
        return f"{self.member.code}: {self.cluster}"


class HedgeInstrument(models.Model):
    """A preferred instrument of its group."""

    instrument = models.OneToOneField(Instrument, models.PROTECT, related_name="as_hedge")
    lot_size = models.BigIntegerField(default=1)
    cost = ExactField(help_text="Of trading one lot, in the fund's currency.")

    class Meta:
        ordering = ["instrument__code"]

    def __str__(self) -> str:
        return self.instrument.code


class LiquiditySurvey(models.Model):
    firm = models.ForeignKey(Member, models.CASCADE, related_name="surveys")
    hedge = models.ForeignKey(HedgeInstrument, models.CASCADE, related_name="surveys")
    lots = models.BigIntegerField()
    answered_on = models.DateField()

    class Meta:
        unique_together = [("firm", "hedge")]

    def __str__(self) -> str:
        return f"{self.firm.code} in {self.hedge}"


class HedgePlan(InGroup):
    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="hedges")
    cluster = models.CharField(max_length=64, blank=True)
    # By instrument code; positive if the CCP buys.
    lots = DocumentField()
    # Of the open positions when it was proposed. Empty for a plan from 0.1.0.
    positions_digest = models.CharField(max_length=64, blank=True)
    trades = models.ManyToManyField(Trade, related_name="hedge_plans")
    risk_before = DocumentField()
    risk_after = DocumentField(default=dict)
    # The open book at those two moments, as `Positions`. Empty for a plan from 0.1.0.
    held_before = DocumentField(default=dict)
    held_after = DocumentField(default=dict)
    # The solver's lots, and how near the best they were. Empty if it was not asked.
    solution = DocumentField(default=dict)
    executed_at = models.DateTimeField(null=True)
    margin_before = ExactField(null=True)
    margin_after = ExactField(null=True)

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"Hedge of {self.portfolio} {self.cluster}".strip()

    def get_absolute_url(self) -> str:
        return f"/hedges/{self.pk}/"
