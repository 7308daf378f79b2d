"""A hedge: two-way prices for a known size, from the firms that opted in."""

from decimal import Decimal
from fractions import Fraction

from auctions.rules.clearing import Fills, Lines, best_line, worst_winning_price, worth
from auctions.rules.formats.base import OWN_PRICE, Announced, Format
from auctions.rules.parameters import AuctionParameters
from auctions.rules.prospects import COUNTS, Known, Prospect, beyond_the_distance
from auctions.rules.round import ZERO, Consequence, Outcome, Round
from auctions.rules.terms import Cut, Side
from dmp.core.calculations import FIRST_REVISION
from dmp.core.money import number_text

SIDES: tuple[Side, Side] = ("bid", "ask")


class Hedge(Format):
    name = "hedge"
    label = "Hedging auction"
    announced = (Announced("distance", "Distance"),)
    required = frozenset({"units", "side", "distance"})
    two_sided = True
    all_or_nothing = True
    purpose = "hedge"
    equal_minimums = True
    trade_kind = "hedge"
    rewards_wins = True

    def allot(self, round: Round, cut: Cut) -> Fills:
        side, size = round.terms.traded_side, round.terms.size
        ordinary = round.clear(_ordinary(round), cut=cut)
        if not (offers := round.whole_offers(_all_or_nothing(round), cut)):
            return ordinary
        best = {best_line(offers, side): size}
        better = worth(offers, best, side) > worth(round.lines(), ordinary, side)
        return best if better or sum(ordinary.values()) < size else ordinary

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        ordinary, offers = _ordinary(round), _all_or_nothing(round)
        widest, working = _hedging_spread(round, ordinary)
        counting = {order: line for order, line in ordinary.items() if line.spread <= widest}
        if offers.keys() & traded.keys():
            working.append(
                "An all-or-nothing line beats the ordinary lines and takes the whole size."
            )
        if offers and round.terms.revision > FIRST_REVISION:
            counting |= {
                at: line for at, line in offers.items() if line.spread <= widest or at in uncut
            }
            working.append(
                "An all-or-nothing line meets its bidder's whole minimum if it wins, or is within "
                "the maximum spread."
            )
        won = round.by_member(traded.items())
        consequences = {}
        for id, missed in round.missed(counting).items():
            junior = Fraction(missed, round.minimums[id])
            senior = min(Fraction(won[id], round.minimums[id]), 1 - junior)
            consequences[id] = Consequence(missed, junior, senior)
        return Outcome(traded, frozenset(counting), consequences, working, {"max_spread": widest})

    def prospects(self, known: Known) -> list[Prospect]:
        distance = known.announced["distance"]
        doubt = beyond_the_distance(distance)
        wide = Prospect("At risk", "warn", doubt, is_sure_to_count=False, spread_above=distance)
        return [wide, COUNTS]

    def how_bids_are_judged(self, rules: AuctionParameters) -> list[str]:
        return [
            OWN_PRICE,
            "A line counts toward your minimum if it is no wider than the winners' spread plus "
            "the distance. One within the distance always counts.",
            "An all-or-nothing line prices every unit. It meets your whole minimum if it wins, "
            "or is no wider than that.",
            "For the units that you win, your contribution is used last.",
        ]


def _ordinary(round: Round) -> Lines:
    return round.lines(lambda line: line.spread >= 0 and not line.all_or_nothing)


def _all_or_nothing(round: Round) -> Lines:
    return round.lines(lambda line: line.spread >= 0 and line.all_or_nothing)


def maximum_spread(worst_ask: Decimal, worst_bid: Decimal, distance: Decimal) -> Decimal:
    """Widens with the market, but never falls below the distance announced beforehand."""
    return max(worst_ask - worst_bid, ZERO) + distance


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
