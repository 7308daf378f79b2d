from decimal import Decimal
from typing import Annotated, Literal

from pydantic import StringConstraints

from dmp.core.documents import Count, Currency, Document, NonNegative, Positive, Share
from dmp.core.money import Exact, Money

Ties = Literal["pro_rata", "time"]
Grading = Literal["bands", "pools"]
Product = Literal["listed", "swap", "ndf", "bond"]
ClassName = Annotated[str, StringConstraints(pattern=r"^[\w-]{1,40}$")]

JUNIOR, STANDARD, SENIOR = "junior", "standard", "senior"
# What 0.1.0 did, for rules that were frozen before a rulebook could choose.
FIRST_FORMATS: dict[Product, list[str]] = {
    "listed": ["two_way"],
    "swap": ["single_unit"],
    "ndf": ["single_unit"],
    "bond": ["bond"],
}


class AuctionParameters(Document):
    coverage: Positive
    ties: Ties
    amounts_currency: Currency
    fine_per_percent: NonNegative
    fine_cap: NonNegative
    scale_floor: Positive
    sufficient_gap: NonNegative
    insufficient_gap: NonNegative
    bond_reference_share: NonNegative
    activity_months: Count
    swap_release_transactions: Count
    swap_release_margin: NonNegative
    hedge_least_participants: Count
    small_portfolio_rank: Share
    special_portfolio_members: Count
    public_sale_least_invited: Count
    repurchase_last_night: NonNegative
    repurchase_before_default: NonNegative
    slip_factor: Positive
    reminder_minutes: Count
    far_from_mid: Positive = Decimal("0.5")
    grading: Grading = "bands"
    non_bidders: ClassName = JUNIOR
    formats: dict[Product, list[str]] = FIRST_FORMATS

    def formats_for(self, product: Product) -> list[str]:
        """The usual one comes first."""
        return self.formats.get(product, FIRST_FORMATS[product])

    def classes_given(self) -> frozenset[str]:
        """Those that an auction can put a contribution in. The rest of it is standard."""
        return frozenset({JUNIOR, SENIOR, self.non_bidders} - {STANDARD})

    def money(self, amount: Exact) -> Money:
        return Money.rounded(amount, self.amounts_currency)

    def converted(self, rate: Positive, currency: str) -> "AuctionParameters":
        """The fixed amounts in another currency."""
        names = ("fine_per_percent", "fine_cap", "scale_floor")
        amounts = {name: round(getattr(self, name) * rate, 10) for name in names}
        return self.model_copy(update=amounts | {"amounts_currency": currency})
