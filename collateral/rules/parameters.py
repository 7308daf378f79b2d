"""A collateral rulebook. A criterion or limit that a rulebook leaves out does not apply."""

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from collateral.rules.calibration import LEAST_MOVES
from collateral.rules.document import LongRating, Method, Purpose, Scope, ShortRating
from dmp.core.documents import Count, Currency, Document, NonNegative, Positive, Share

Days = Annotated[Count, Field(gt=0, le=2_500)]
Confidence = Annotated[Share, Field(ge=Decimal("0.5"))]


class IsinCap(Document):
    standard: Positive
    core: Positive


class CollateralParameters(Document):
    price_haircut: Literal["dynamic", "schedule"]
    currency_haircuts: dict[str, Share]
    currency_haircuts_against: Currency = "EUR"
    unlisted_currencies: Literal["refused", "largest"] = "refused"

    method: Method = "duration"
    yield_shift: NonNegative | None = None
    yield_shifts: dict[str, NonNegative] = {}
    age_factors: list[Positive] = []
    calibration_days: Annotated[Days, Field(ge=LEAST_MOVES)] = 250
    calibration_horizon_days: Days = 5
    calibration_confidence: Confidence = Decimal("0.999")

    categories: dict[str, str] = {}
    schedule_years: list[Count] = []
    schedule: dict[str, list[Share]] = {}
    bottom_years: list[Count] = []
    bottom_by_maturity: list[Share] = []
    bottom_by_rating: dict[LongRating, Share] = {}
    volatility_floor: Share | None = None
    volatility_days: Annotated[Count, Field(gt=0)] = 1
    volatility_decay: Share | None = None
    volatility_confidence: Annotated[Share, Field(gt=0, lt=1)] | None = None
    volatility_horizon_days: Count = 1
    purpose_floors: dict[Purpose, Share] = {}

    cash_currencies: dict[Purpose, list[str]] | None = None
    issuer_groups: dict[Purpose, list[str]] | None = None
    countries: dict[Purpose, list[str]] | None = None
    country_bound_groups: list[str] = []
    barred_features: list[str] = []
    approvals: list[Literal["ecb_eligible", "eurex_admissible", "internal_assessment"]] = []
    least_days_to_maturity: Count | None = None
    bars_own_issues: bool = False
    least_rating: LongRating | None = None
    least_short_rating: ShortRating | None = None
    cds_limit: Positive | None = None
    liquidity_classes: list[str] | None = None
    liquidity_classes_currency: Currency = "EUR"
    least_bid_quotes: Count = 0
    volume_days: Days = 125

    issue_share: Share | None = None
    concentration_share: NonNegative | None = None
    concentration_free_rating: LongRating = "AAA"
    issuer_group_limits: dict[Scope, dict[str, Share]] = {}
    isin_caps: dict[Scope, IsinCap] = {}
    isin_caps_currency: Currency = "EUR"
    isin_requirement_share: NonNegative | None = None
    government_groups: list[str] = []
    core_countries: list[str] = []

    def shift_of(self, bond_class: str | None) -> Decimal:
        return self.yield_shifts.get(bond_class or "", self.yield_shift or Decimal(0))

    @model_validator(mode="after")
    def _tables_are_whole(self) -> Self:
        if self.price_haircut == "dynamic":
            if self.yield_shift is None or not self.age_factors:
                raise ValueError("a dynamic haircut needs yield_shift and age_factors")
            return self
        for category in set(self.categories.values()):
            for column in (f"{category}_fixed", f"{category}_zero"):
                if len(self.schedule.get(column, ())) != len(self.schedule_years) + 1:
                    raise ValueError(f"schedule.{column} needs one haircut per maturity bucket")
        if len(self.bottom_by_maturity) != len(self.bottom_years) + 1 or not self.bottom_by_rating:
            raise ValueError("the bottom volatility needs a figure per maturity and rating bucket")
        accepted = {group for groups in (self.issuer_groups or {}).values() for group in groups}
        if self.issuer_groups is None or accepted - set(self.categories):
            raise ValueError("every accepted issuer group needs a haircut category")
        return self
