"""What one member of a disclosed fund would lose, by the size of the loss and by how it bids."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from dmp.core.errors import Invalid
from dmp.core.money import Money, number_text, percent_text
from dmp.core.prorata import pro_rata
from drills.rules.disclosures.layers import own_resources
from drills.rules.disclosures.likeness import Likeness
from waterfall.rules.for_bidders import layers_for_bidders
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.result import share_loss
from waterfall.rules.segments import Ccp, Defaulter, Survivor, WaterfallDocument
from waterfall.rules.sources import JUNIOR, SENIOR, STANDARD, UNCOVERED, layer_title

GROUP, YOU = "All", "You"
PEAK_OF_TWO = "Two members, peak stress"
BEYOND = (Fraction(5, 4), Fraction(3, 2), Fraction(2), Fraction(3))
BIDDING = {
    "good_bid": "You bid well",
    "not_obliged": "You need not bid",
    "poor_bid": "You bid poorly",
    "no_bid": "You do not bid",
}


class Others(NamedTuple):
    """The shares of the other survivors' contributions whose owners bid so."""

    poor: Fraction = Fraction(1, 5)
    good: Fraction = Fraction(2, 5)


class Loss(NamedTuple):
    title: str
    # Over the defaulters' margin, one for each of the largest members.
    parts: tuple[Money, ...]
    is_disclosed: bool = False

    @property
    def total(self) -> Money:
        return Money.total(self.parts, self.parts[0].currency)


class Charge(NamedTuple):
    contribution: Money
    assessment: Money

    @property
    def total(self) -> Money:
        return self.contribution + self.assessment


@dataclass(frozen=True)
class Outcome:
    loss: Loss
    # By a key of `BIDDING`.
    charges: Mapping[str, Charge]
    # If you need not bid.
    deepest_sources: Sequence[str]
    uncovered: Money

    @property
    def deepest_layer(self) -> str:
        return "Beyond every layer" if self.uncovered else layer_title(self.deepest_sources)


def losses(ccp: Likeness, own: Money | None = None) -> Iterator[Loss]:
    """The disclosed ones, then larger ones, and then one of the member's own choice."""
    one, two = ccp.amount("stress_loss_one"), ccp.amount("stress_loss_two")

    def of_two(total: Money) -> tuple[Money, ...]:
        shares = pro_rata(total.minor, {rank: ccp.stress_loss(rank).minor for rank in (0, 1)})
        return tuple(Money(part, total.currency) for part in shares.values())

    def is_disclosed(key: str) -> bool:
        return ccp.figures[key].basis == "disclosed"

    if mean := ccp.fund.money("stress_loss_one_mean"):
        yield Loss("One member, mean stress", (mean,), True)
    yield Loss("One member, peak stress", (one,), is_disclosed("stress_loss_one"))
    if mean := ccp.fund.money("stress_loss_two_mean"):
        yield Loss("Two members, mean stress", of_two(mean), True)
    yield Loss(PEAK_OF_TWO, of_two(two), is_disclosed("stress_loss_two"))
    for times in BEYOND:
        larger = Money.rounded(two.fraction * times, two.currency)
        yield Loss(f"{number_text(times)} times that peak", of_two(larger))
    if own:
        yield Loss("Your own loss", of_two(own))


@dataclass(frozen=True)
class Membership:
    """The member's contribution is part of the fund, so the other survivors hold the rest."""

    ccp: Likeness
    contribution: Money
    # With the disclosed figures in them.
    rules: WaterfallParameters
    # The class of a member that does not bid.
    non_bidders: str
    others: Others

    def __post_init__(self) -> None:
        if sum(self.others) > 1:
            raise Invalid.at("others_good", "with those that bid poorly, is more than 100%")
        if (held := self._survivors_hold(2)) < self.contribution:
            cause = f"is more than the {held} that the fund holds without its two largest members"
            raise Invalid.at("contribution", cause)

    @property
    def most(self) -> Money:
        """Its contribution, and every assessment that one default allows."""
        times = 1 + Fraction(self.rules.assessment_multiple)
        return Money.rounded(self.contribution.fraction * times, self.contribution.currency)

    def assumptions(self) -> Iterator[str]:
        yield "Fines, the cost of what you win, and refilling the fund come on top."
        yield "A disclosure does not say how bids rank members' money. Check your CCP's own rules."
        yield from layers_for_bidders(self.rules)
        poor, good = map(percent_text, self.others)
        yield (
            f"Of the other survivors' money, {poor} is junior for poor bids and {good} senior for "
            "good ones. A poor bid of yours falls as far short as theirs."
        )
        yield "The largest members default, and your bid does not change the loss."
        yield from self.ccp.assumptions(about=("own_capital", "assessment", "stress", "largest"))

    def _survivors_hold(self, defaulters: int) -> Money:
        held = (each.contribution for each in self.ccp.firms[defaulters:])
        return Money.total(held, self.contribution.currency)

    def outcome(self, loss: Loss) -> Outcome:
        terms = self._without_you(loss)
        classes = (SENIOR, STANDARD, JUNIOR, self.non_bidders)
        results = {}
        for bidding, name in zip(BIDDING, classes, strict=True):
            you = _survivor(YOU, self.contribution, {name: Fraction(1)})
            joined = terms.model_copy(update={"members": [*terms.members, you]})
            results[bidding] = share_loss(joined, self.rules)
        paid = {bidding: result.members[YOU] for bidding, result in results.items()}
        usual = results["not_obliged"]
        deepest = usual.reached[-1].sources if usual.reached else []
        return Outcome(
            loss,
            {bidding: Charge(own.contribution, own.assessment) for bidding, own in paid.items()},
            [UNCOVERED] if usual.total_uncovered else deepest,
            usual.total_uncovered,
        )

    def _without_you(self, loss: Loss) -> WaterfallDocument:
        currency, failed = self.contribution.currency, len(loss.parts)
        # A defaulter's contribution covers only its own loss.
        own = (min(part, self.ccp.firms[at].contribution) for at, part in enumerate(loss.parts))
        survivors = dict(enumerate(each.contribution.minor for each in self.ccp.firms[failed:]))
        held = pro_rata((self._survivors_hold(failed) - self.contribution).minor, survivors)
        shares = {JUNIOR: self.others.poor, SENIOR: self.others.good}
        return WaterfallDocument(
            calc="waterfall",
            currency=currency,
            losses={GROUP: loss.total.amount},
            defaulter=Defaulter(
                collateral=Money(0, currency).amount,
                contribution=Money.total(own, currency).amount,
                margin={GROUP: loss.total.amount},
            ),
            ccp=Ccp.of({name: each.amount for name, each in own_resources(self.ccp).items()}),
            members=[_survivor(str(n), Money(part, currency), shares) for n, part in held.items()],
        )


def _survivor(id: str, contribution: Money, shares: Mapping[str, Fraction]) -> Survivor:
    """All poor bids fall equally far short."""
    further = {
        name: share for name, share in shares.items() if name not in (JUNIOR, STANDARD, SENIOR)
    }
    return Survivor(
        id=id,
        contribution=contribution.amount,
        margin={GROUP: contribution.amount},
        junior={GROUP: shares.get(JUNIOR, Fraction(0))},
        senior={GROUP: shares.get(SENIOR, Fraction(0))},
        classes={GROUP: further} if further else {},
        distance={GROUP: Fraction(1 if shares.get(JUNIOR) else 0)},
    )
