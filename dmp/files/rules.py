"""When a file that nobody has looked at must wait for a person."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from dmp.core.words import counted, first_few

MOST_SHRINKAGE = Fraction(1, 4)
MOST_REMOVED = Fraction(1, 2)
# A handful of records may all be replaced in one night, as when a future is rolled.
HANDFUL = 20


@dataclass(frozen=True)
class Turnover:
    """How many records each member held, and how many a snapshot removes and adds."""

    held: Counter[str]
    removed: Counter[str]
    added: Counter[str]

    def doubts(self, noun: str) -> Iterator[str]:
        """What a member loses in one contract and gains in another is no sign of a short file."""
        held, removed, lost = self.held.total(), self.removed.total(), self.removed - self.added
        is_mostly_new = removed > held * MOST_REMOVED and removed > HANDFUL
        if lost.total() > held * MOST_SHRINKAGE or is_mostly_new:
            yield f"It removes {removed:,} of {counted(held, noun)}."
        if emptied := sorted(code for code, count in lost.items() if count == self.held[code]):
            yield f"It leaves no {noun} for {first_few(emptied)}."


class Move(NamedTuple):
    before: Decimal
    after: Decimal

    def is_within(self, percent: Decimal) -> bool:
        """An amount that was 0 has no room to move."""
        return abs(self.after - self.before) * 100 <= abs(self.before) * percent


def over_the_day(moves: Mapping[str, Move], earlier: Mapping[str, Move]) -> dict[str, Move]:
    """Joins each move to those that went unchecked earlier today, so that many small files cannot
    add up to a large one. An amount that people have changed since starts afresh."""
    return {
        name: Move(earlier[name].before, move.after)
        if name in earlier and earlier[name].after == move.before
        else move
        for name, move in moves.items()
        if move.before != move.after
    }
