"""Which later trades closed the units that a two-way auction left unsold."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

Buyer = TypeVar("Buyer", bound=Hashable)
# By instrument, what the CCP gives up; negative if it buys.
Quantities = Mapping[int, int]


def first_out(left: Quantities, trades: Iterable[Quantities]) -> Iterator[dict[int, int]]:
    """For each trade in turn, the part that comes out of what is still left."""
    size = {id: abs(quantity) for id, quantity in left.items()}
    for trade in trades:
        part = {}
        for id, quantity in trade.items():
            if quantity * left.get(id, 0) > 0 and (taken := min(abs(quantity), size[id])):
                size[id] -= taken
                part[id] = taken if quantity > 0 else -taken
        yield part


def units_taken(
    unit: Quantities, units: int, unsold: int, trades: Sequence[tuple[Buyer | None, Quantities]]
) -> dict[Buyer, int]:
    """Whole units by buyer. Its trades add up, so it may buy one instrument at a time."""
    # The odd rest, of fewer contracts than there are units, may have been sold first.
    left = {id: size * unsold + (units - 1) * (1 if size > 0 else -1) for id, size in unit.items()}
    bought: dict[Buyer, Counter[int]] = defaultdict(Counter)
    taken: dict[Buyer, int] = {}
    for (buyer, _), part in zip(trades, first_out(left, (own for _, own in trades)), strict=True):
        if buyer is not None:
            bought[buyer].update(part)
            whole = min(bought[buyer][id] // size for id, size in unit.items())
            taken[buyer] = min(whole, unsold - sum(taken.values()) + taken.get(buyer, 0))
    return taken
