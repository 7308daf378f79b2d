from typing import Any

from django.db import models

from dmp.books.models import Book
from dmp.market.registries import instruments_assigned
from dmp.members.models import LiquidationGroup
from dmp.store.fields import DocumentField, ExactField, validate_currency


class Margining(models.TextChoices):
    FUTURES = "futures", "Futures style: traded at variation margin"
    SETTLED = "settled", "Value settled daily, traded at full value"
    PREMIUM = "premium", "Paid for when traded"


class Classified(models.Model):
    group = models.ForeignKey(LiquidationGroup, models.PROTECT, null=True, related_name="+")
    split = models.CharField(max_length=64, blank=True)
    cluster = models.CharField(
        max_length=64,
        blank=True,
        help_text="Its sub-group or cluster. A currency's "
        "code sends it with that currency's swaps.",
    )
    currency = models.CharField(max_length=3, validators=[validate_currency])
    multiplier = ExactField(default=1, help_text="What one point of price is worth per contract.")
    margining = models.CharField(max_length=7, choices=Margining, default=Margining.FUTURES)

    class Meta:
        abstract = True

    def classification(self) -> dict[str, Any]:
        names = ("group_id", "split", "cluster", "currency", "multiplier", "margining")
        return {name: getattr(self, name) for name in names}


class Product(Classified):
    """A listed product. Its contracts take their terms from it."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="products")
    code = models.CharField(max_length=64)
    name = models.CharField(max_length=200, blank=True)

    class Meta:
        ordering = ["code"]
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        return self.code

    def save(self, *args: Any, **options: Any) -> None:
        super().save(*args, **options)
        contracts = self.book.instruments.filter(product=self.code, type__in=Instrument.LISTED)
        if contracts.update(**self.classification()):
            instruments_assigned.provider(self.book)


class Instrument(Classified):
    """A listed contract, a security, or one OTC trade. Without a group it is unassigned."""

    class Type(models.TextChoices):
        FUTURE = "future"
        OPTION = "option"
        SWAP = "swap"
        NDF = "ndf"
        BOND = "bond"
        REPO = "repo"
        EQUITY = "equity"

    LISTED = (Type.FUTURE, Type.OPTION)
    OTC = (Type.SWAP, Type.NDF)

    book = models.ForeignKey(Book, models.PROTECT, related_name="instruments")
    code = models.CharField(max_length=140)
    type = models.CharField(max_length=6, choices=Type)
    product = models.CharField(max_length=64, blank=True, help_text="A product's code, or an ISIN.")
    terms = DocumentField(default=dict)

    class Meta:
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        return self.code


class Price(models.Model):
    """A settlement price. For an OTC trade it is its value; for a bond, with accrued interest."""

    instrument = models.ForeignKey(
        Instrument, models.CASCADE, related_name="prices", db_index=False
    )
    date = models.DateField()
    value = ExactField()

    class Meta:
        unique_together = [("instrument", "date")]

    def __str__(self) -> str:
        return f"{self.instrument} on {self.date}"


class FxRate(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="fx_rates")
    base = models.CharField(max_length=3, default="EUR", db_default="EUR")
    currency = models.CharField(max_length=3)
    date = models.DateField()
    rate = ExactField(help_text="Units per 1 of the base.")

    class Meta:
        unique_together = [("book", "base", "currency", "date")]

    def __str__(self) -> str:
        return f"{self.base}/{self.currency} on {self.date}"


class FactorLevel(models.Model):
    """A risk factor's history: an interest rate in percent, or the level of a price."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="factor_levels")
    factor = models.CharField(max_length=100)
    date = models.DateField()
    level = models.FloatField()

    class Meta:
        unique_together = [("book", "factor", "date")]

    def __str__(self) -> str:
        return f"{self.factor} on {self.date}"
