"""The part of an account's loss that was there before any price moved."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal, localcontext

from dmp.cases.rules.loss import DIGITS, NAMED_IN_A_REFUSAL, ZERO, Exposure
from dmp.core.words import first_few


def unsettled_values(exposures: Iterable[Exposure]) -> dict[tuple[str, str], Decimal]:
    """By account and currency: what closing at the prices of the last margin call met would have
    cost. Collateral stood against it, not variation margin: a short option's value, or the cash
    of a repo less its bonds."""
    values: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    with localcontext(prec=DIGITS):
        for each in exposures:
            for held in each.held if each.settled_price is not None else ():
                since = sum((taken.quantity * taken.mark for taken in held.taken), ZERO)
                earlier = held.quantity - sum(taken.quantity for taken in held.taken)
                worth = (earlier * (each.settled_price or ZERO) + since) * each.multiplier
                values[held.account, each.currency] += (each.settled(held) or ZERO) - worth
    return values


def not_separated(exposures: Iterable[Exposure]) -> str:
    """Names the positions whose unsettled value is not known."""
    codes = [
        each.code
        for each in exposures
        if each.settled_price is None and each.held and each.type != "repo"
    ]
    if not codes:
        return ""
    named = first_few(codes, NAMED_IN_A_REFUSAL)
    return (
        f"The market move includes the unsettled value of {named}, for want of a price at the "
        "last margin call met. The loss is the same either way."
    )
