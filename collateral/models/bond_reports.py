from django.db import models

from dmp.books.models import Book
from dmp.store.fields import ExactField


class BondReport(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="bond_reports")
    date = models.DateField()
    rulebook = models.CharField(max_length=64)
    made_at = models.DateTimeField()
    # Bonds that had not matured, and had no price or no usable terms.
    left_out = models.PositiveIntegerField()

    class Meta:
        ordering = ["-date"]
        unique_together = [("book", "date")]

    def __str__(self) -> str:
        return f"Bond report of {self.date}"


class BondReportLine(models.Model):
    """A `BondLine`, as it was on the report's day."""

    report = models.ForeignKey(BondReport, models.CASCADE, related_name="lines", db_index=False)
    isin = models.CharField(max_length=12)
    issuer = models.CharField(max_length=200)
    currency = models.CharField(max_length=3)
    maturity = models.DateField()
    coupon = ExactField()
    clean_price = ExactField()
    is_model_price = models.BooleanField()
    price_date = models.DateField()
    price_age = models.PositiveIntegerField()
    accrued = ExactField()
    bond_yield = ExactField()
    modified_duration = ExactField()
    yield_shift = ExactField(null=True)
    age_factor = ExactField(null=True)
    price_haircut = ExactField(null=True)
    currency_haircut = ExactField(null=True)
    haircut = ExactField(null=True)
    reasons = models.TextField()

    class Meta:
        ordering = ["isin"]
        unique_together = [("report", "isin")]

    def __str__(self) -> str:
        return self.isin

    @property
    def eligible(self) -> bool:
        return not self.reasons
