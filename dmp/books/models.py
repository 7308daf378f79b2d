from datetime import date, datetime, time
from decimal import Decimal
from zoneinfo import ZoneInfo

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models
from django.utils import timezone

from dmp.core.calendar import TARGET, Calendar
from dmp.core.documents import money_at
from dmp.core.money import Money
from dmp.store.fields import validate_currency

LIVE = "live"


class Book(models.Model):
    """The live CCP, or one drill. Everything else belongs to exactly one book."""

    slug = models.SlugField(unique=True)
    title = models.CharField(max_length=200)
    currency = models.CharField(max_length=3, default="EUR", validators=[validate_currency])
    ccp_name = models.CharField(max_length=200, blank=True, default="", db_default="")
    # While these two are empty, a case follows its rulebook, and the rest DMP_TIME_ZONE and TARGET.
    time_zone = models.CharField(max_length=64, blank=True, default="", db_default="")
    calendar_name = models.TextField(blank=True, default="", db_default="")
    process_rulebook = models.CharField(max_length=20, default="eurex")
    collateral_rulebook = models.CharField(max_length=20, default="eurex")
    # A drill's clock read `clock_reading` at the real time `clock_set_at`.
    clock_set_at = models.DateTimeField(null=True, editable=False)
    clock_reading = models.DateTimeField(null=True, editable=False)
    clock_speed = models.PositiveIntegerField(default=1, editable=False)
    # Tells whoever keeps figures that a file has been loaded since, with or without an audit entry.
    files_loaded = models.BigIntegerField(default=0, db_default=0, editable=False)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.CheckConstraint(
                name="live_book_keeps_real_time",
                condition=~models.Q(slug=LIVE) | models.Q(clock_reading=None, clock_speed=1),
            )
        ]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return f"/books/{self.slug}/"

    @classmethod
    def live(cls) -> "Book":
        return cls.objects.get_or_create(slug=LIVE, defaults={"title": "Live"})[0]

    @property
    def is_drill(self) -> bool:
        return self.slug != LIVE

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone or settings.TIME_ZONE)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.calendar_name) if self.calendar_name else TARGET

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(self.zone)

    def next_business_time(self, of_day: time) -> datetime:
        return self.calendar.next_time(self.local(self.now()), of_day)

    def at(self, real_time: datetime) -> datetime:
        if self.clock_reading is None or self.clock_set_at is None:
            return real_time
        return self.clock_reading + (real_time - self.clock_set_at) * self.clock_speed

    def real_time_of(self, passed: datetime) -> tuple[datetime, bool]:
        """When the clock passed this reading, and whether it was set past it by hand."""
        if self.clock_reading is None or self.clock_set_at is None:
            return passed, False
        if passed <= self.clock_reading or not self.clock_speed:
            return self.clock_set_at, True
        return self.clock_set_at + (passed - self.clock_reading) / self.clock_speed, False

    def now(self) -> datetime:
        return self.at(timezone.now())

    def today(self) -> date:
        return self.local(self.now()).date()

    def money(self, amount: Decimal | int | str) -> Money:
        return Money.rounded(Decimal(amount), self.currency)

    def from_minor(self, minor: int) -> Money:
        return Money(minor, self.currency)

    def exact(self, field: str, amount: Decimal) -> Money:
        """For input, which is never rounded."""
        return money_at(field, amount, self.currency)

    def validate_amount(self, amount: Decimal | None) -> None:
        try:
            if amount is not None and Money.exact(amount, self.currency).minor < 0:
                raise ValueError("cannot be negative")
        except ValueError as error:
            raise ValidationError({"amount": str(error)}) from None
