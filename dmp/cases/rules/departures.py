"""Whose positions each trade moved. The CCP trades its net book; the accounts bear the result."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import NamedTuple

# Stands in for an account, as the holder of what the CCP traded to hedge.
HEDGES = ""

Quantity = int | Fraction


class Disposal(NamedTuple):
    quantity: int  # what the CCP gave up; negative if it bought
    mark: Decimal
    is_hedge: bool
    order: int = 0
    trade: int = 0
    reverses: int | None = None
    # The price of the trade's own day, where that came only after an older one was booked.
    later_mark: Decimal | None = None
    # Holders whose positions were not on offer.
    left_out: Collection[str] = ()

    @property
    def exit_mark(self) -> Decimal:
        return self.mark if self.later_mark is None else self.later_mark


class Correction(NamedTuple):
    """A change that a file made to an account's position, after trading had begun."""

    order: int
    account: str
    quantity: int


class Departure(NamedTuple):
    disposal: Disposal
    taken: dict[str, Quantity]  # by account


@dataclass(frozen=True, slots=True)
class Departures:
    """One instrument: what each trade that stands took from each account, and what is left."""

    left: dict[str, Quantity]
    made: list[Departure] = field(default_factory=list)

    def add(self, account: str, quantity: Quantity) -> None:
        self.left[account] = self.left.get(account, 0) + quantity

    def take(self, disposal: Disposal, joined_after: Mapping[str, int]) -> None:
        """Every account in the liquidation gives up the same share of its position, so opposite
        positions leave together."""
        held = {
            account: quantity
            for account, quantity in self.left.items()
            if quantity and joined_after.get(account, -1) < disposal.trade
        }
        offered = {id: own for id, own in held.items() if id not in disposal.left_out}
        # Other trades may since have taken so much that the rest must come from every account.
        if Fraction(sum(offered.values()), disposal.quantity) >= 1:
            held = offered
        net = sum(held.values())
        if disposal.is_hedge or not net:
            taken: dict[str, Quantity] = {HEDGES: disposal.quantity}
        elif disposal.quantity == net:
            taken = held
        else:
            taken = {id: Fraction(own * disposal.quantity, net) for id, own in held.items()}
        for account, quantity in taken.items():
            self.add(account, -quantity)
        self.made.append(Departure(disposal, taken))

    def give_back(self, trade: int) -> None:
        for departure in [each for each in self.made if each.disposal.trade == trade]:
            self.made.remove(departure)
            for account, quantity in departure.taken.items():
                self.add(account, quantity)


def replay(
    held: Mapping[str, int],
    disposals: Iterable[Disposal],
    corrections: Iterable[Correction],
    joined_after: Mapping[str, int],
) -> Departures:
    """`held` is each account's position after every correction and before any trade.
    `joined_after` names, for a late account, the last trade that was made without it."""
    result = Departures(dict(held))
    events: list[Disposal | Correction] = [*disposals, *corrections]
    for event in events:
        if isinstance(event, Correction):
            result.add(event.account, -event.quantity)
    for event in sorted(events, key=attrgetter("order")):
        if isinstance(event, Correction):
            result.add(event.account, event.quantity)
        elif event.reverses:
            result.give_back(event.reverses)
        else:
            result.take(event, joined_after)
    return result
