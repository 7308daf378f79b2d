"""Selling outside an auction: when it is allowed, and the cash market's price cap."""

from collections.abc import Collection, Mapping
from decimal import Decimal

from auctions.rules.parameters import AuctionParameters
from dmp.cases.rules.close_out import CloseOutDocument, settle_accounts
from dmp.core.money import Money


def is_small(defaulter: str, margins: Mapping[str, int], rules: AuctionParameters) -> bool:
    """The defaulter is outside the top share of the group's members, by initial margin."""
    rank = 1 + sum(margin > margins.get(defaulter, 0) for margin in margins.values())
    return rank > rules.small_portfolio_rank * len({defaulter, *margins})


def is_special(members_clearing: int, rules: AuctionParameters) -> bool:
    return members_clearing <= rules.special_portfolio_members


def loss_allowed(collateral: Money, contribution: Money, *, bonds: bool) -> Money:
    return collateral if bonds else collateral + contribution


def loss_to_test(terms: CloseOutDocument, other_open_groups: Collection[str]) -> Money:
    """The case's loss. A surplus crosses groups only once it is known, so no account may set a
    gain in another open group against it."""
    closed, nothing = settle_accounts(terms), terms.money(0)
    loss = Money.total(closed.losses.values(), terms.currency)
    for own in closed.accounts.values():
        results = (result for group, result in own.groups.items() if group in other_open_groups)
        gains = Money.total((-result for result in results if result < nothing), terms.currency)
        # A client's surplus would absorb that much before its loss reached the house.
        loss += max(gains - (own.surplus or nothing), nothing)
    return loss


def repurchase_cap(
    last_night: Decimal, before_default: Decimal, parameter: Decimal, rules: AuctionParameters
) -> Decimal:
    return min(
        last_night + rules.repurchase_last_night * parameter,
        before_default + rules.repurchase_before_default * parameter,
    )
