from typing import Literal

from dmp.core.documents import Count, Currency, Document, NonNegative, Positive, Share

Ties = Literal["pro_rata", "time"]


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

    def converted(self, rate: Positive, currency: str) -> "AuctionParameters":
        """The fixed amounts in an auction's own currency."""
        names = ("fine_per_percent", "fine_cap", "scale_floor")
        amounts = {name: round(getattr(self, name) * rate, 10) for name in names}
        return self.model_copy(update=amounts | {"amounts_currency": currency})
