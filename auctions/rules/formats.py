"""The four auction formats: which lines win, which count, and what missing a minimum costs."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from auctions.rules.clearing import Fills, Lines, clear, worst_winning_price, worth
from auctions.rules.document import AuctionDocument, Line, Side
from auctions.rules.parameters import AuctionParameters
from dmp.core.calculations import FIRST_REVISION
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text, round_half_up
from dmp.core.prorata import pro_rata
from dmp.core.words import counted

ZERO = Decimal(0)
SIDES: tuple[Side, Side] = ("bid", "ask")


@dataclass(frozen=True)
class Consequence:
    missed: int = 0
    junior: Fraction = Fraction(0)
    senior: Fraction = Fraction(0)
    fine: Fraction = Fraction(0)
    claim: Fraction = Fraction(0)
    grade: str | None = None


@dataclass(frozen=True)
class Outcome:
    fills: Fills
    counting: frozenset[int]
    consequences: dict[str, Consequence]
    working: list[str]
    figures: dict[str, Decimal | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Round:
    terms: AuctionDocument
    minimums: dict[str, int]  # mandatory participants only, each above zero
    rules: AuctionParameters

    def lines(self, where: Callable[[Line], bool] = lambda line: True) -> Lines:
        return {order: line for order, line in enumerate(self.terms.bids) if where(line)}

    def clear(self, lines: Lines, side: Side | None = None) -> Fills:
        return clear(lines, self.terms.size, side or self.terms.traded_side, self.rules.ties)

    def by_member(self, units: Iterable[tuple[int, int]]) -> Counter[str]:
        """A client's units count for its member."""
        member = {each.id: each.via or each.id for each in self.terms.participants}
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


def fine_for(share: Fraction, rules: AuctionParameters) -> Fraction:
    """The share is of all units in a two-way auction, and of the fund in a single-unit one."""
    return min(Fraction(rules.fine_per_percent) * 100 * share, Fraction(rules.fine_cap))


def bond_fine(unbid_margin: Fraction, book_margin: Fraction, rules: AuctionParameters) -> Fraction:
    if not book_margin:
        return unbid_margin
    return min(unbid_margin, Fraction(rules.fine_cap) * unbid_margin / book_margin)


def maximum_spread(worst_ask: Decimal, worst_bid: Decimal, distance: Decimal) -> Decimal:
    """Widens with the market, but never falls below the distance announced beforehand."""
    return max(worst_ask - worst_bid, ZERO) + distance


def two_way(round: Round) -> Outcome:
    terms = round.terms
    widest = terms.max_spread or ZERO
    valid = round.lines(lambda line: 0 <= line.spread <= widest)
    fills = round.clear(valid)
    missed = round.missed(valid)
    unsold = terms.size - sum(fills.values())
    working = [f"A line is valid if not crossed and at most {number_text(widest)} wide."]
    if not unsold:
        working.append("Every unit was sold, so nobody is penalised.")
        excused = {id: Consequence(missed=units) for id, units in missed.items()}
        return Outcome(fills, frozenset(valid), excused, working)
    claims = _residual_claims(terms, missed, unsold)
    working.append(
        f"{counted(unsold, 'unit')} stayed unsold. Missed units are juniorised, and "
        + ("share the loss on the unsold units." if claims else "fined by their share of all.")
    )
    consequences = {
        id: Consequence(
            missed=units,
            junior=Fraction(units, round.minimums[id]),
            fine=Fraction(0) if claims else fine_for(Fraction(units, terms.size), round.rules),
            claim=claims.get(id, Fraction(0)),
        )
        for id, units in missed.items()
    }
    return Outcome(fills, frozenset(valid), consequences, working)


def _residual_claims(
    terms: AuctionDocument, missed: dict[str, int], unsold: int
) -> dict[str, Fraction]:
    loss = Money.rounded(terms.residual_loss or 0, terms.currency).minor
    if loss <= 0:
        return {}
    taken: Counter[str] = Counter()
    for each in terms.participants:
        taken[each.via or each.id] += each.taken_up
    if taken.total() > unsold:
        raise Invalid.at("participants", f"take up more than the {counted(unsold, 'unsold unit')}")
    owing = {id: max(units - taken[id], 0) for id, units in missed.items()}
    all_owing = sum(owing.values())
    total = round_half_up(Fraction(loss * all_owing, max(all_owing, unsold - taken.total(), 1)))
    return {id: terms.money(part).fraction for id, part in pro_rata(total, owing).items()}


def hedge(round: Round) -> Outcome:
    ordinary = round.lines(lambda line: line.spread >= 0 and not line.all_or_nothing)
    widest, working = _hedging_spread(round, ordinary)
    counting = {order: line for order, line in ordinary.items() if line.spread <= widest}
    fills = round.clear(ordinary)
    if whole := _winning_all_or_nothing(round, fills):
        working.append("An all-or-nothing line beats the ordinary lines and takes the whole size.")
        fills = whole
    if round.terms.revision > FIRST_REVISION:
        offers = round.lines(lambda line: line.all_or_nothing and line.spread >= 0)
        counting |= {
            at: line for at, line in offers.items() if line.spread <= widest or at in whole
        }
        if offers:
            working.append(
                "An all-or-nothing line meets its bidder's whole minimum if it wins, or is within "
                "the maximum spread."
            )
    won = round.by_member(fills.items())
    consequences = {}
    for id, missed in round.missed(counting).items():
        junior = Fraction(missed, round.minimums[id])
        senior = min(Fraction(won[id], round.minimums[id]), 1 - junior)
        consequences[id] = Consequence(missed, junior, senior)
    return Outcome(fills, frozenset(counting), consequences, working, {"max_spread": widest})


def _hedging_spread(round: Round, ordinary: Lines) -> tuple[Decimal, list[str]]:
    distance = round.terms.distance or ZERO
    if not ordinary:
        return distance, [f"With no ordinary line, the maximum spread is {number_text(distance)}."]
    bid, ask = (worst_winning_price(ordinary, round.clear(ordinary, side), side) for side in SIDES)
    widest = maximum_spread(ask, bid, distance)
    return widest, [
        f"Worst winning ask {number_text(ask)}, worst winning bid {number_text(bid)} and distance "
        f"{number_text(distance)} give a maximum spread of {number_text(widest)}."
    ]


def _winning_all_or_nothing(round: Round, ordinary: Fills) -> Fills:
    side = round.terms.traded_side
    size = round.terms.size
    offers = round.lines(lambda line: line.all_or_nothing and line.spread >= 0)
    if not offers:
        return {}
    best = {max(offers, key=lambda order: (offers[order].worth(side), -order)): size}
    better = worth(offers, best, side) > worth(round.lines(), ordinary, side)
    return best if better or sum(ordinary.values()) < size else {}


def single_unit(round: Round) -> Outcome:
    terms = round.terms
    lines = round.lines()
    fills = clear(lines, 1, "bid", "time")
    reference = min(worst_winning_price(lines, fills, "bid"), terms.mid or ZERO) if fills else None
    scale = max(terms.portfolio_margin or ZERO, round.rules.scale_floor)
    member = {each.id: each.via or each.id for each in terms.participants}
    best = {member[line.by]: line.bid for line in sorted(terms.bids, key=lambda line: line.bid)}
    consequences = {}
    for each in terms.participants:
        if each.id in round.minimums and reference is not None and each.id in best:
            gap = Fraction(reference - best[each.id]) / Fraction(scale)
            consequences[each.id] = _grade(gap, round.rules)
        elif each.id in round.minimums:
            fund = Fraction(terms.fund_total or 0)
            share = Fraction(each.contribution or 0) / fund if fund else Fraction(0)
            fine = fine_for(share, round.rules)
            consequences[each.id] = Consequence(1, Fraction(1), fine=fine, grade="no_bid")
    working = [
        f"Bids are graded by their gap to {number_text(reference)}, the lower of the winning bid "
        f"and the mid-market value, on a scale of {number_text(scale)}."
        if reference is not None
        else "Nobody bid."
    ]
    working += [
        f"{each.id} has no stated contribution, so its fine cannot be worked out."
        for each in terms.participants
        if each.id in round.minimums and each.id not in best and each.contribution is None
    ]
    return Outcome(fills, frozenset(lines), consequences, working, {"reference_price": reference})


def _grade(gap: Fraction, rules: AuctionParameters) -> Consequence:
    near = Fraction(rules.sufficient_gap)
    far = Fraction(rules.insufficient_gap)
    if gap <= near:
        return Consequence(senior=Fraction(1), grade="sufficient")
    if gap > far:
        return Consequence(junior=Fraction(1), grade="insufficient")
    junior = (gap - near) / (far - near)
    return Consequence(junior=junior, senior=1 - junior, grade="medium")


def bond(round: Round) -> Outcome:
    terms = round.terms
    lines = round.lines()
    fills = round.clear(lines)
    allowance = round.rules.bond_reference_share * (terms.risk_parameter or ZERO)
    reference = worst_winning_price(lines, fills, "bid") - allowance if fills else None
    counting = round.lines(lambda line: reference is not None and line.bid >= reference)
    unbid = round.missed(lines)
    consequences = {
        id: Consequence(
            missed, Fraction(missed, round.minimums[id]), fine=_bond_fine(round, unbid[id])
        )
        for id, missed in round.missed(counting).items()
    }
    working = [
        f"Units bid below {number_text(reference)}, the worst winning bid less "
        f"{number_text(allowance)}, do not count. Units not bid at any price are fined."
        if reference is not None
        else "Nobody bid."
    ]
    if not terms.unit_margin and any(unbid.values()):
        working.append(
            "No margin is stated for these bonds, so the fines for units not bid cannot be worked "
            "out, and stand at 0."
        )
    figures = {"reference_price": reference}
    return Outcome(fills, frozenset(counting), consequences, working, figures)


def _bond_fine(round: Round, unbid: int) -> Fraction:
    terms = round.terms
    unit_margin = Fraction(terms.unit_margin or 0)
    whole = Fraction(terms.portfolio_margin or unit_margin * terms.size)
    return bond_fine(unbid * unit_margin, whole, round.rules)


FORMATS = {"two_way": two_way, "hedge": hedge, "single_unit": single_unit, "bond": bond}
