"""What a format is given to decide a round, and what it gives back."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from auctions.rules.clearing import Fills, Lines, clear
from auctions.rules.parameters import AuctionParameters
from auctions.rules.terms import NO_CUT, AuctionTerms, Cut, Line, Side

ZERO = Decimal(0)


@dataclass(frozen=True)
class Round:
    terms: AuctionTerms
    minimums: dict[str, int]  # mandatory participants only, each above zero
    rules: AuctionParameters

    def lines(self, where: Callable[[Line], bool] = lambda line: True) -> Lines:
        return {order: line for order, line in enumerate(self.terms.bids) if where(line)}

    def within(self, lines: Lines, cut: Cut) -> Lines:
        side = self.terms.traded_side
        return {order: line for order, line in lines.items() if cut.takes(line, side)}

    def clear(self, lines: Lines, side: Side | None = None, cut: Cut = NO_CUT) -> Fills:
        side = side or self.terms.traded_side
        return clear(self.within(lines, cut), cut.most(self.terms.size), side, self.rules.ties)

    def whole_offers(self, lines: Lines, cut: Cut) -> Lines:
        """The all-or-nothing lines that could win. None can if fewer than all units are awarded."""
        if cut.most(self.terms.size) < self.terms.size:
            return {}
        return {at: line for at, line in self.within(lines, cut).items() if line.all_or_nothing}

    def by_member(self, units: Iterable[tuple[int, int]]) -> Counter[str]:
        """A client's units count for its member."""
        member = self.terms.members()
        totals: Counter[str] = Counter()
        for order, count in units:
            totals[member[self.terms.bids[order].by]] += count
        return totals

    def missed(self, counting: Lines) -> dict[str, int]:
        """An all-or-nothing line that counts meets its bidder's whole minimum."""
        units = self.by_member((order, line.size) for order, line in counting.items())
        whole = self.by_member((at, 1) for at, line in counting.items() if line.all_or_nothing)
        return {
            id: 0 if whole[id] else max(minimum - units[id], 0)
            for id, minimum in self.minimums.items()
        }


@dataclass(frozen=True)
class Consequence:
    missed: int = 0
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)
    fine: Fraction = Fraction(0)
    claim: Fraction = Fraction(0)
    grade: str | None = None
    # Shares in classes other than junior and senior.
    others: Mapping[str, Fraction] = field(default_factory=dict)
    distance: Fraction | None = None


@dataclass(frozen=True)
class Outcome:
    fills: Fills
    counting: frozenset[int]
    consequences: dict[str, Consequence]
    working: list[str]
    figures: dict[str, Decimal | None] = field(default_factory=dict)
