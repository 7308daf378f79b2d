"""An unsealed ladder as steps: what won, best first, and then what did not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal

from auctions.rules.advice import why_not_counted
from auctions.rules.stored import UnsealedLine
from auctions.rules.terms import Side


@dataclass(frozen=True)
class PriceStep:
    # As it was bid on the traded side.
    price: Decimal
    units: int
    firms: tuple[str, ...]
    # What its winners pay per unit of the real portfolio. None if it won nothing.
    pays: Decimal | None


def best_first(lines: Iterable[UnsealedLine], side: Side) -> list[UnsealedLine]:
    return sorted(lines, key=lambda each: each.line.price(side), reverse=side == "bid")


def steps(lines: Iterable[UnsealedLine], side: Side, max_spread: Decimal | None) -> list[PriceStep]:
    """A line that won in part stands on both sides of the cut-off. Invalid lines are left out, and
    so is an all-or-nothing line that lost, since it does not add up with the others."""
    found: dict[tuple[Decimal, Decimal | None], PriceStep] = {}

    def add(firm: str, price: Decimal, units: int, pays: Decimal | None) -> None:
        step = found.get((price, pays), PriceStep(price, 0, (), pays))
        firms = step.firms if firm in step.firms else (*step.firms, firm)
        found[price, pays] = replace(step, units=step.units + units, firms=firms)

    for each in best_first(lines, side):
        line, won = each.line, each.result.won
        if won:
            add(line.by, line.price(side), won, each.result.price)
        if not (line.all_or_nothing or why_not_counted(line, max_spread)) and line.size > won:
            add(line.by, line.price(side), line.size - won, None)
    return sorted(found.values(), key=lambda step: step.pays is None)
