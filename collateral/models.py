import re
from datetime import date
from decimal import Decimal
from typing import Any, get_args

from django.core.exceptions import ValidationError
from django.db import models
from stdnum import isin

from collateral.rules import ratings
from collateral.rules.document import Holding as HoldingDocument
from collateral.rules.document import Purpose
from collateral.rules.result import HoldingValue, LimitBreach, PoolValue, holdings_from_json
from collateral.rules.schedules import DAY_COUNTS
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.documents import Json, parse
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text
from dmp.members.models import Account, Member
from dmp.store.fields import DocumentField, ExactField, validate_currency
from dmp.tables.cells import is_isin

AGENCIES = ("fitch", "moodys", "sp")
PURPOSES = get_args(Purpose)
COUPON_TYPES = ("fixed", "zero", "floating", "reverse_floating")
ISSUER_GROUPS = [f"IG{n}" for n in range(1, 12)]


def _choices(names: Any) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def _rating(scale: dict[str, int]) -> Any:
    return models.CharField(max_length=4, blank=True, choices=_choices([*scale, *ratings.UNRATED]))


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
        choices=_choices(ISSUER_GROUPS),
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
    coupon_type = models.CharField(max_length=16, choices=_choices(COUPON_TYPES), default="fixed")
    frequency = models.PositiveSmallIntegerField(default=1)
    day_count = models.CharField(max_length=7, choices=_choices(DAY_COUNTS), default="ACT/ACT")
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


class Holding(models.Model):
    account = models.ForeignKey(Account, models.PROTECT, related_name="collateral")
    purpose = models.CharField(max_length=16, choices=_choices(PURPOSES), default="margin")
    asset = models.CharField(max_length=12, help_text="An ISIN, or for cash its currency.")
    security = models.ForeignKey(
        Security, models.PROTECT, null=True, blank=True, related_name="holdings"
    )
    quantity = ExactField(help_text="A nominal, or an amount of cash.")

    class Meta:
        ordering = ["account__label", "purpose", "asset"]
        unique_together = [("account", "purpose", "asset")]

    def __str__(self) -> str:
        return f"{self.account} {self.purpose} {self.asset}"

    @property
    def currency(self) -> str:
        return self.security.currency if self.security else self.asset

    @property
    def unsold(self) -> Decimal:
        return self.quantity - sum(sale.quantity for sale in self.sales.all())

    @property
    def book(self) -> Book:
        return self.account.member.book

    @property
    def case(self) -> Case | None:
        return Case.objects.filter(member=self.account.member_id).first()


class Valuation(models.Model):
    """One member's pools on one day; without a member, all members' together."""

    book = models.ForeignKey(Book, models.PROTECT, related_name="valuations")
    member = models.ForeignKey(Member, models.PROTECT, null=True, related_name="valuations")
    date = models.DateField()
    rulebook = models.CharField(max_length=20)
    total = ExactField()
    holdings = DocumentField()
    breaches = DocumentField()
    missing = DocumentField()
    # What the limits were measured against. Release 0.1.0 kept neither.
    margin_requirement = ExactField(null=True)
    fund_requirement = ExactField(null=True)
    # Later than `date` where a past day had no record to take its holdings from.
    holdings_on = models.DateField(null=True)
    revalued_on = models.DateField(null=True)

    class Meta:
        ordering = ["-date", "member__code"]

    def __str__(self) -> str:
        return f"{self.member or 'All members'} on {self.date}"

    def valued(self, currency: str) -> dict[str, HoldingValue]:
        return holdings_from_json(self.holdings, currency)

    def breached(self, currency: str) -> list[LimitBreach]:
        return [LimitBreach.from_json(each, currency) for each in self.breaches]

    def take(self, value: PoolValue, *, with_breaches: bool = True) -> None:
        self.total, self.missing = value.total.amount, value.gaps
        self.holdings = {id: each.as_json() for id, each in value.holdings.items()}
        if with_breaches:
            self.breaches = [each.as_json() for each in value.breaches]


class CollateralSale(models.Model):
    holding = models.ForeignKey(Holding, models.PROTECT, related_name="sales")
    at = models.DateTimeField()
    quantity = ExactField()
    proceeds = ExactField(help_text="In the fund's currency, at the day's rate.")
    # The proceeds as they were paid.
    received = ExactField(null=True)
    currency = models.CharField(max_length=3, blank=True)
    # Recorded when staff had to enter proceeds in the cash ladder by hand.
    predates_ladder = models.BooleanField(default=False)
    # What the part sold was worth just before, where that was known.
    market_value = ExactField(null=True)
    haircut_value = ExactField(null=True)
    reference = models.CharField(max_length=300)
    # A sale recorded wrongly stays, and is followed by its opposite.
    reverses = models.OneToOneField("self", models.PROTECT, null=True, related_name="reversal")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return f"{number_text(self.quantity, grouped=True)}: {self.reference}"

    @property
    def cash(self) -> Money:
        if self.received is None:
            return self.holding.book.money(self.proceeds)
        return Money.rounded(self.received, self.currency)
