"""From auctions to the waterfall: each member's junior and senior share in one group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Shares:
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)


@dataclass(frozen=True)
class Auctioned:
    """One portfolio, however many rounds it took."""

    is_hedge: bool
    margin: Fraction
    rounds: Sequence[Mapping[str, Shares]]

    def shares(self, member: str) -> Shares:
        """A member is judged once per portfolio, by its worst round."""
        own = [round[member] for round in self.rounds if member in round]
        return max(own, key=lambda each: (each.junior, -each.senior), default=Shares())


def group_shares(member: str, portfolios: Sequence[Auctioned]) -> Shares:
    hedging = _average(member, [each for each in portfolios if each.is_hedge])
    liquidation = _average(member, [each for each in portfolios if not each.is_hedge])
    junior = max(hedging.junior, liquidation.junior)
    return Shares(junior, min(max(hedging.senior, liquidation.senior), 1 - junior))


def _average(member: str, portfolios: Sequence[Auctioned]) -> Shares:
    weighted = any(each.margin for each in portfolios)
    parts = [(each.margin if weighted else Fraction(1), each.shares(member)) for each in portfolios]
    total = sum(weight for weight, _ in parts) or Fraction(1)
    return Shares(
        Fraction(sum(weight * shares.junior for weight, shares in parts)) / total,
        Fraction(sum(weight * shares.senior for weight, shares in parts)) / total,
    )
