"""From auctions to the waterfall: each member's junior and senior share in one group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from auctions.rules.parameters import JUNIOR, SENIOR, STANDARD
from dmp.core.documents import Json

ENDED = ("awarded", "failed", "rejected")


@dataclass(frozen=True)
class Shares:
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)
    # In further classes, such as that of non-bidders.
    others: Mapping[str, Fraction] = field(default_factory=dict)
    # From `case_shares` it is in the fund's currency, to 10 places.
    distance: Fraction = Fraction(0)

    @property
    def classes(self) -> dict[str, Fraction]:
        """Every share above 0. They add up to 1."""
        given = {**self.others, JUNIOR: self.junior, SENIOR: self.senior}
        shares = given | {STANDARD: 1 - sum(given.values(), Fraction(0))}
        return {name: share for name, share in shares.items() if share}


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


@dataclass(frozen=True)
class EndedRound:
    """A round of a liquidation or hedging auction whose bids have been unsealed."""

    group: str
    lot: str
    margin: Fraction
    state: str
    had_outage: bool
    terms: Json
    result: Json

    def consequences(self) -> dict[str, Json]:
        """Of a rejected round only not bidding at all counts, and of an outage nothing."""
        obliged = {id: own for id, own in self.result["participants"].items() if own["min_units"]}
        if self.had_outage and self.state != "awarded":
            return {}
        if self.state != "rejected":
            return obliged
        member = {each["id"]: each.get("via", each["id"]) for each in self.terms["participants"]}
        bidders = {member[line["by"]] for line in self.terms["bids"]}
        return {id: own for id, own in obliged.items() if id not in bidders}

    def shares(self) -> dict[str, Shares]:
        return {
            id: Shares(Fraction(own["exact"]["junior"]), Fraction(own["exact"]["senior"]))
            for id, own in self.consequences().items()
        }


def case_shares(rounds: Iterable[EndedRound]) -> dict[str, dict[str, Shares]]:
    """By member and group. A portfolio weighs by the margin that it had in its first round."""
    lots = defaultdict(list)
    for round in rounds:
        lots[round.lot].append(round)
    by_group = defaultdict(list)
    for lot in lots.values():
        first = lot[0]
        is_hedge = first.terms["format"] == "hedge"
        by_group[first.group].append(
            Auctioned(is_hedge, first.margin, [round.shares() for round in lot])
        )
    found: dict[str, dict[str, Shares]] = defaultdict(dict)
    for group, portfolios in by_group.items():
        for member in {id for each in portfolios for round in each.rounds for id in round}:
            found[member][group] = group_shares(member, portfolios)
    return found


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
