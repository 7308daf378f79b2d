"""A pool of collateral as a calculation document."""

from collections.abc import Iterator
from datetime import date as Date
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

from collateral.rules import ratings as scales
from collateral.rules.bonds import is_coupon_date
from collateral.rules.conventions import MARKETS, day_count_name
from dmp.core.calculations import FIRST_REVISION, CalculationDocument
from dmp.core.calendar import ONE_DAY, TARGET, Calendar, add_months, check_calendar
from dmp.core.documents import (
    Count,
    Currency,
    Day,
    Document,
    Id,
    Json,
    NonNegative,
    Number,
    Positive,
    Share,
    exact_number,
    require_unique,
)
from dmp.core.errors import Invalid, Problem

Purpose = Literal["margin", "clearing_fund", "ccp_collateral", "interoperability"]
Scope = Literal["member", "clearing_fund", "all_members"]
Method = Literal["duration", "revaluation"]
LongRating = Annotated[str, AfterValidator(scales.long_term)]
ShortRating = Annotated[str, AfterValidator(scales.short_term)]
BondDay = Annotated[Day, Field(ge=Date(1900, 1, 1), lt=Date(2300, 1, 1))]
Frequency = Annotated[Literal[1, 2, 3, 4, 6, 12], BeforeValidator(exact_number)]
Country = Annotated[str, StringConstraints(pattern="^[A-Za-z]{2}$", to_upper=True)]
DayCount = Annotated[str, BeforeValidator(day_count_name)]
CalendarName = Annotated[str, AfterValidator(check_calendar)]


def feature_name(text: str) -> str:
    """`Inflation-linked` is `inflation_linked`."""
    return "_".join(text.replace("-", " ").casefold().split())


def _ends_month(day: Date) -> bool:
    return (day + ONE_DAY).day == 1


class Holding(Document):
    id: Id
    account: Id | None = None
    currency: Currency | None = None
    purpose: Purpose | None = None
    cash: NonNegative | None = None
    value: NonNegative | None = None
    isin: Id | None = None
    nominal: NonNegative | None = None
    maturity: BondDay | None = None
    coupon: NonNegative | None = None
    coupon_type: Literal["fixed", "zero", "floating", "reverse_floating"] | None = None
    frequency: Frequency = 1
    day_count: DayCount = "ACT/ACT"
    end_of_month: bool | None = None
    clean_price: Positive | None = None
    model_price: Positive | None = None
    price_date: Day | None = None
    ex_dividend_days: Annotated[Count, Field(le=60)] = 0
    calendar: CalendarName | None = None
    first_accrual: BondDay | None = None
    first_coupon: BondDay | None = None
    next_reset: BondDay | None = None
    bond_class: str | None = None
    issuer: Id | None = None
    issuer_group: Annotated[str, StringConstraints(pattern=r"^IG\d{1,2}$")] = "IG2"
    country: Country | None = None
    ratings: list[LongRating] | None = None
    short_ratings: list[ShortRating] | None = None
    country_rating: LongRating | None = None
    issue_amount: Positive | None = None
    features: list[Annotated[str, AfterValidator(feature_name)]] = []
    volatility: Share | None = None
    price_history: list[Positive] | None = None
    ecb_eligible: bool | None = None
    eurex_admissible: bool | None = None
    internal_assessment: bool | None = None
    cds: Number | None = None
    new_deposit: bool = False
    revoked: bool = False
    liquidity_class: str | None = None
    regulated_market: bool | None = None
    bid_quotes: Count | None = None
    daily_volume: NonNegative | None = None
    # How many business days `daily_volume` is the mean of.
    volume_days: Count | None = None
    volume_history: list[NonNegative] | None = None
    combined_quantity: NonNegative | None = None

    @property
    def is_bond(self) -> bool:
        return self.cash is None

    @property
    def issue(self) -> str:
        """The same for all holdings of one bond."""
        return self.isin or self.id

    @property
    def quantity(self) -> Number | None:
        return self.nominal if self.is_bond else self.cash

    @property
    def states_issuer_group(self) -> bool:
        return "issuer_group" in self.model_fields_set

    @property
    def roll_day(self) -> int:
        """For a bond that matures at a month's end and yet does not keep month ends, else 0."""
        if not (self.maturity and _ends_month(self.maturity)) or self.end_of_month:
            return 0
        first = self.first_coupon or self.maturity
        keeps_month_ends = self.end_of_month is None and _ends_month(first)
        return 0 if keeps_month_ends else max(self.maturity.day, first.day)

    @property
    def price(self) -> Number | None:
        return self.clean_price or self.model_price

    @property
    def floats(self) -> bool:
        return self.coupon_type == "floating"

    @property
    def is_zero_coupon(self) -> bool:
        return self.coupon == 0 and self.coupon_type in (None, "fixed", "zero")

    def problems(self, on: Date) -> Iterator[tuple[str, str]]:
        if not self.is_bond:
            for key in sorted(self.model_fields_set & {"value", "nominal", "maturity", "coupon"}):
                yield key, "does not apply to cash"
        elif self.value is None:
            for key in ("nominal", "maturity", "coupon"):
                if getattr(self, key) is None:
                    yield key, "is required, unless the holding gives cash or value"
        elif self.price:
            yield "value", "stands in place of a price: give one or the other"
        if self.coupon and self.coupon_type == "zero":
            yield "coupon", "must be 0 for a zero coupon bond"
        if self.price_date and self.price_date > on:
            yield "price_date", f"is after the valuation date, {on}"
        if self.maturity:
            yield from self._date_problems(self.maturity, on)

    def _date_problems(self, maturity: Date, on: Date) -> Iterator[tuple[str, str]]:
        first = self.first_coupon
        if first and not self.first_accrual and add_months(first, -12 // self.frequency) > on:
            yield "first_accrual", "is required, since the first period is a long one"
        if self.first_accrual and self.first_accrual >= (first or maturity):
            yield "first_accrual", "must come before the first coupon and maturity"
        if first and not (
            first <= maturity and is_coupon_date(first, maturity, self.frequency, self.roll_day)
        ):
            yield "first_coupon", "is not one of the coupon dates that run back from maturity"
        if self.next_reset and self.next_reset > maturity:
            yield "next_reset", "is after maturity"


class PoolDocument(CalculationDocument):
    rulebook: str
    date: BondDay
    purpose: Purpose = "margin"
    scope: Scope | None = None
    calendar: CalendarName = TARGET.name
    # Rates are units per 1 of this currency.
    fx_base: Currency = "EUR"
    fx: dict[Currency, Positive] = {}
    fx_dates: dict[Currency, Day] = {}
    yield_shift: NonNegative | None = None
    method: Method | None = None
    member: Id | None = None
    close_links: list[Id] = []
    margin_requirement: NonNegative | None = None
    fund_requirement: NonNegative | None = None
    on_missing: Literal["refuse", "list"] = "refuse"
    holdings: list[Holding]

    @property
    def is_first_revision(self) -> bool:
        return self.revision == FIRST_REVISION

    @property
    def business_days(self) -> Calendar:
        return Calendar(self.calendar)

    def as_given(self) -> Json:
        """Without defaults, since a key that is left out may be reported as unchecked."""
        return self.model_dump(mode="json", exclude_unset=True)

    def market_of(self, bond: Holding) -> Calendar | None:
        """The calendar of the bond's own market, where that is known."""
        if self.is_first_revision:
            return TARGET
        name = bond.calendar or MARKETS.get(self.currency_of(bond))
        return Calendar(name) if name else None

    def currency_of(self, holding: Holding) -> str:
        return holding.currency or self.currency

    def purpose_of(self, holding: Holding) -> Purpose:
        return holding.purpose or self.purpose

    def check(self) -> None:
        require_unique("holdings", (holding.id for holding in self.holdings))
        problems = [
            Problem(f"holdings[{index}].{key}", cause)
            for index, holding in enumerate(self.holdings)
            for key, cause in holding.problems(self.date)
        ]
        if self.fx.get(base := self.fx_base, 1) != 1:
            cause = f"rates are units per 1 {base}, so {base}'s is 1; fx_base names another base"
            problems.append(Problem(f"fx.{base}", cause))
        if problems:
            raise Invalid(problems)
