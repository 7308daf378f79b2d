"""What a waterfall and a fund sizing need of the rulebook."""

from collections.abc import Iterator

from dmp.core.money import Money
from dmp.core.workable import Finding, above, caution, rising
from waterfall.rules.parameters import (
    CONTRIBUTION_PARTS,
    SOURCE_TITLES,
    SOURCES,
    FundParameters,
    WaterfallParameters,
)

MEMBER_TYPES = ("general", "individual")
# An ISA Direct member pays an individual member's minimum, unless it has one of its own.
OPTIONAL_TYPES = ("direct",)
LARGEST_MULTIPLE = 100
LONGEST_MONTH = 31


def waterfall_findings(rules: WaterfallParameters) -> Iterator[Finding]:
    yield from _layers(rules)
    yield from rising("maturity_buckets", rules.maturity_buckets)
    yield from above(rules, "allocation_months", 0, "there is no margin to assign swaps by")
    if rules.assessment_multiple > LARGEST_MULTIPLE:
        yield Finding("assessment_multiple", "is a multiple: write 2 for 200%")
    days = rules.period_days * 7 // 5 if rules.period_in_business_days else rules.period_days
    if rules.period_extends and days > rules.period_most_months * LONGEST_MONTH:
        yield Finding(
            "period_days",
            "is longer than period_most_months, so a second default would shorten the period",
        )


def _layers(rules: WaterfallParameters) -> Iterator[Finding]:
    if not rules.layers:
        yield Finding("layers", "there are none, so nothing would cover a loss")
    if not all(rules.layers):
        yield Finding("layers", "one of them names no source")
    named = {source for layer in rules.layers for source in layer}
    held = CONTRIBUTION_PARTS if rules.juniorisation else ("standard",)
    for source in (each for each in SOURCES if each not in named):
        if source == "standard":
            yield Finding("layers", "leave out standard, so contributions would not be used")
        elif source in held:
            yield Finding(
                "layers",
                f"leave out {source}, which an auction can give while juniorisation is on: that "
                "part of a member's contribution would never be used",
            )
        elif source not in CONTRIBUTION_PARTS:
            yield caution("layers", f"In no layer, and so never used: {SOURCE_TITLES[source]}.")
    rank = {source: at for at, layer in enumerate(rules.layers) for source in layer}
    ranks = [rank[source] for source in held if source in rank]
    if ranks != sorted(ranks):
        yield caution("layers", "A member that bids well can pay before one that bids badly.")
    if ranks and rank.get("defaulter_collateral", -1) >= min(ranks):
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
