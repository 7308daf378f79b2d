"""What a waterfall and a fund sizing need of the rulebook."""

from collections.abc import Collection, Iterator

from dmp.core.money import Money
from dmp.core.workable import Finding, above, caution, rising
from dmp.risk.rules.extremes import UNITS, class_of
from waterfall.rules import sources as names
from waterfall.rules.parameters import FundParameters, WaterfallParameters
from waterfall.rules.sources import (
    JUNIOR,
    SENIOR,
    SHARING_TITLES,
    STANDARD,
    assessments_of,
    source_title,
)
from waterfall.rules.stress_model import CLASSES

MEMBER_TYPES = ("general", "individual")
# An ISA Direct member pays an individual member's minimum, unless it has one of its own.
OPTIONAL_TYPES = ("direct",)
LARGEST_MULTIPLE = 100
LONGEST_MONTH = 31


def waterfall_findings(
    rules: WaterfallParameters,
    classes: Collection[str] = (JUNIOR, SENIOR),
    non_bidders: str = JUNIOR,
) -> Iterator[Finding]:
    """`classes` are those that the auctions can give, and `non_bidders` is one of them."""
    given = sorted({STANDARD, *classes}) if rules.juniorisation else [STANDARD]
    yield from _classes(rules, given)
    yield from _unused(rules, given, classes)
    yield from _sharing(rules, classes, non_bidders if rules.juniorisation else STANDARD)
    yield from _order(rules, given, non_bidders)
    yield from _caps(rules)
    yield from rising("maturity_buckets", rules.maturity_buckets)
    yield from above(rules, "allocation_months", 0, "there is no margin to assign swaps by")


def _caps(rules: WaterfallParameters) -> Iterator[Finding]:
    if rules.assessment_multiple > LARGEST_MULTIPLE:
        yield Finding("assessment_multiple", "is a multiple: write 2 for 200%")
    for name in ("stricter_dedicated_multiple", "stricter_margin_multiple"):
        if getattr(rules, name) > LARGEST_MULTIPLE:
            yield Finding(name, "is a multiple: write 1.5 for 150%")
    if rules.assessment_multiple_per_default > rules.assessment_multiple:
        yield Finding(
            "assessment_multiple_per_default",
            "is above assessment_multiple, which caps all the defaults of a period together",
        )
    if rules.period_rolls and rules.period_extends:
        yield Finding("period_rolls", "a period can roll or extend: turn period_extends off first")
    days = rules.period_days * 7 // 5 if rules.period_in_business_days else rules.period_days
    if rules.period_extends and days > rules.period_most_months * LONGEST_MONTH:
        yield Finding(
            "period_days",
            "is longer than period_most_months, so a second default would shorten the period",
        )


def _classes(rules: WaterfallParameters, given: list[str]) -> Iterator[Finding]:
    if not rules.layers:
        yield Finding("layers", "there are none, so nothing would cover a loss")
    if not all(tier.sources for tier in rules.order):
        yield Finding("layers", "one of them names no source")
    for name in given:
        if name not in names.USUAL_CLASSES:
            try:
                names.check_further(name)
            except ValueError as error:
                yield Finding("non_bidders", str(error))
        if name in rules.sources:
            continue
        if name == STANDARD:
            yield Finding("layers", "leave out standard, so contributions would not be used")
        else:
            yield Finding(
                "layers",
                f"leave out {name}, which an auction can give while juniorisation is on: that "
                "part of a member's contribution would never be used",
            )


def _unused(
    rules: WaterfallParameters, given: list[str], classes: Collection[str]
) -> Iterator[Finding]:
    named = rules.sources
    by_class = any(source.startswith(names.ASSESSMENTS_OF) for source in named)
    assessments = map(assessments_of, given) if by_class else [names.ASSESSMENTS]
    for source in (*names.DEFAULTER_SOURCES, *assessments, *names.USUAL_RESOURCES):
        if source not in named:
            yield caution("layers", f"In no layer, and so never used: {source_title(source)}.")
    for name in rules.further_resources(classes):
        yield caution(
            "layers",
            f"No auction gives a class {name!r}, so it is a further resource of the CCP. It holds "
            "nothing until its amount is entered.",
        )


def _sharing(
    rules: WaterfallParameters, classes: Collection[str], non_bidders: str
) -> Iterator[Finding]:
    without_distance = {
        *names.DEFAULTER_SOURCES,
        *names.USUAL_RESOURCES,
        *rules.further_resources(classes),
    }
    for tier in (each for each in rules.order if each.sharing != "pro_rata"):
        [source], how = tier.sources, SHARING_TITLES[tier.sharing]
        if source in (non_bidders, assessments_of(non_bidders)):
            yield Finding(
                "layers",
                f"share {source} {how}, but non-bidders fall in it and have no distance, so they "
                "would pay last. Give them a class of their own, with non_bidders",
            )
        elif source == names.ASSESSMENTS:
            yield caution("layers", f"Shared {how}, assessments fall on non-bidders last.")
        elif source in without_distance:
            yield caution("layers", f"No bidder holds {source}, so sharing it {how} does nothing.")
    if rules.uses_distance and not rules.segmented:
        yield caution("segmented", "Distance counts within a group, so it needs segments.")
    elif rules.juniorisation and not rules.segmented:
        yield caution(
            "segmented", "Classes count within a group, so without segments nobody is junior."
        )


def _order(rules: WaterfallParameters, given: list[str], non_bidders: str) -> Iterator[Finding]:
    rank = {source: at for at, tier in enumerate(rules.order) for source in tier.sources}
    worst_first = (non_bidders, JUNIOR, STANDARD, SENIOR)
    ranks = [rank[name] for name in worst_first if name in rank and name in given]
    if ranks != sorted(ranks):
        yield caution("layers", "A member that bids well can pay before one that bids badly.")
    if ranks and rank.get(names.DEFAULTER_COLLATERAL, -1) >= min(ranks):
        yield caution("layers", "Survivors pay before the defaulter's collateral is used up.")


def fund_findings(rules: FundParameters, currency: str) -> Iterator[Finding]:
    minimums = rules.minimum_contributions
    name = "minimum_contributions"
    for type in MEMBER_TYPES:
        if type not in minimums:
            yield Finding(name, f"has no minimum for {type} members, so no fund could be sized")
    known = (*MEMBER_TYPES, *OPTIONAL_TYPES)
    for type, amount in minimums.items():
        if type not in known:
            yield Finding(name, f"{type!r} is not one of {', '.join(known)}")
        if not Money.rounded(amount, currency).minor:
            yield Finding(name, f"the minimum for {type} members rounds to nothing in {currency}")
    for type in rules.own_account_types:
        if type not in known:
            yield Finding("own_account_types", f"{type!r} is not one of {', '.join(known)}")
    if rules.buffer > LARGEST_MULTIPLE:
        yield Finding("buffer", "is a multiple: write 1.1 for 110%")
    elif rules.buffer < 1:
        yield caution("buffer", "The fund is smaller than the risk that it is to cover.")
    yield from _hypothetical(rules)


def _hypothetical(rules: FundParameters) -> Iterator[Finding]:
    for scenario, moves in rules.stress_hypothetical.items():
        if not any(moves.values()):
            yield Finding("stress_hypothetical", f"{scenario} moves nothing")
        for name, size in moves.items():
            # A name such as EUR or EUR.ESTR is a curve's, and moves in basis points.
            is_price = name == "prices" or not (
                name in CLASSES or (name[:3].isupper() and name[3:4] in ("", "."))
            )
            if size < -100 and is_price and UNITS[class_of(name, ())] == "%":
                yield Finding("stress_hypothetical", f"in {scenario}, {name} would fall below 0")
