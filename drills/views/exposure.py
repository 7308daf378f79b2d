"""A clearing member's own what-if at any CCP that has a disclosure here."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.core.validators import MaxValueValidator

from dmp.core.documents import Json, money_at
from dmp.web import charts
from dmp.web.blocks import Block, Buttons, Table, Working
from dmp.web.doors import ANYONE, Done, Door, Operation
from dmp.web.fields import Choice, Number
from dmp.web.layout import Fold, Headline, Headlines
from dmp.web.values import Button
from drills.models import Disclosure
from drills.rules.disclosures.exposure import (
    BIDDING,
    PEAK_OF_TWO,
    Membership,
    Others,
    Outcome,
    losses,
)
from drills.rules.disclosures.likeness import likeness_of
from drills.services import disclosures


class OnDisclosure(Door):
    in_api = False
    disclosure: Disclosure


def _percent(label: str, share: Fraction) -> Number:
    return Number(
        least=0, validators=[MaxValueValidator(100)], initial=int(share * 100), label=label
    )


class TryContribution(OnDisclosure, Operation):
    """What you would lose at the disclosed stress losses and beyond, by how you bid in the
    auction. What you enter is neither stored nor logged, and nobody else sees it."""

    route = "disclosures/<disclosure>/try/"
    heading = "See what you would lose"
    who = ANYONE
    changes_nothing = True
    folds = {"Assumptions": ("rulebook", "others_poor", "others_good", "loss")}

    contribution = Number(least=0, label="Your contribution to this fund")
    rulebook = Choice(
        disclosures.rulebooks(),
        initial="eurex",
        help_text="It decides how bids rank members' money.",
    )
    others_poor = _percent("Percent of the others that bid poorly", Others().poor)
    others_good = _percent("Percent of the others that bid well", Others().good)
    loss = Number(
        least=0,
        required=False,
        label="A loss of your own choice",
        help_text="Of the two largest members together, beyond their margin.",
    )

    def title(self) -> str:
        return f"What you would lose at {self.disclosure}"

    def check(self) -> None:
        likeness_of(self.disclosure.fund)

    def bind(self, data: Any = None, files: Any = None, *, api: bool = False) -> None:
        super().bind(data, files, api=api)
        self.fields["contribution"].help_text = f"In {self.disclosure.fund.currency}."

    def run(self, data: Json) -> Done:
        others = Others(*(Fraction(data[key]) / 100 for key in ("others_poor", "others_good")))
        own = disclosures.membership(
            self.disclosure, data["contribution"], data["rulebook"], others
        )
        chosen = money_at("loss", data["loss"] or Decimal(0), own.contribution.currency)
        outcomes = [own.outcome(loss) for loss in losses(own.ccp, chosen)]
        return Done(blocks=list(self.results(own, outcomes)))

    def results(self, own: Membership, outcomes: list[Outcome]) -> Iterator[Block]:
        peak = next(each for each in outcomes if each.loss.title == PEAK_OF_TWO)
        when = f"If two members fail at the {_basis(peak)} peak"
        yield Headlines(
            Headline("You lose if you bid well", peak.charges["good_bid"].total, when),
            Headline("You lose if you do not bid", peak.charges["no_bid"].total, when, "warn"),
            Headline(
                "The most you can lose",
                own.most,
                f"Your {own.contribution}, and assessments",
                "bad",
            ),
        )
        yield Table("What you lose", map(_row, outcomes), on_form=True)
        yield Buttons(
            self.button(TryContribution, "Try other figures"),
            Button("Back to the fund", self.disclosure.get_absolute_url()),
        )
        parts_lost = {
            each.loss.title: {
                "Contribution": float(each.charges["not_obliged"].contribution.amount),
                "Assessments": float(each.charges["not_obliged"].assessment.amount),
            }
            for each in outcomes
        }
        yield charts.bars(f"If you need not bid, in {own.contribution.currency}", parts_lost)
        yield Working(list(own.assumptions()), "What this assumes", open=True)
        parts = Table("Parts", (row for each in outcomes for row in _parts(each)), on_form=True)
        yield Fold("Contribution and assessments apart", parts)


def _basis(outcome: Outcome) -> str:
    return "disclosed" if outcome.loss.is_disclosed else "assumed"


def _row(outcome: Outcome) -> Json:
    loss = outcome.loss
    return {
        "Default": f"{loss.title} ({_basis(outcome)})",
        "Loss over margin": loss.total,
        **{label: outcome.charges[key].total for key, label in BIDDING.items()},
        "Reaches": outcome.deepest_layer,
    }


def _parts(outcome: Outcome) -> Iterator[Json]:
    for key, charge in outcome.charges.items():
        yield {
            "Default": outcome.loss.title,
            "Bidding": BIDDING[key],
            "From your contribution": charge.contribution,
            "Assessed": charge.assessment,
        }
