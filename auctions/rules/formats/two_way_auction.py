"""Listed products: two-way prices for a unit whose direction and number are secret."""

from collections import Counter
from fractions import Fraction

from auctions.rules.clearing import Fills, Lines
from auctions.rules.formats.base import (
    CLIENTS,
    OWN_PRICE,
    USED_FIRST,
    Announced,
    Duty,
    Format,
    fine_for,
)
from auctions.rules.parameters import AuctionParameters
from auctions.rules.round import ZERO, Consequence, Outcome, Round
from auctions.rules.terms import AuctionTerms, Cut
from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text, round_half_up
from dmp.core.prorata import pro_rata
from dmp.core.words import counted


class TwoWay(Format):
    name = "two_way"
    label = "Two-way auction"
    products = ("listed",)
    announced = (Announced("max_spread", "Maximum spread"),)
    required = frozenset({"units", "side", "max_spread"})
    optional = frozenset({"residual_loss"})
    hides_units = True
    two_sided = True
    penalises_only_if_unsold = True

    def allot(self, round: Round, cut: Cut) -> Fills:
        return round.clear(_valid(round), cut=cut)

    def judge(self, round: Round, uncut: Fills, traded: Fills) -> Outcome:
        terms, valid = round.terms, _valid(round)
        widest = terms.max_spread or ZERO
        missed = round.missed(valid)
        unsold = terms.size - sum(traded.values())
        working = [f"A line is valid if not crossed and at most {number_text(widest)} wide."]
        if not unsold:
            working.append("Every unit was sold, so nobody is penalised.")
            excused = {id: Consequence(missed=units) for id, units in missed.items()}
            return Outcome(traded, frozenset(valid), excused, working)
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
        return Outcome(traded, frozenset(valid), consequences, working)

    def fine(self, duty: Duty) -> Money:
        return duty.rules.money(fine_for(Fraction(duty.min_units, duty.units), duty.rules))

    def cost_of_missing(self, duty: Duty) -> str:
        # Only the formula and the cap, since the amount would reveal the unit count.
        rules = duty.rules
        return (
            f"If units stay unsold, {USED_FIRST}, and you are fined "
            f"{rules.money(rules.fine_per_percent)} per 1% of all units, at most "
            f"{rules.money(rules.fine_cap)}. A share of the loss on them can replace the fine."
        )

    def how_bids_are_judged(self, rules: AuctionParameters) -> list[str]:
        valid = "A line wins or counts only if it is not crossed, nor wider than the maximum."
        return [OWN_PRICE, valid, CLIENTS]


def _valid(round: Round) -> Lines:
    widest = round.terms.max_spread or ZERO
    return round.lines(lambda line: 0 <= line.spread <= widest)


def _residual_claims(
    terms: AuctionTerms, missed: dict[str, int], unsold: int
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
