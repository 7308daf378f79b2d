"""How each firm did in a drill. From closed auctions only: an open one's bids are sealed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from statistics import mean

from auctions import access as bids
from auctions.models import Auction
from auctions.rules.advice import why_not_counted
from auctions.services import closing, penalties
from dmp.cases.models import CaseGroup
from dmp.core.money import share_text
from dmp.market import quotes
from drills.models import Drill


@dataclass(frozen=True)
class Round:
    """One firm in one auction."""

    title: str
    min_units: int
    missed: int
    won: int
    junior: str
    minutes: float | None  # to its first valid bid
    distance: float | None  # of its best price from the best of all, in one unit's margins


@dataclass
class Scorecard:
    rounds: list[Round] = field(default_factory=list)
    fined: Decimal = Decimal(0)

    @property
    def obliged(self) -> int:
        return sum(bool(each.min_units) for each in self.rounds)

    @property
    def missed(self) -> int:
        return sum(bool(each.missed) for each in self.rounds)

    @property
    def minutes(self) -> list[float]:
        return [each.minutes for each in self.rounds if each.minutes is not None]

    @property
    def took_part(self) -> int:
        return len(self.minutes)

    @property
    def distance(self) -> float | None:
        known = [each.distance for each in self.rounds if each.distance is not None]
        return mean(known) if known else None


def scorecards(drill: Drill) -> dict[str, Scorecard]:
    cards: dict[str, Scorecard] = defaultdict(Scorecard)
    closed = Auction.objects.filter(portfolio__case__book=drill.book).exclude(calculation=None)
    for auction in closed.select_related("calculation"):
        for code, round in _rounds(auction):
            cards[code].rounds.append(round)
    for portfolio in CaseGroup.objects.filter(case__book=drill.book).exclude(closed_at=None):
        for penalty in [*portfolio.penalties.select_related("firm"), *penalties.owed(portfolio)]:
            cards[penalty.firm.code].fined += penalty.amount
    return dict(cards)


def _rounds(auction: Auction) -> Iterator[tuple[str, Round]]:
    minutes, distances = _minutes(auction), _distances(auction)
    invitations = auction.invitations.by_code()
    for code, own in auction.outcome.participants.items():
        invitation = invitations[code]
        title = str(invitation if invitation.apart else auction)
        round = Round(
            title,
            own.min_units,
            own.missed,
            own.won,
            share_text(own.junior),
            minutes.get(code),
            distances.get(code),
        )
        yield invitation.firm.code, round


def _minutes(auction: Auction) -> dict[str, float]:
    assert auction.opened_at is not None
    firms = {str(each.pk): code for code, each in auction.invitations.by_code().items()}
    first: dict[str, float] = {}
    for each in closing.unsealed(auction):
        lines = bids.lines_of(each["content"])
        if not all(why_not_counted(line, auction.max_spread) for line in lines):
            taken = datetime.fromisoformat(each["entry"]["received_at"]) - auction.opened_at
            first.setdefault(firms[each["entry"]["invitation"]], taken.total_seconds() / 60)
    return first


def _distances(auction: Auction) -> dict[str, float]:
    best: dict[str, float] = {}
    for each in auction.stored.lines:
        if each.result.counts:
            worth = float(each.line.worth(auction.stored.terms.traded_side))
            best[each.line.by] = max(worth, best.get(each.line.by, worth))
    rate = quotes.rates(auction.book).rate(auction.book.currency, auction.currency)
    scale = float(auction.portfolio_margin) * float(rate) / auction.units
    top = max(best.values(), default=0)
    return {code: (top - worth) / scale for code, worth in best.items() if scale}
