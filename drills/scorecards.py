"""How each firm did in a drill. From closed auctions only: an open one's bids are sealed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from statistics import mean

from auctions import access as bids
from auctions.calculations import rules_named_in
from auctions.models import Auction, Invitation
from auctions.rules.advice import why_not_counted
from auctions.rules.grading import scale_of
from auctions.rules.shares import ENDED
from auctions.rules.stored import StoredAuction
from auctions.services import closing, penalties
from dmp.cases.models import CaseGroup
from dmp.core.money import share_text
from dmp.members.models import Member
from drills.models import HURRIED, Drill

NO_TIME = "No time to bid"


@dataclass(frozen=True)
class Round:
    """One firm in one auction."""

    title: str
    min_units: int
    missed: int
    won: int
    junior: str
    minutes: float | None  # to its first valid bid
    distance: float | None  # by which its price fell short, as a share of the auction's scale
    rushed: bool = False  # its people had no real time, so it is not held against them


@dataclass
class Scorecard:
    rounds: list[Round] = field(default_factory=list)
    fined: Decimal = Decimal(0)

    @property
    def obliged(self) -> int:
        return sum(bool(each.min_units) for each in self.rounds if not each.rushed)

    @property
    def missed(self) -> int:
        return sum(bool(each.missed) for each in self.rounds)

    @property
    def had_no_time(self) -> bool:
        return bool(self.rounds) and all(each.rushed for each in self.rounds)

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
    """People who took a seat over are not scored on what its simulated person did before."""
    people = drill.scenario.participants.people
    seats = {c: card for c, card in cards_of(drill, simulated=True).items() if c not in people}
    return cards_of(drill, simulated=False) | seats


def in_person(drill: Drill, firm: Member, auction: Auction) -> bool:
    """A firm that was imported into the drill has no simulated person, and no people either."""
    is_seated = firm.code in drill.scenario.participants.people
    return is_seated and not firm.was_simulated(auction.closes_at)


def hurried_at(drill: Drill) -> datetime:
    """Of a hurried drill: when its clock stopped waiting. From the terminal it never waits."""
    order = drill.book.events.filter(action="drill.controlled", text=HURRIED).last()
    return order.at if order else drill.started_at


def rushed_auctions(drill: Drill) -> list[Auction]:
    """The auctions to which people were invited, and whose deadline the clock skipped to."""
    if not drill.hurried:
        return []
    later = Auction.objects.filter(
        portfolio__case__book=drill.book,
        opened_at__isnull=False,
        closes_at__gt=hurried_at(drill),
        invitations__firm__code__in=drill.scenario.participants.people,
    )
    return list(later.distinct())


# Kept for programs written against 0.2.0.
hurried_auctions = rushed_auctions


def cards_of(drill: Drill, *, simulated: bool) -> dict[str, Scorecard]:
    """By firm: either the rounds that its people played, or those that were simulated."""
    cards: dict[str, Scorecard] = defaultdict(Scorecard)
    rushed = [] if simulated else rushed_auctions(drill)
    bid_in_time: set[tuple[Auction, str]] = set()
    closed = Auction.objects.filter(portfolio__case__book=drill.book).exclude(calculation=None)
    for auction in closed.exclude(state=Auction.State.CANCELLED).select_related("calculation"):
        everyone = auction.invitations.by_code()
        if seated := {
            c: each
            for c, each in everyone.items()
            if in_person(drill, each.firm, auction) != simulated
        }:
            for code, round in _rounds(auction, seated, rushed=auction in rushed):
                cards[code].rounds.append(round)
                if not round.rushed:
                    bid_in_time.add((auction, code))
    for portfolio in CaseGroup.objects.filter(case__book=drill.book).exclude(closed_at=None):
        wrong = penalties.outdated(portfolio)
        sent = [e for e in portfolio.penalties.select_related("firm", "auction") if e not in wrong]
        for penalty in [*sent, *penalties.owed(portfolio)]:
            is_theirs = in_person(drill, penalty.firm, penalty.auction) != simulated
            had_bid = (penalty.auction, penalty.firm.code) in bid_in_time
            if is_theirs and (had_bid or penalty.auction not in rushed):
                cards[penalty.firm.code].fined += penalty.amount
    return dict(cards)


def _rounds(
    auction: Auction, seated: Mapping[str, Invitation], *, rushed: bool
) -> Iterator[tuple[str, Round]]:
    unit_margin = auction.unit_margin * Fraction(auction.closing_rate)
    minutes, distance = _minutes(auction, seated), distances(auction.stored, unit_margin)
    results = auction.outcome.participants
    # An outage or a rejection excuses a firm here as it does in the waterfall.
    held = penalties.standing(auction) if auction.state in ENDED else results
    for code in (each for each in results if each in seated):
        invitation, own = seated[code], results[code]
        no_time = rushed and code not in minutes
        counts = code in held and not no_time
        round = Round(
            str(invitation if invitation.apart else auction),
            own.min_units,
            own.missed if counts else 0,
            invitation.units_won,
            # A class of non-bidders pays even before the juniorised.
            share_text(own.junior + sum(own.others.values()) if counts else Fraction(0)),
            minutes.get(code),
            distance.get(code),
            no_time,
        )
        yield invitation.firm.code, round


def valid_bidders(auction: Auction) -> set[str]:
    """The participants for which a valid line stood at the close."""
    lines = auction.stored.terms.bids
    return {line.by for line in lines if not why_not_counted(line, auction.max_spread)}


def _minutes(auction: Auction, seated: Mapping[str, Invitation]) -> dict[str, float]:
    assert auction.opened_at is not None
    valid = valid_bidders(auction)
    invitations = {str(each.pk): each for code, each in seated.items() if code in valid}
    by_bots = set(
        auction.submissions.filter(user__is_simulated=True).values_list("link", flat=True)
    )
    first: dict[str, float] = {}
    for each in closing.unsealed(auction):
        own = invitations.get(each["entry"]["invitation"])
        if own is None or (each["link"] in by_bots and not own.is_simulated):
            continue
        if not all(why_not_counted(e, auction.max_spread) for e in bids.lines_of(each["content"])):
            came_in = None if own.is_simulated else own.firm.taken_over_at
            start = max(auction.opened_at, came_in or auction.opened_at)
            taken = datetime.fromisoformat(each["entry"]["received_at"]) - start
            first.setdefault(own.code, taken.total_seconds() / 60)
    return first


def distances(stored: StoredAuction, unit_margin: Fraction) -> dict[str, float]:
    """By participant. A graded bid has the very gap and scale that gave it its grade. A format
    that grades nothing gets the same kind of scale from `unit_margin`, so that rounds compare."""
    terms, result = stored.terms, stored.result
    if stored.format.grades_by_scale:
        unit_margin = Fraction(terms.unit_margin or terms.portfolio_margin or 0)
    scale = scale_of(unit_margin, terms.size, rules_named_in(terms))
    worth = [
        (each.line.by, each.line.worth(terms.traded_side), each.result.won)
        for each in stored.lines
        if not why_not_counted(each.line, terms.max_spread)
    ]
    if not (scale and worth):
        return {}
    best = {code: price for code, price, _ in sorted(worth, key=lambda each: each[1])}
    reference = result.figures.get("reference_price") if stored.format.grades_by_scale else None
    if reference is None:
        reference = min((price for _, price, won in worth if won), default=max(best.values()))
    gaps = {code: max(reference - price, Decimal(0)) for code, price in best.items()}
    for code, own in result.participants.items():
        if own.distance:
            gaps[code] = own.distance
    return {code: float(Fraction(gap) / scale) for code, gap in gaps.items()}
