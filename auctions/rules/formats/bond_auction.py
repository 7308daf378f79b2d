"""Long bonds of one cluster: every bid can win, and those near the winners count."""

from fractions import Fraction

from auctions.rules.clearing import Fills, worst_winning_price
from auctions.rules.formats.base import (
    CLIENTS,
    OWN_PRICE,
    USED_FIRST,
    Announced,
    Duty,
    Format,
    Valuation,
)
from auctions.rules.parameters import AuctionParameters
from auctions.rules.prospects import Known, Prospect
from auctions.rules.round import ZERO, Consequence, Outcome, Round
from dmp.core.money import Money, number_text


class Bond(Format):
    name = "bond"
    label = "Bond auction"
    products = ("bond",)
    announced = (Announced("risk_parameter", "Risk parameter"),)
    required = frozenset({"units", "risk_parameter", "unit_margin"})
    optional = frozenset({"portfolio_margin"})
    fines_by_margin = True
    margin_decides = "the fines for units not bid"

    def figures(self, valuation: Valuation) -> dict[str, Fraction]:
        # A fine is scaled by the whole bond portfolio's margin, not by this cluster's.
        return {"unit_margin": valuation.unit_margin, "portfolio_margin": valuation.group_margin}

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        terms, lines = round.terms, round.lines()
        allowance = round.rules.bond_reference_share * (terms.risk_parameter or ZERO)
        reference = worst_winning_price(lines, uncut, "bid") - allowance if uncut else None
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
                "No margin is stated for these bonds, so the fines for units not bid cannot be "
                "worked out, and stand at 0."
            )
        figures = {"reference_price": reference}
        return Outcome(traded, frozenset(counting), consequences, working, figures)

    def fine(self, duty: Duty) -> Money:
        unbid = duty.valuation.unit_margin * duty.min_units
        return duty.rules.money(bond_fine(unbid, duty.valuation.group_margin, duty.rules))

    def cost_of_missing(self, duty: Duty) -> str:
        if not duty.valuation.portfolio_margin:
            return (
                "The fine for units not bid depends on their margin, which the CCP has not "
                f"stated. Also, {USED_FIRST}."
            )
        return f"For units not bid you are fined up to {self.fine(duty)}, and {USED_FIRST}."

    def prospects(self, known: Known) -> list[Prospect]:
        allowance = known.rules.bond_reference_share * known.announced["risk_parameter"]
        least = known.guide - allowance
        return [
            Prospect(
                "At risk",
                "warn",
                "No fine for these units, but the price is far below the guide value. If others "
                f"win at that value, bids below {known.money(least)} do not count, and your "
                "contribution is used first.",
                is_sure_to_count=False,
                bid_below=least,
            ),
            Prospect(
                "Depends on others",
                "next",
                "No fine for these units. They count toward your minimum only if the price is "
                f"within {known.money(allowance)} of the worst winning bid, or better.",
                is_sure_to_count=False,
            ),
        ]

    def how_bids_are_judged(self, rules: AuctionParameters) -> list[str]:
        counts = (
            "Units count toward your minimum down to the worst winning bid less "
            f"{number_text(rules.bond_reference_share)} times the risk parameter."
        )
        return [OWN_PRICE, counts, CLIENTS]


def bond_fine(unbid_margin: Fraction, book_margin: Fraction, rules: AuctionParameters) -> Fraction:
    if not book_margin:
        return unbid_margin
    return min(unbid_margin, Fraction(rules.fine_cap) * unbid_margin / book_margin)


def _bond_fine(round: Round, unbid: int) -> Fraction:
    terms = round.terms
    unit_margin = Fraction(terms.unit_margin or 0)
    whole = Fraction(terms.portfolio_margin or unit_margin * terms.size)
    return bond_fine(unbid * unit_margin, whole, round.rules)
