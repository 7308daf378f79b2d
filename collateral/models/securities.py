import re
from datetime import date
from typing import Any

from django.core.exceptions import ValidationError
from django.db import models
from stdnum import isin

from collateral.rules import ratings
from collateral.rules.document import Holding as HoldingDocument
from collateral.rules.schedules import DAY_COUNTS
from dmp.books.models import Book
from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid
from dmp.members.models import Member
from dmp.store.fields import DocumentField, ExactField, validate_currency
from dmp.tables.cells import is_isin

AGENCIES = ("fitch", "moodys", "sp")
COUPON_TYPES = ("fixed", "zero", "floating", "reverse_floating")
ISSUER_GROUPS = [f"IG{n}" for n in range(1, 12)]


def as_choices(names: Any) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def _rating(scale: dict[str, int]) -> Any:
    return models.CharField(
        max_length=4, blank=True, choices=as_choices([*scale, *ratings.UNRATED])
    )


def _country_code(field: str, text: str) -> str:
    if not re.fullmatch("[A-Za-z]{2}", text):
        raise ValidationError({field: "Give a two-letter ISO code."})
    return text.upper()


class Rated(models.Model):
    fitch = _rating(ratings.LONG)
    moodys = _rating(ratings.LONG)
    sp = _rating(ratings.LONG)

    class Meta:
        abstract = True

    def ratings(self, suffix: str = "") -> list[str]:
        return [rating for agency in AGENCIES if (rating := getattr(self, agency + suffix))]


class Country(Rated):
    book = models.ForeignKey(Book, models.PROTECT, related_name="countries")
    code = models.CharField(max_length=2)

    class Meta:
        verbose_name_plural = "countries"
        unique_together = [("book", "code")]

    def __str__(self) -> str:
        return self.code

    def clean(self) -> None:
        self.code = _country_code("code", self.code)


class Issuer(Rated):
    book = models.ForeignKey(Book, models.PROTECT, related_name="issuers")
    name = models.CharField(max_length=200)
    issuer_group = models.CharField(
        max_length=4,
        blank=True,
        choices=as_choices(ISSUER_GROUPS),
        help_text="The ECB's group. Without it, bonds are valued as IG2 and marked as unchecked.",
    )
    country = models.CharField(max_length=2, blank=True)
    fitch_short = _rating(ratings.SHORT)
    moodys_short = _rating(ratings.SHORT)
    sp_short = _rating(ratings.SHORT)
    cds = ExactField("5-year CDS, in basis points", null=True, blank=True)

    class Meta:
        ordering = ["name"]
        unique_together = [("book", "name")]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        self.country = self.country and _country_code("country", self.country)


class CloseLink(models.Model):
    member = models.ForeignKey(Member, models.CASCADE, related_name="close_links")
    issuer = models.ForeignKey(Issuer, models.CASCADE, related_name="+")
    is_own = models.BooleanField("the issuer is the member itself", default=False)

    class Meta:
        unique_together = [("member", "issuer")]

    def __str__(self) -> str:
        return f"{self.member.code} and {self.issuer}"


class Security(models.Model):
    book = models.ForeignKey(Book, models.PROTECT, related_name="securities")
    isin = models.CharField("ISIN", max_length=12)
    issuer = models.ForeignKey(Issuer, models.PROTECT, related_name="+")
    currency = models.CharField(max_length=3, validators=[validate_currency])
    maturity = models.DateField()
    coupon = ExactField(help_text="In percent. For a floater, its current rate.")
    coupon_type = models.CharField(max_length=16, choices=as_choices(COUPON_TYPES), default="fixed")
    frequency = models.PositiveSmallIntegerField(default=1)
    day_count = models.CharField(max_length=7, choices=as_choices(DAY_COUNTS), default="ACT/ACT")
    end_of_month = models.BooleanField(
        null=True,
        blank=True,
        help_text="No, if it matures at a month's end but its coupons keep that day of the month.",
    )
    ex_dividend_days = models.PositiveSmallIntegerField(default=0)
    calendar = models.CharField(
        max_length=64,
        blank=True,
        db_default="",
        default="",
        help_text="For its ex-dividend days, such as XLON, if not its currency's home market.",
    )
    first_accrual = models.DateField(null=True, blank=True)
    first_coupon = models.DateField(null=True, blank=True)
    next_reset = models.DateField(null=True, blank=True)
    bond_class = models.CharField(max_length=64, blank=True)
    issue_amount = ExactField(null=True, blank=True)
    features = DocumentField(default=list, blank=True)
    ecb_eligible = models.BooleanField(null=True, blank=True)
    eurex_admissible = models.BooleanField(null=True, blank=True)
    internal_assessment = models.BooleanField(null=True, blank=True)
    revoked = models.BooleanField(
        default=False, help_text="Staff may revoke a bond, as when its CDS is high."
    )
    liquidity_class = models.CharField(max_length=3, blank=True)
    regulated_market = models.BooleanField(null=True, blank=True)
    bid_quotes = models.PositiveIntegerField(null=True, blank=True)
    daily_volume = ExactField(
        null=True, blank=True, help_text="Serves until daily volumes are imported for this bond."
    )

    class Meta:
        verbose_name_plural = "securities"
        ordering = ["isin"]
        unique_together = [("book", "isin")]

    def __str__(self) -> str:
        return self.isin

    def terms(self) -> Json:
        """Its part of a holding in a calculation document, whose keys its fields are named
        after."""
        names = [
            field.name for field in self._meta.fields if field.name not in ("id", "book", "issuer")
        ]
        return {name: value for name in names if (value := getattr(self, name)) not in (None, "")}

    def clean(self) -> None:
        if not is_isin(self.isin):
            raise ValidationError("The ISIN is not valid: check its length and check digit.")
        self.isin = isin.compact(self.isin)
        try:
            bond = parse(HoldingDocument, {"id": "-", "nominal": 0, **self.terms()})
        except Invalid as error:
            raise ValidationError(list(map(str, error.problems))) from None
        if problems := [f"{key} {cause}" for key, cause in bond.problems(self._today())]:
            raise ValidationError(problems)

    def _today(self) -> date:
        # A form that lacks its book is still checked.
        return self.book.today() if self.book_id else date.max


class SecurityPrice(models.Model):
    """Clean, per 100."""

    security = models.ForeignKey(Security, models.CASCADE, related_name="prices", db_index=False)
    date = models.DateField()
    market = ExactField(null=True)
    model = ExactField(null=True)

    class Meta:
        unique_together = [("security", "date")]

    def __str__(self) -> str:
        return f"{self.security} on {self.date}"


class SecurityVolume(models.Model):
    """The nominal traded on one day."""

    security = models.ForeignKey(Security, models.CASCADE, related_name="volumes", db_index=False)
    date = models.DateField()
    volume = ExactField()

    class Meta:
        unique_together = [("security", "date")]

    def __str__(self) -> str:
        return f"{self.security} on {self.date}"
