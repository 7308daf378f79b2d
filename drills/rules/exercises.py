"""A fictional lot to practise on, in any format. Its simulated bidders have already bid."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from math import ceil, inf
from random import Random

from auctions.calculations import rules_named_in
from auctions.rules import grading
from auctions.rules.document import read_terms
from auctions.rules.formats import Duty, Format, format_named
from auctions.rules.obligations import minimum_units
from auctions.rules.outlook import Outlook
from auctions.rules.parameters import AuctionParameters
from auctions.rules.prospects import VOLUNTARY, Known
from auctions.rules.terms import AuctionTerms
from dmp.core.documents import Document, Json, Number
from dmp.core.money import Exact, Money, number_text
from drills.rules import bidders
from drills.rules.market import scale_of
from drills.rules.scenario import Participants

YOU = "you"
RIVALS = [f"Simulated {letter}" for letter in "ABCDEFG"]
GROUP = "practice"
# The whole lot's margin in euros, by the format's purpose.
MARGINS = {"liquidation": 120_000_000, "hedge": 20_000_000, "request": 4_000_000}
# What a format announces, and what bidders think a unit's risk costs, as a share of its margin.
RISK_OF_MARGIN = Decimal("0.2")
# Before the auction's cost, the loss takes this share of the survivors' contributions.
FUND_USED = Decimal("0.25")
THIN_APPETITE = 0.4
HABITS = Participants(late=Decimal(0), wrong_sign=Decimal(0))
# By product: the unit in words, and the range of its value as a multiple of its margin.
UNITS = {
    "listed": ("Index futures, and sold index options.", (-0.9, -0.3)),
    "swap": ("Hedged interest rate swaps of 2 to 30 years.", (-0.8, 0.8)),
    "ndf": ("Hedged non-deliverable forwards.", (-0.8, 0.8)),
    "bond": ("Government bonds of 5 and 10 years.", (18.0, 22.0)),
    "hedge": ("Standard swaps that hedge the defaulter's book.", (-0.3, 0.3)),
    "request": ("A block of securities.", (9.0, 12.0)),
}


@dataclass(frozen=True)
class LotValuation:
    """A format's `Valuation`."""

    mid: Fraction
    unit_margin: Fraction
    portfolio_margin: Fraction
    group_margin: Fraction
    fund_total: Fraction


class Lot(Document):
    """`auction` and `waterfall` are calculation documents that still lack the bidder's part."""

    format: str
    unit: str
    guide: Number
    unit_margin: Number
    auction: Json
    waterfall: Json

    @cached_property
    def terms(self) -> AuctionTerms:
        return read_terms(self.auction)

    @cached_property
    def rules(self) -> AuctionParameters:
        return rules_named_in(self.terms)

    @property
    def mechanism(self) -> Format:
        return format_named(self.format)

    @property
    def currency(self) -> str:
        return self.terms.currency

    @property
    def known_units(self) -> int | None:
        return None if self.mechanism.hides_units else self.terms.size

    @property
    def is_two_sided(self) -> bool:
        return self.mechanism.two_sided

    @property
    def min_units(self) -> int:
        return next(each.min_units or 0 for each in self.terms.participants if each.id == YOU)

    @property
    def contributions(self) -> dict[str, Decimal]:
        return {each["id"]: Decimal(each["contribution"]) for each in self.waterfall["members"]}

    def money(self, amount: Exact) -> Money:
        return Money.rounded(amount, self.currency)

    def announced(self) -> dict[str, Decimal]:
        return {each.key: Decimal(self.auction[each.key]) for each in self.mechanism.announced}

    def grading_scale(self) -> Money | None:
        if not (self.mechanism.grades_by_scale and self.rules.grading == "bands"):
            return None
        return self.money(grading.scale_of(Fraction(self.unit_margin), self.terms.size, self.rules))

    def outlook(self) -> Outlook:
        known = Known(self.currency, self.guide, self.announced(), self.rules, self.grading_scale())
        prospects = list(self.mechanism.prospects(known)) if self.min_units else [VOLUNTARY]
        return Outlook(prospects, self.terms.max_spread, self.known_units)

    def cost_of_missing(self) -> str:
        if not self.min_units:
            return ""
        size, paid_in = self.terms.size, self.contributions
        figures = _valuation(self.guide, self.unit_margin, size, paid_in)
        duty = Duty(self.min_units, size, Fraction(paid_in[YOU]), figures, self.rules)
        return self.mechanism.cost_of_missing(duty)


def _valuation(
    guide: Decimal, margin: Decimal, units: int, paid_in: dict[str, Decimal]
) -> LotValuation:
    whole, fund = Fraction(margin) * units, Fraction(sum(paid_in.values()))
    return LotValuation(Fraction(guide), Fraction(margin), whole, whole, fund)


def _minimums(
    format: Format, units: int, paid_in: dict[str, Decimal], rules: AuctionParameters
) -> dict[str, int]:
    if format.is_request:
        return dict.fromkeys(paid_in, 0)
    if format.equal_minimums or not format.divisible:
        return dict.fromkeys(paid_in, min(ceil(units * rules.coverage / len(paid_in)), units))
    return minimum_units(paid_in, units, rules.coverage)


def _round(amount: float | Decimal) -> Decimal:
    return Decimal(round(float(amount) / 100) * 100)


def draw_lot(
    format: Format, auction: Json, waterfall: Json, dice: Random, *, thin: bool = False
) -> Lot:
    """`auction` and `waterfall` give each calculation its currency and its rules."""
    scale = scale_of(auction["currency"])
    units = dice.randint(30, 60) if format.hides_units else 40 if format.divisible else 1
    margin = _round(MARGINS[format.purpose] * scale * dice.uniform(0.8, 1.2) / units)
    product = next(iter(format.products), "listed") if format.is_liquidation else format.purpose
    unit, worth = UNITS[product]
    guide, risk = _round(float(margin) * dice.uniform(*worth)), _round(margin * RISK_OF_MARGIN)
    paid_in = {id: Decimal(dice.randint(15, 30) * 1_000_000 * scale) for id in (YOU, *RIVALS)}
    amounts: dict[str, Exact] = {
        **{each.key: risk for each in format.announced},
        **format.figures(_valuation(guide, margin, units, paid_in)),
    }
    auction = auction | {
        "format": format.calculated_as,
        "units": units,
        **({"side": dice.choice(["bid", "ask"])} if format.two_sided else {}),
        **{key: number_text(amount) for key, amount in amounts.items()},
        "participants": [],
    }
    terms = read_terms(auction)
    least = _minimums(format, units, paid_in, rules_named_in(terms))
    auction["participants"] = [
        {"id": id, "min_units": least[id], "contribution": str(paid_in[id])} for id in paid_in
    ]
    auction["bids"] = []
    for id in RIVALS:
        # Where nobody has a minimum, each quotes for a good part of the lot.
        wanted = least[id] or ceil(units / 4)
        widest = float(terms.max_spread or inf)
        offer = bidders.Offer(format.name, float(guide), float(risk), wanted, units, inf, widest)
        if meant := bidders.intention(offer, HABITS, THIN_APPETITE if thin else 1, dice):
            lines = (line.model_dump(mode="json", exclude_none=True) for line in meant.lines)
            auction["bids"] += [line | {"by": id} for line in lines]
    return Lot(
        format=format.name,
        unit=unit,
        guide=guide,
        unit_margin=margin,
        auction=auction,
        waterfall=waterfall | _default(margin * units, paid_in),
    )


def _default(margin: Decimal, paid_in: dict[str, Decimal]) -> Json:
    """The market has already taken all that the defaulter left, and reached the survivors."""
    own, fund = min(paid_in.values()), sum(paid_in.values(), Decimal(0))
    return {
        "losses": {GROUP: str(margin + own + _round(fund * FUND_USED))},
        "defaulter": {"collateral": str(margin), "contribution": str(own), "margin": {GROUP: 1}},
        "members": [
            {"id": id, "contribution": str(amount), "margin": {GROUP: 1}}
            for id, amount in paid_in.items()
        ],
    }
