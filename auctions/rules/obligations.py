"""Who must bid, and for how many units."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil

from auctions.rules.parameters import AuctionParameters
from dmp.core.money import Exact


def minimum_units(margins: Mapping[str, Exact], units: int, coverage: Exact) -> dict[str, int]:
    weights = {id: Fraction(margin) for id, margin in margins.items()}
    if not any(weights.values()):
        weights = dict.fromkeys(weights, Fraction(1))
    per_weight = Fraction(coverage) * units / (sum(weights.values()) or 1)
    return {id: min(ceil(weight * per_weight), units) for id, weight in weights.items()}


@dataclass(frozen=True)
class Standing:
    """A member's place in the group, currency or cluster being auctioned."""

    licensed: bool
    can_process: bool
    transactions: int
    margin: Decimal
    on_bond_trading_sheet: bool = False


def obligation(standing: Standing, format: str, rules: AuctionParameters) -> tuple[bool, str]:
    """Whether the member must bid, and why."""
    period = f"in the {rules.activity_months} months before the default"
    if format == "bond" and standing.on_bond_trading_sheet:
        return True, "Its bond trading sheet lists this cluster."
    if not standing.licensed:
        return False, "Holds no licence for the group."
    if not standing.can_process:
        return False, "Cannot process the products."
    if not standing.transactions:
        return False, f"Was not active here {period}."
    if format == "single_unit" and standing.transactions < rules.swap_release_transactions:
        return False, f"Released: fewer than {rules.swap_release_transactions} trades {period}."
    if format == "single_unit" and standing.margin < rules.swap_release_margin:
        return False, f"Released: its margin is below {rules.swap_release_margin:,}."
    return True, f"Licensed, able to process the products, and active {period}."
