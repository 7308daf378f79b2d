"""Swaps or NDFs, sold whole to the best bid. The other bids are graded against it."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from auctions.rules import grading
from auctions.rules.clearing import Fills, clear, worst_winning_price
from auctions.rules.formats.base import Duty, Format, Valuation, fine_for
from auctions.rules.parameters import AuctionParameters, Product
from auctions.rules.prospects import Known, Prospect
from auctions.rules.round import ZERO, Outcome, Round
from auctions.rules.terms import Cut
from dmp.core.money import Exact, Money, number_text


class SingleUnit(Format):
    name = "single_unit"
    label = "Single-unit auction"
    products: tuple[Product, ...] = ("swap", "ndf")
    required = frozenset({"mid", "portfolio_margin", "fund_total"})
    optional = grading.KEYS | {"units"}
    divisible = False
    equal_minimums = True
    fines_by_contribution = True
    grades_by_scale = True
    margin_decides = "the scale on which bids are graded"

    def figures(self, valuation: Valuation) -> dict[str, Fraction]:
        return {
            "mid": valuation.mid,
            "portfolio_margin": valuation.portfolio_margin,
            "fund_total": valuation.fund_total,
        }

    def allot(self, round: Round, cut: Cut) -> Fills:
        return clear(round.within(round.lines(), cut), cut.most(1), "bid", "time")

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        terms, rules = round.terms, round.rules
        reference = _reference(round, uncut)
        scale = max(terms.portfolio_margin or ZERO, rules.scale_floor)
        member = terms.members()
        best = {member[line.by]: line.bid for line in sorted(terms.bids, key=lambda line: line.bid)}
        consequences = {}
        working = [_how_graded(reference, scale, rules)]
        for each in (each for each in terms.participants if each.id in round.minimums):
            if reference is not None and each.id in best:
                gap = Fraction(reference - best[each.id])
                consequences[each.id] = grading.graded(gap, Fraction(scale), rules)
                continue
            fine = _fine(each.contribution or 0, terms.fund_total or 0, rules)
            consequences[each.id] = grading.no_bid(1, rules, fine)
            if each.contribution is None:
                working.append(
                    f"{each.id} has no stated contribution, so its fine cannot be worked out."
                )
        figures = {"reference_price": reference}
        return Outcome(traded, frozenset(round.lines()), consequences, working, figures)

    def class_of_non_bidders(self, rules: AuctionParameters) -> str:
        return rules.non_bidders

    def fine(self, duty: Duty) -> Money:
        return duty.rules.money(_fine(duty.contribution, duty.valuation.fund_total, duty.rules))

    def cost_of_missing(self, duty: Duty) -> str:
        fined = f"You are fined {fine}, and" if (fine := self.fine(duty)) else "No fine, but"
        return f"{fined} {grading.fate_of_non_bidders(duty.rules)}."

    def prospects(self, known: Known) -> Iterator[Prospect]:
        return grading.prospects(known, "winning bid")

    def how_bids_are_judged(self, rules: AuctionParameters) -> Iterator[str]:
        yield "The best bid takes the whole portfolio. Of equal bids the earlier wins."
        yield from grading.grading_words(
            rules,
            "winning bid",
            "Your gap is how far you bid below the lower of the winning bid and the CCP's "
            "mid-market value. The scale is the portfolio's margin, and at least "
            f"{rules.money(rules.scale_floor)}.",
        )


def _reference(round: Round, uncut: Fills) -> Decimal | None:
    if not uncut:
        return None
    winning = worst_winning_price(round.lines(), uncut, "bid")
    return winning if round.rules.grading == "pools" else min(winning, round.terms.mid or ZERO)


def _fine(contribution: Exact, fund: Exact, rules: AuctionParameters) -> Fraction:
    return fine_for(Fraction(contribution) / Fraction(fund) if fund else Fraction(0), rules)


def _how_graded(reference: Decimal | None, scale: Decimal, rules: AuctionParameters) -> str:
    if reference is None:
        return "Nobody bid."
    if rules.grading == "pools":
        return f"Bids below {number_text(reference)}, the winning bid, are insufficient."
    return (
        f"Bids are graded by their gap to {number_text(reference)}, the lower of the winning bid "
        f"and the mid-market value, on a scale of {number_text(scale)}."
    )
