"""Any product, in units that all trade at one clearing price."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

from auctions.rules import grading
from auctions.rules.clearing import Fills, best_line, clear, worst_winning_price, worth
from auctions.rules.formats.base import Duty, Format, Valuation
from auctions.rules.parameters import AuctionParameters
from auctions.rules.prospects import Known, Prospect
from auctions.rules.round import Outcome, Round
from auctions.rules.terms import Cut, Line
from dmp.core.money import number_text


class Uniform(Format):
    name = "uniform"
    label = "Uniform-price auction"
    products = ("swap", "ndf", "bond", "listed")
    required = frozenset({"units", "unit_margin"})
    optional = grading.KEYS
    one_price = True
    all_or_nothing = True
    grades_by_scale = True
    margin_decides = "the scale on which bids are graded"

    def figures(self, valuation: Valuation) -> dict[str, Fraction]:
        return {"unit_margin": valuation.unit_margin}

    def allot(self, round: Round, cut: Cut) -> Fills:
        size = round.terms.size
        ordinary = round.clear(round.lines(lambda line: not line.all_or_nothing), cut=cut)
        if not (offers := round.whole_offers(round.lines(), cut)):
            return ordinary
        best, price = best_line(offers, "bid"), _clearing_price(round, ordinary)
        if price is None or sum(ordinary.values()) < size or offers[best].bid > price:
            return {best: size}
        return ordinary

    def prices(self, round: Round, fills: Fills) -> dict[int, Decimal]:
        price = _clearing_price(round, fills)
        return {} if price is None else dict.fromkeys(fills, price)

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        terms, rules = round.terms, round.rules
        reference, clearing = (_clearing_price(round, each) for each in (uncut, traded))
        scale = grading.scale_of(Fraction(terms.unit_margin or 0), terms.size, rules)
        member, own = terms.members(), defaultdict(list)
        for line in terms.bids:
            own[member[line.by]].append(line)
        consequences = {}
        working = [*_how_cleared(round, traded, clearing), _how_graded(reference, scale, rules)]
        for id, missed in round.missed(round.lines()).items():
            price = members_price(own[id], round.minimums[id])
            if price is None or reference is None:
                consequences[id] = grading.no_bid(missed, rules)
            else:
                consequences[id] = grading.graded(Fraction(reference) - price, scale, rules)
                working.append(f"{id} is graded on a price of {number_text(price, grouped=True)}.")
        figures = {"reference_price": reference, "clearing_price": clearing}
        return Outcome(traded, frozenset(round.lines()), consequences, working, figures)

    def class_of_non_bidders(self, rules: AuctionParameters) -> str:
        return rules.non_bidders

    def cost_of_missing(self, duty: Duty) -> str:
        fate = grading.fate_of_non_bidders(duty.rules)
        return f"No fine, but even one unit too few counts as not bidding: {fate}."

    def prospects(self, known: Known) -> Iterator[Prospect]:
        return grading.prospects(known, "clearing price")

    def how_bids_are_judged(self, rules: AuctionParameters) -> Iterator[str]:
        yield (
            "The best bids win. Every winner trades at one clearing price, the worst winning bid, "
            "so you never trade at a price worse for you than your own."
        )
        yield (
            "An all-or-nothing line prices every unit, and meets your whole minimum. The best one "
            "takes everything at its own price if that is above the clearing price, or if the "
            "other lines do not cover all the units."
        )
        yield (
            "Your price is the average of your best units, as many as your minimum, or your "
            "all-or-nothing price if that is better. Your clients' lines count with your own."
        )
        yield from grading.grading_words(
            rules,
            "clearing price",
            "Your gap is how far your price is below the clearing price. The scale is one unit's "
            f"margin, and at least {rules.money(rules.scale_floor)} divided by the number of "
            "units.",
        )


def members_price(lines: Sequence[Line], minimum: int) -> Fraction | None:
    """The average of its best ordinary units up to its minimum, if it bid that many; or its best
    all-or-nothing price, if that is better or all it has."""
    prices = [Fraction(line.bid) for line in lines if line.all_or_nothing]
    ordinary = dict(enumerate(line for line in lines if not line.all_or_nothing))
    best = clear(ordinary, minimum, "bid", "time")
    if sum(best.values()) == minimum:
        prices.append(worth(ordinary, best, "bid") / minimum)
    return max(prices, default=None)


def _clearing_price(round: Round, fills: Fills) -> Decimal | None:
    return worst_winning_price(round.lines(), fills, "bid") if fills else None


def _how_cleared(round: Round, traded: Fills, price: Decimal | None) -> Iterator[str]:
    if price is None:
        return
    if any(round.terms.bids[order].all_or_nothing for order in traded):
        yield "An all-or-nothing line beats the ordinary lines and takes the whole size."
    yield f"Every winner trades at {number_text(price, grouped=True)}, the worst winning bid."


def _how_graded(reference: Decimal | None, scale: Fraction, rules: AuctionParameters) -> str:
    if reference is None:
        return "Nobody bid."
    price = number_text(reference, grouped=True)
    if rules.grading == "pools":
        return f"A member's price below {price} is insufficient."
    return (
        f"Members' prices are graded by their gap to {price}, on a scale of "
        f"{number_text(scale, grouped=True)} a unit."
    )
