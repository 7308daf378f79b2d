"""Units, a maximum spread and a reserve for a lot, each with its working. Staff decide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Generic, TypeVar

from auctions.rules.parameters import AuctionParameters
from dmp.core.money import Money, number_text
from dmp.core.words import counted

ROUND_UNITS = (1, 2, 4, 5, 10, 20, 25, 50, 100)
# Of the lot: the most that units may leave as an odd rest.
LARGEST_REST = 0.05
# Even a lot with no net risk costs something to take over and unwind.
LEAST_OF_GROSS = Fraction(1, 100)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Suggested(Generic[Value]):
    value: Value
    working: str


def carriers(margin: Money, obliged: Sequence[Money]) -> int:
    """A member can carry what would at most double its own margin."""
    return sum(own >= margin for own in obliged)


def units(
    margin: Money | None,
    obliged: Sequence[Money],
    coverage: Decimal,
    rest_at: Callable[[int], float],
) -> Suggested[int]:
    """`rest_at` gives the share of the lot that so many units leave over."""
    if sizes := [own for own in obliged if own.minor > 0]:
        smallest = min(sizes)
        total = sum(own.fraction for own in sizes)
        fair = ceil(total / smallest.fraction / Fraction(coverage))
        carried = ceil(margin.fraction / smallest.fraction) if margin else 1
        wanted = max(fair, carried, len(obliged))
        why = (
            f"The smallest obliged member has a margin of {smallest}. It takes "
            f"{counted(fair, 'unit')} for its share to reach a whole one, and {carried:,} for it "
            f"to carry one. {counted(len(obliged), 'member')} must bid."
        )
    else:
        wanted, why = 10, "No obliged member has a margin to go by, so 10 units are aimed at."
    enough = next((count for count in ROUND_UNITS if count >= wanted), ROUND_UNITS[-1])
    count = max(n for n in ROUND_UNITS if n == 1 or (n <= enough and rest_at(n) <= LARGEST_REST))
    if count < enough:
        why += f" But {enough} units would leave {rest_at(enough):.0%} of the lot as an odd rest."
    return Suggested(count, f"Units: {count}, a round number. {why}")


def unit_risk(margin: Money, gross: Money, count: int) -> Suggested[Money]:
    least = gross.fraction * LEAST_OF_GROSS
    value = Money.rounded(max(margin.fraction, least) / count, margin.currency)
    basis = f"1% of its gross risk of {gross}, which is more than its margin"
    basis = basis if least > margin.fraction else f"its margin of {margin}"
    return Suggested(
        value, f"A unit's risk: {value}. It is {basis}, over {counted(count, 'unit')}."
    )


def _rounded_up(amount: Fraction, currency: str) -> Money:
    """To two significant figures, since it rests on an estimate."""
    minor = Money.rounded(amount, currency).minor
    step = 10 ** max(len(str(minor)) - 2, 0)
    return Money(-(-minor // step) * step, currency)


def maximum_spread(risk: Money, rules: AuctionParameters) -> Suggested[Money]:
    gap = rules.sufficient_gap or Decimal("0.5")
    value = _rounded_up(2 * Fraction(gap) * risk.fraction, risk.currency)
    return Suggested(
        value,
        f"Maximum spread: {value}, rounded up. It lets a bidder quote {number_text(gap)} times a "
        "unit's risk on each side of mid-market.",
    )


def risk_parameter(risk: Money) -> Suggested[Money]:
    value = _rounded_up(risk.fraction, risk.currency)
    return Suggested(value, f"Risk parameter: {value}, a unit's risk rounded up.")


def reserve(mid: Money, risk: Money, floor: Money, rules: AuctionParameters) -> Suggested[Money]:
    """`floor` is the least scale on which this format grades a bid for one unit."""
    gap = _rounded_up(Fraction(rules.insufficient_gap) * max(risk, floor).fraction, mid.currency)
    scale = "a unit's risk" if risk >= floor else f"the least scale for grading, {floor}"
    return Suggested(
        mid - gap,
        f"Reserve: {mid - gap}. It is a unit's value of {mid} at the latest prices, less {gap}: "
        f"{number_text(rules.insufficient_gap)} times {scale}, rounded up. The rulebook calls a "
        "wider gap insufficient.",
    )
