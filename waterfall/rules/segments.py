"""Each source of money, cut into one segment per liquidation group."""

import re
from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer

from dmp.core.calculations import CalculationDocument
from dmp.core.documents import Document, Id, NonNegative, Number, exact_number, require_unique
from dmp.core.errors import Invalid
from dmp.core.money import Exact
from dmp.core.prorata import pro_rata
from waterfall.rules.caps import assessment_room as assessment_room
from waterfall.rules.parameters import Layers, WaterfallParameters
from waterfall.rules.sources import (
    ASSESSMENTS,
    ASSESSMENTS_OF,
    DEFAULTER_COLLATERAL,
    DEFAULTER_CONTRIBUTION,
    JUNIOR,
    SENIOR,
    STANDARD,
    USUAL_RESOURCES,
    FurtherName,
    Purse,
    Source,
    assessments_of,
    purse_of,
)

NO_GROUP = ""
NO_MEMBER = ""
ZERO = Decimal(0)
# Two shares, each rounded to ten places, may add up to a hair over 1.
DISPLAY_ROUNDING = Fraction(1, 10**10)
# Averages over auctions, and rates of exchange, give terms longer than any amount.
LONG_FRACTION = re.compile(r"\d{1,2000}(/[1-9]\d{0,1999})?", re.ASCII)


def _ratio(value: object) -> Fraction:
    """Also takes `1/3`, so that a share stays exact on its way from an auction."""
    if isinstance(value, str | Fraction) and LONG_FRACTION.fullmatch(str(value)):
        return Fraction(value)
    top, slash, bottom = str(value).partition("/")
    if slash and not exact_number(bottom):
        raise ValueError("divides by zero")
    return Fraction(exact_number(top)) / Fraction(exact_number(bottom if slash else 1))


def _share(share: Fraction) -> Fraction:
    if not 0 <= share <= 1:
        raise ValueError("must be between 0 and 1")
    return share


def _not_negative(ratio: Fraction) -> Fraction:
    if ratio < 0:
        raise ValueError("cannot be negative")
    return ratio


_Ratio = Annotated[Fraction, BeforeValidator(_ratio), PlainSerializer(str, return_type=str)]
ExactShare = Annotated[_Ratio, AfterValidator(_share)]
ExactRatio = Annotated[_Ratio, AfterValidator(_not_negative)]
Margins = dict[Id, NonNegative]
# The most that a member's assessments bear, such as what it paid of an unpaid call. Unlike
# `assessed`, it leaves the member's share as it is: only the excess passes to the others.
AssessmentLimit = Annotated[NonNegative | None, Field(exclude_if=lambda limit: limit is None)]


class Defaulter(Document):
    collateral: NonNegative
    contribution: NonNegative
    margin: Margins


class Ccp(Document):
    dedicated: NonNegative = ZERO
    second_dedicated: NonNegative = ZERO
    further_dedicated: NonNegative = ZERO
    equity: NonNegative = ZERO
    other: dict[FurtherName, NonNegative] = {}

    @classmethod
    def of(cls, amounts: Mapping[Source, Decimal]) -> "Ccp":
        usual = {name: amounts[name] for name in USUAL_RESOURCES if name in amounts}
        other = {name: amount for name, amount in amounts.items() if name not in usual}
        return cls.model_validate(usual | ({"other": other} if other else {}))

    @property
    def amounts(self) -> dict[Source, Decimal]:
        return {name: getattr(self, name) for name in USUAL_RESOURCES} | self.other


class Survivor(Document):
    id: Id
    contribution: NonNegative
    margin: Margins
    junior: dict[Id, ExactShare] = {}
    senior: dict[Id, ExactShare] = {}
    classes: dict[Id, dict[FurtherName, ExactShare]] = {}
    distance: dict[Id, ExactRatio] = {}
    assessed: NonNegative = ZERO
    assessment_base: NonNegative | None = None
    assessment_limit: AssessmentLimit = None

    @property
    def further_classes(self) -> list[str]:
        return sorted({name for own in self.classes.values() for name in own})


class Stake(Document):
    """A member's money in one fund."""

    contribution: NonNegative
    assessed: NonNegative = ZERO
    assessment_base: NonNegative | None = None
    assessment_limit: AssessmentLimit = None


def assessment_base(member: Survivor | Stake) -> Decimal:
    """What its cap is a multiple of."""
    return member.contribution if member.assessment_base is None else member.assessment_base


class FundTerms(Document):
    """What one ring-fenced fund holds, and the groups that it holds it for."""

    groups: list[Id]
    defaulter_contribution: NonNegative = ZERO
    ccp: Ccp = Field(default_factory=Ccp)
    members: dict[Id, Stake]


class WaterfallDocument(CalculationDocument):
    losses: dict[Id, Number]
    defaulter: Defaulter
    ccp: Ccp = Field(default_factory=Ccp)
    members: list[Survivor]
    assessment_multiple: NonNegative | None = None
    layers: Layers | None = None
    funds: dict[Id, FundTerms] = {}


class Segment(NamedTuple):
    member: str
    source: Source
    group: str

    @property
    def purse(self) -> Purse:
        return purse_of(self.source, self.member)


Segments = dict[Segment, int]


def all_segments(terms: WaterfallDocument, rules: WaterfallParameters) -> Segments:
    if terms.funds:
        raise Invalid.at("funds", "are ring-fenced, so each is cut into segments by itself")
    require_unique("members", (member.id for member in terms.members))
    _check_further_names(terms, rules)
    everyone: dict[str, Fraction] = defaultdict(Fraction)
    segments: Segments = defaultdict(int, _defaulter_segments(terms, rules))
    for index, member in enumerate(terms.members):
        segments.update(member_segments(terms, member, rules, f"members[{index}]"))
        for group, margin in member.margin.items():
            everyone[group] += Fraction(margin)
    for source, stated in terms.ccp.amounts.items():
        amount = terms.minor(f"ccp.{'other.' * (source in terms.ccp.other)}{source}", stated)
        segments.update(_cut(NO_MEMBER, source, amount, everyone, rules))
    for group, loss in terms.losses.items():
        gain = max(-terms.minor(f"losses.{group}", loss), 0)
        segments[Segment(NO_MEMBER, DEFAULTER_COLLATERAL, group)] += gain
    return {segment: size for segment, size in sorted(segments.items()) if size}


def assessment_limits(terms: WaterfallDocument) -> dict[str, int]:
    return {
        member.id: terms.minor(f"members[{index}].assessment_limit", member.assessment_limit)
        for index, member in enumerate(terms.members)
        if member.assessment_limit is not None
    }


def _check_further_names(terms: WaterfallDocument, rules: WaterfallParameters) -> None:
    """Money under a name that no layer has would silently never be used."""
    named = rules.sources
    for name in terms.ccp.other:
        if name not in named:
            raise Invalid.at(f"ccp.other.{name}", "is in none of the layers")
    for index, member in enumerate(terms.members):
        for group, own in member.classes.items():
            for name in own:
                field = f"members[{index}].classes.{group}.{name}"
                if name in terms.ccp.other:
                    raise Invalid.at(field, "is also a resource of the CCP")
                if rules.juniorisation and name not in named:
                    raise Invalid.at(field, "is in none of the layers")


def _defaulter_segments(terms: WaterfallDocument, rules: WaterfallParameters) -> Segments:
    margin = terms.defaulter.margin
    collateral = terms.minor("defaulter.collateral", terms.defaulter.collateral)
    contribution = terms.minor("defaulter.contribution", terms.defaulter.contribution)
    return _cut(NO_MEMBER, DEFAULTER_COLLATERAL, collateral, margin, rules) | _cut(
        NO_MEMBER, DEFAULTER_CONTRIBUTION, contribution, margin, rules
    )


def member_segments(
    terms: CalculationDocument, member: Survivor, rules: WaterfallParameters, field: str
) -> Segments:
    contribution = terms.minor(f"{field}.contribution", member.contribution)
    base = contribution
    if member.assessment_base is not None:
        base = terms.minor(f"{field}.assessment_base", member.assessment_base)
    room = assessment_room(base, terms.minor(f"{field}.assessed", member.assessed), rules)
    ranked = sorted({*member.junior, *member.senior, *member.classes})
    shares = {group: _shares(member, group, field) for group in ranked}
    if not rules.juniorisation:
        shares = {}
    segments = _by_class(_cut(member.id, STANDARD, contribution, member.margin, rules), shares)
    assessments = _cut(member.id, ASSESSMENTS, room, member.margin, rules)
    if _names_parts(rules):
        assessments = {
            part._replace(source=assessments_of(part.source)): size
            for part, size in _by_class(assessments, shares).items()
        }
    return {segment: size for segment, size in (assessments | segments).items() if size}


def _names_parts(rules: WaterfallParameters) -> bool:
    # This runs once per member, so it builds no `Tier`.
    layers = (each if isinstance(each, list) else each.sources for each in rules.layers)
    return any(source.startswith(ASSESSMENTS_OF) for layer in layers for source in layer)


def _by_class(wholes: Segments, shares: Mapping[str, Mapping[str, Fraction]]) -> Segments:
    return {
        whole._replace(source=name): part
        for whole, size in wholes.items()
        for name, part in (
            pro_rata(size, shares[whole.group]) if whole.group in shares else {STANDARD: size}
        ).items()
    }


def _shares(member: Survivor, group: str, field: str) -> dict[str, Fraction]:
    junior = member.junior.get(group, Fraction())
    senior = member.senior.get(group, Fraction())
    if junior + senior > 1 + DISPLAY_ROUNDING:
        raise Invalid.at(f"{field}.senior.{group}", "junior and senior add up to more than 1")
    further = member.classes.get(group, {})
    rest = 1 - junior - senior - sum(further.values())
    if rest < -DISPLAY_ROUNDING * (1 + len(further)):
        raise Invalid.at(
            f"{field}.classes.{group}", "with junior and senior, add up to more than 1"
        )
    return {JUNIOR: junior, STANDARD: max(rest, Fraction()), SENIOR: senior, **further}


def _cut(
    member: str,
    source: Source,
    amount: int,
    margins: Mapping[str, Exact],
    rules: WaterfallParameters,
) -> Segments:
    keys = margins if rules.segmented and any(margins.values()) else {NO_GROUP: 1}
    return {Segment(member, source, group): size for group, size in pro_rata(amount, keys).items()}
