from typing import TypeVar

from django.db import models

from dmp.books.services import finish_transfers
from dmp.cases.models.case import CaseAccount, CaseGroup, InGroup
from dmp.core.money import Money
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.store.fields import ExactField

Row = TypeVar("Row", bound=models.Model)


class AfterPendingTransfers(models.Manager[Row]):
    """Finishes any `PendingTransfer` first, so that nobody reads half of an award."""

    def get_queryset(self) -> models.QuerySet[Row]:
        finish_transfers.provider()
        return super().get_queryset()


class Position(models.Model):
    """The sum of an account's transfers in one instrument."""

    account = models.ForeignKey(Account, models.PROTECT, related_name="positions", db_index=False)
    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="positions")
    quantity = models.BigIntegerField()
    # The cash that stands against it, where that is not its last settlement value.
    settled_value = ExactField(null=True)
    # The date of the first file that had a default's trades in it, and the last trade by then.
    trades_shown_on = models.DateField(null=True)
    trades_shown_up_to = models.BigIntegerField(null=True)

    objects = AfterPendingTransfers["Position"]()
    # Never waits, and is complete for a defaulter's accounts.
    as_stored = models.Manager["Position"]()

    class Meta:
        unique_together = [("account", "instrument")]

    def __str__(self) -> str:
        return f"{self.quantity} {self.instrument}"


class Trades(models.QuerySet["Trade"]):
    def standing(self) -> "Trades":
        """Neither reversed, nor a reversal."""
        return self.filter(reverses=None, reversal=None)

    def hedges(self) -> "Trades":
        """Those that stand."""
        return self.standing().filter(kind=Trade.Kind.HEDGE)


class Trade(InGroup):
    """Append-only. Its legs are position transfers; an expense has none."""

    class Kind(models.TextChoices):
        AUCTION = "auction"
        HEDGE = "hedge"
        SALE = "sale", "Independent sale"
        TAKE_UP = "take_up", "Take-up"
        REPO = "repo", "Repo replacement"
        CASH_MARKET = "cash_market"
        TEAR_UP = "tear_up", "Tear-up"
        ALLOCATION = "allocation"
        CASH_SETTLEMENT = "cash_settlement"
        EXPENSE = "expense"
        SLICING = "slicing"

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="trades")
    kind = models.CharField(max_length=15, choices=Kind)
    counterparty = models.ForeignKey(Account, models.PROTECT, null=True, related_name="+")
    cluster = models.CharField(max_length=64, blank=True)
    reference = models.CharField(max_length=300)
    at = models.DateTimeField()
    currency = models.CharField(max_length=3)
    minor = models.BigIntegerField(help_text="What the CCP receives.")
    # A reversal has the kind of its trade, and the opposite legs and cash.
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")
    # Accounts whose positions were not on offer, though they may be in the liquidation by now.
    left_out = models.ManyToManyField(CaseAccount, related_name="missed_trades")
    # The trades of one award have the same legs per unit, so the first one's tell them all.
    units = models.PositiveIntegerField(null=True)
    same_unit_as = models.ForeignKey("self", models.PROTECT, null=True, related_name="+")

    objects = Trades.as_manager()

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{self.get_kind_display()}: {self.reference}"

    @property
    def cash(self) -> Money:
        return Money(self.minor, self.currency)


class PositionTransfer(models.Model):
    """Append-only. An empty side is the world outside: the clearing system, or the market."""

    instrument = models.ForeignKey(Instrument, models.PROTECT, related_name="+", db_index=False)
    source = models.ForeignKey(Account, models.PROTECT, null=True, related_name="+", db_index=False)
    target = models.ForeignKey(Account, models.PROTECT, null=True, related_name="+", db_index=False)
    quantity = models.BigIntegerField()
    trade = models.ForeignKey(Trade, models.PROTECT, null=True, related_name="legs")
    mark = ExactField(null=True)
    mark_date = models.DateField(null=True)

    objects = AfterPendingTransfers["PositionTransfer"]()
    # Never waits, and may lack the legs of a trade that has a `same_unit_as`.
    as_stored = models.Manager["PositionTransfer"]()

    def __str__(self) -> str:
        return f"{self.quantity} {self.instrument}"


class PendingTransfer(models.Model):
    """A trade of a large award that has yet to reach its winner's account. The defaulter's side
    is booked, and the legs of the award's first trade say what is due."""

    trade = models.OneToOneField(Trade, models.PROTECT, primary_key=True, related_name="+")

    def __str__(self) -> str:
        return f"Transfer of trade {self.pk}"


class CashFlow(InGroup):
    """Append-only. Fixed when the group is closed out, with the rate that converted it."""

    portfolio = models.ForeignKey(CaseGroup, models.PROTECT, related_name="cash_flows")
    cause = models.CharField(max_length=400)
    currency = models.CharField(max_length=3)
    minor = models.BigIntegerField(help_text="What the CCP receives.")
    rate = models.CharField(
        max_length=120, help_text="An exact fraction, into the fund's currency."
    )

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.cause
