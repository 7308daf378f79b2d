"""Selling outside an auction: when it is allowed, and the cash market's price cap."""

from collections.abc import Mapping
from decimal import Decimal

from auctions.rules.parameters import AuctionParameters
from dmp.core.money import Money


def is_small(defaulter: str, margins: Mapping[str, int], rules: AuctionParameters) -> bool:
    """The defaulter is outside the top share of the group's members, by initial margin."""
    rank = 1 + sum(margin > margins.get(defaulter, 0) for margin in margins.values())
    return rank > rules.small_portfolio_rank * len({defaulter, *margins})


def is_special(members_clearing: int, rules: AuctionParameters) -> bool:
    return members_clearing <= rules.special_portfolio_members


def loss_allowed(collateral: Money, contribution: Money, *, bonds: bool) -> Money:
    return collateral if bonds else collateral + contribution


def repurchase_cap(
    last_night: Decimal, before_default: Decimal, parameter: Decimal, rules: AuctionParameters
) -> Decimal:
    return min(
        last_night + rules.repurchase_last_night * parameter,
        before_default + rules.repurchase_before_default * parameter,
    )
