"""Each source of money, cut into one segment per liquidation group."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, Field

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Id, NonNegative, Number, exact_number, require_unique
from dmp.core.errors import Invalid
from dmp.core.money import Exact, round_half_up
from dmp.core.prorata import pro_rata
from waterfall.rules.parameters import CCP_SOURCES, Layers, Source, WaterfallParameters

NO_GROUP = ""
NO_MEMBER = ""
ZERO = Decimal(0)
# Two shares, each rounded to ten places, may add up to a hair over 1.
DISPLAY_ROUNDING = Fraction(1, 10**10)


def _share(value: object) -> Fraction:
    """Also takes `1/3`, so that a share stays exact on its way from an auction."""
    top, slash, bottom = str(value).partition("/")
    if slash and not exact_number(bottom):
        raise ValueError("divides by zero")
    share = Fraction(exact_number(top)) / Fraction(exact_number(bottom if slash else 1))
    if not 0 <= share <= 1:
        raise ValueError("must be between 0 and 1")
    return share


ExactShare = Annotated[Fraction, BeforeValidator(_share)]
Margins = dict[Id, NonNegative]


class Defaulter(Document):
    collateral: NonNegative
    contribution: NonNegative
    margin: Margins


class Ccp(Document):
    dedicated: NonNegative = ZERO
    second_dedicated: NonNegative = ZERO
    further_dedicated: NonNegative = ZERO
    equity: NonNegative = ZERO


class Survivor(Document):
    id: Id
    contribution: NonNegative
    margin: Margins
    junior: dict[Id, ExactShare] = {}
    senior: dict[Id, ExactShare] = {}
    assessed: NonNegative = ZERO
    assessment_base: NonNegative | None = None


class WaterfallDocument(CalculationDocument):
    losses: dict[Id, Number]
    defaulter: Defaulter
    ccp: Ccp = Field(default_factory=Ccp)
    members: list[Survivor]
    assessment_multiple: NonNegative | None = None
    layers: Layers | None = None


class Segment(NamedTuple):
    member: str
    source: Source
    group: str


Segments = dict[Segment, int]


def all_segments(terms: WaterfallDocument, rules: WaterfallParameters) -> Segments:
    require_unique("members", (member.id for member in terms.members))
    everyone: dict[str, Fraction] = defaultdict(Fraction)
    segments: Segments = defaultdict(int, _defaulter_segments(terms, rules))
    for index, member in enumerate(terms.members):
        segments.update(member_segments(terms, member, rules, f"members[{index}]"))
        for group, margin in member.margin.items():
            everyone[group] += Fraction(margin)
    for source in CCP_SOURCES:
        amount = terms.minor(f"ccp.{source}", getattr(terms.ccp, source))
        segments.update(_cut(NO_MEMBER, source, amount, everyone, rules))
    for group, loss in terms.losses.items():
        gain = max(-terms.minor(f"losses.{group}", loss), 0)
        segments[Segment(NO_MEMBER, "defaulter_collateral", group)] += gain
    return {segment: size for segment, size in sorted(segments.items()) if size}


def _defaulter_segments(terms: WaterfallDocument, rules: WaterfallParameters) -> Segments:
    margin = terms.defaulter.margin
    collateral = terms.minor("defaulter.collateral", terms.defaulter.collateral)
    contribution = terms.minor("defaulter.contribution", terms.defaulter.contribution)
    return _cut(NO_MEMBER, "defaulter_collateral", collateral, margin, rules) | _cut(
        NO_MEMBER, "defaulter_contribution", contribution, margin, rules
    )


def member_segments(
    terms: CalculationDocument, member: Survivor, rules: WaterfallParameters, field: str
) -> Segments:
    contribution = terms.minor(f"{field}.contribution", member.contribution)
    base = contribution
    if member.assessment_base is not None:
        base = terms.minor(f"{field}.assessment_base", member.assessment_base)
    room = assessment_room(base, terms.minor(f"{field}.assessed", member.assessed), rules)
    shares = {group: _shares(member, group, field) for group in {*member.junior, *member.senior}}
    segments = _cut(member.id, "assessments", room, member.margin, rules)
    for whole, size in _cut(member.id, "standard", contribution, member.margin, rules).items():
        if rules.juniorisation and whole.group in shares:
            parts = pro_rata(size, shares[whole.group])
            segments |= {whole._replace(source=source): part for source, part in parts.items()}
        else:
            segments[whole] = size
    return {segment: size for segment, size in segments.items() if size}


def assessment_room(base: int, assessed: int, rules: WaterfallParameters) -> int:
    return max(round_half_up(base * Fraction(rules.assessment_multiple)) - assessed, 0)


def _shares(member: Survivor, group: str, field: str) -> dict[Source, Fraction]:
    junior = member.junior.get(group, Fraction())
    senior = member.senior.get(group, Fraction())
    if junior + senior > 1 + DISPLAY_ROUNDING:
        raise Invalid.at(f"{field}.senior.{group}", "junior and senior add up to more than 1")
    return {"junior": junior, "standard": max(1 - junior - senior, Fraction()), "senior": senior}


def _cut(
    member: str,
    source: Source,
    amount: int,
    margins: Mapping[str, Exact],
    rules: WaterfallParameters,
) -> Segments:
    keys = margins if rules.segmented and any(margins.values()) else {NO_GROUP: 1}
    return {Segment(member, source, group): size for group, size in pro_rata(amount, keys).items()}
