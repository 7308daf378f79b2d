"""Who must bid, and for how many units."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil

from auctions.rules.formats import format_named
from auctions.rules.parameters import AuctionParameters
from dmp.core.money import Exact
from dmp.core.words import counted

ACTIVE_IN = {
    "listed": "in the group",
    "swap": "in the currency",
    "ndf": "in the currency",
    "bond": "in the cluster",
}


def minimum_units(margins: Mapping[str, Exact], units: int, coverage: Exact) -> dict[str, int]:
    weights = {id: Fraction(margin) for id, margin in margins.items()}
    if not any(weights.values()):
        weights = dict.fromkeys(weights, Fraction(1))
    per_weight = Fraction(coverage) * units / (sum(weights.values()) or 1)
    return {id: min(ceil(weight * per_weight), units) for id, weight in weights.items()}


@dataclass(frozen=True)
class Standing:
    """A member's record over the months before the default."""

    licensed: bool
    can_process: bool
    # Anywhere in the group for listed products; else in the currency or the cluster.
    transactions: int
    # The highest that it had in the whole group.
    margin: Decimal
    on_bond_trading_sheet: bool = False


def must_bid(standing: Standing, product: str, rules: AuctionParameters) -> tuple[bool, str]:
    """Whether the member must bid, and why. Only interest rate swaps have a release. The rules'
    amounts must be in the currency of the member's margin."""
    period = f"in the {counted(rules.activity_months, 'month')} before the default"
    if not standing.licensed:
        return False, "Holds no licence for the group."
    if not standing.can_process:
        return False, "Cannot process the products."
    if product == "bond" and standing.on_bond_trading_sheet:
        return True, "Takes GC Pooling collateral, and its bond trading sheet lists this cluster."
    if not standing.transactions:
        return False, f"Was not active {ACTIVE_IN.get(product, 'here')} {period}."
    if product == "swap":
        if standing.transactions < rules.swap_release_transactions:
            return False, f"Released: fewer than {rules.swap_release_transactions} trades {period}."
        if standing.margin < rules.swap_release_margin:
            low = rules.money(rules.swap_release_margin)
            return False, f"Released: its margin in the whole group stayed below {low} {period}."
    return True, f"Licensed, able to process the products, and active {period}."


def obligation(standing: Standing, format: str, rules: AuctionParameters) -> tuple[bool, str]:
    """Released: `must_bid`, for the first product that the format sells."""
    return must_bid(standing, next(iter(format_named(format).products), ""), rules)


def highest_margin(records: Iterable[tuple[date, str, Decimal]]) -> Decimal:
    """Of (day, cluster, margin). A day's clusters add up; a figure without a cluster is already
    the whole group's."""
    totals: dict[tuple[date, bool], Decimal] = defaultdict(Decimal)
    for day, cluster, margin in records:
        totals[day, bool(cluster)] += margin
    return max(totals.values(), default=Decimal(0))
