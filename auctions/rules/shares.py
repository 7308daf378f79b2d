"""From auctions to the waterfall: each member's shares in classes, and its distance, by group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from auctions.rules.parameters import JUNIOR, SENIOR, STANDARD
from auctions.rules.result import ParticipantResult
from auctions.rules.stored import StoredAuction
from dmp.core.documents import Json
from dmp.core.money import SHARE_PLACES, to_decimal

ENDED = ("awarded", "failed", "rejected")
NONE = Fraction(0)


@dataclass(frozen=True)
class Shares:
    junior: Fraction = NONE
    senior: Fraction = NONE
    # In further classes, such as that of non-bidders.
    others: Mapping[str, Fraction] = field(default_factory=dict, hash=False)
    # From `case_shares` it is in the fund's currency, to 10 places.
    distance: Fraction = NONE

    @property
    def classes(self) -> dict[str, Fraction]:
        """Every share above 0. They add up to 1."""
        given = {**self.others, JUNIOR: self.junior, SENIOR: self.senior}
        shares = given | {STANDARD: 1 - sum(given.values(), NONE)}
        return {name: share for name, share in shares.items() if share}

    @property
    def badness(self) -> tuple[Fraction, ...]:
        """Not bidding is worse than any bid."""
        return sum(self.others.values(), NONE), self.junior, -self.senior, self.distance


@dataclass(frozen=True)
class Auctioned:
    """One portfolio, however many rounds it took."""

    is_hedge: bool
    margin: Fraction
    rounds: Sequence[Mapping[str, Shares]]

    def shares(self, member: str) -> Shares:
        """A member is judged once per portfolio, by its worst round."""
        own = [round[member] for round in self.rounds if member in round]
        return max(own, key=lambda each: each.badness, default=Shares())


@dataclass(frozen=True)
class JudgedRound:
    """A round of a liquidation or hedging auction whose bids have been unsealed."""

    group: str
    lot: str
    margin: Fraction
    state: str
    had_outage: bool
    stored: StoredAuction

    def standing(self) -> dict[str, ParticipantResult]:
        """The mandatory participants that this round counts for or against. A rejected round
        counts only against those that did not bid. After an outage it counts for nobody, unless it
        is awarded. A round that awaits its award is taken as awarded."""
        to_be_awarded = self.state == "closed" and self.stored.result.sold
        if self.had_outage and self.state != "awarded" and not to_be_awarded:
            return {}
        excused = self.stored.bidders if self.state == "rejected" else frozenset()
        everyone = self.stored.result.participants
        return {id: own for id, own in everyone.items() if own.min_units and id not in excused}

    def shares(self) -> dict[str, Shares]:
        rate = self.stored.fund_rate
        return {
            id: Shares(own.junior, own.senior, own.others, Fraction(own.distance or 0) / rate)
            for id, own in self.standing().items()
        }


@dataclass(frozen=True)
class EndedRound:
    """Released: a `JudgedRound` that takes and gives dictionaries."""

    group: str
    lot: str
    margin: Fraction
    state: str
    had_outage: bool
    terms: Json
    result: Json

    def judged(self) -> JudgedRound:
        stored = StoredAuction(self.terms, self.result)
        return JudgedRound(self.group, self.lot, self.margin, self.state, self.had_outage, stored)

    def consequences(self) -> dict[str, Json]:
        return {id: self.result["participants"][id] for id in self.judged().standing()}

    def shares(self) -> dict[str, Shares]:
        return self.judged().shares()


def case_shares(rounds: Iterable[JudgedRound | EndedRound]) -> dict[str, dict[str, Shares]]:
    """By member and group. A portfolio weighs by the margin that it had in its first round."""
    lots: dict[str, list[Mapping[str, Shares]]] = defaultdict(list)
    by_group = defaultdict(list)
    for given in rounds:
        round = given.judged() if isinstance(given, EndedRound) else given
        if round.lot not in lots:
            is_hedge = round.stored.format.is_hedge
            by_group[round.group].append(Auctioned(is_hedge, round.margin, lots[round.lot]))
        lots[round.lot].append(round.shares())
    found: dict[str, dict[str, Shares]] = defaultdict(dict)
    for group, portfolios in by_group.items():
        for member in {id for each in portfolios for round in each.rounds for id in round}:
            found[member][group] = group_shares(member, portfolios)
    return found


def group_shares(member: str, portfolios: Sequence[Auctioned]) -> Shares:
    """The larger of its hedging and its liquidation share in each class. Where they add up to more
    than the whole, the better classes give way."""
    hedging = _average(member, [each for each in portfolios if each.is_hedge])
    liquidation = _average(member, [each for each in portfolios if not each.is_hedge])
    others: dict[str, Fraction] = {}
    left = Fraction(1)
    for name in sorted({*hedging.others, *liquidation.others}):
        larger = max(hedging.others.get(name, NONE), liquidation.others.get(name, NONE))
        if share := min(larger, left):
            others[name] = share
            left -= share
    junior = min(max(hedging.junior, liquidation.junior), left)
    senior = min(max(hedging.senior, liquidation.senior), left - junior)
    distance = to_decimal(hedging.distance + liquidation.distance, SHARE_PLACES)
    return Shares(junior, senior, others, Fraction(distance))


def _average(member: str, portfolios: Sequence[Auctioned]) -> Shares:
    """Shares are weighted by margin, and distances add up."""
    weighted = any(each.margin for each in portfolios)
    weights = [each.margin if weighted else Fraction(1) for each in portfolios]
    own = [each.shares(member) for each in portfolios]

    def mean(shares: Iterable[Fraction]) -> Fraction:
        total = sum((weight * share for weight, share in zip(weights, shares, strict=True)), NONE)
        return total / (sum(weights) or 1)

    names = {name for each in own for name in each.others}
    return Shares(
        mean(each.junior for each in own),
        mean(each.senior for each in own),
        {name: mean(each.others.get(name, NONE) for each in own) for name in names},
        sum((each.distance for each in own), NONE),
    )
