"""Grading a member's price against a reference, in bands or in pools."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from auctions.rules.parameters import JUNIOR, SENIOR, STANDARD, AuctionParameters
from auctions.rules.prospects import Known, Prospect
from auctions.rules.round import Consequence
from dmp.core.money import number_text

WHOLE = Fraction(1)
KEYS = frozenset({"grading", "non_bidders", "fund_rate"})


def scale_of(unit_margin: Fraction, units: int, rules: AuctionParameters) -> Fraction:
    """Per unit."""
    return max(unit_margin, Fraction(rules.scale_floor) / units)


def graded(gap: Fraction, scale: Fraction, rules: AuctionParameters) -> Consequence:
    """The gap is how far the member's price lies below the reference."""
    near, far = (Fraction(each) * scale for each in (rules.sufficient_gap, rules.insufficient_gap))
    if rules.grading == "pools":
        near = far = Fraction(0)
    distance = max(gap, Fraction(0))
    if gap <= near:
        return Consequence(senior=WHOLE, grade="sufficient", distance=distance)
    if gap > far:
        return Consequence(junior=WHOLE, grade="insufficient", distance=distance)
    junior = (gap - near) / (far - near)
    return Consequence(junior=junior, senior=1 - junior, grade="medium", distance=distance)


def no_bid(missed: int, rules: AuctionParameters, fine: Fraction = Fraction(0)) -> Consequence:
    plain = Consequence(missed, fine=fine, grade="no_bid", distance=Fraction(0))
    if rules.non_bidders == JUNIOR:
        return replace(plain, junior=WHOLE)
    if rules.non_bidders == SENIOR:
        return replace(plain, senior=WHOLE)
    if rules.non_bidders == STANDARD:
        return plain
    return replace(plain, others={rules.non_bidders: WHOLE})


def class_words(name: str) -> str:
    """For a sentence such as "it becomes junior"."""
    return name if name in (JUNIOR, STANDARD, SENIOR) else "in the class of non-bidders"


def fate_of_non_bidders(rules: AuctionParameters) -> str:
    if rules.non_bidders == JUNIOR:
        return "your contribution is used first"
    if rules.non_bidders in (STANDARD, SENIOR):
        return f"your contribution is {rules.non_bidders}"
    return "your whole contribution goes into the class of non-bidders, which has its own layer"


def prospects(known: Known, price: str) -> Iterator[Prospect]:
    """`price` names the reference. The guide value stands in for it, and the words say so."""
    rules, counts = known.rules, "It counts toward your minimum"
    if rules.grading == "pools" or known.scale is None:
        text = f"{counts}. Your contribution is senior only at or above the {price}."
        yield Prospect("Grade depends on others", "next", text)
        return
    for gap, share in ((rules.insufficient_gap, "all"), (rules.sufficient_gap, "part")):
        least = known.guide - gap * known.scale.amount
        text = (
            f"{counts}, but it is below {known.money(least)}. If the reference price is the guide "
            f"value, such a price has {share} of your contribution used first."
        )
        yield Prospect("At risk", "warn", text, bid_below=least)
    near = known.money(rules.sufficient_gap * known.scale.amount)
    text = f"{counts}. A price at most {near} below the {price} is wholly senior."
    yield Prospect("Grade depends on others", "next", text)


def grading_words(rules: AuctionParameters, price: str, gap: str) -> Iterator[str]:
    """`price` names the reference of the pools, and `gap` explains that of the bands."""
    if rules.grading == "pools":
        yield (
            f"If your price is at or above the {price}, your contribution is senior, and used "
            "last. If it is below, by however little, it is junior, and used before that."
        )
    else:
        yield gap
        yield (
            f"With a gap of up to {number_text(rules.sufficient_gap)} scales your contribution "
            f"is used last, and beyond {number_text(rules.insufficient_gap)} it is used first."
        )
        yield "In between, the part that is used first grows evenly with the gap."
    yield "How far you fall short is your distance."
