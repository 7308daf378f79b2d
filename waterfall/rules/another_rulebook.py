"""Carrying a case's bids and its waterfall document over to another rulebook."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal

from auctions.calculations import result_of
from auctions.rules.formats import Format
from auctions.rules.parameters import AuctionParameters
from auctions.rules.shares import JudgedRound, Shares
from auctions.rules.stored import StoredAuction
from dmp.core.calculations import REVISION
from dmp.core.calendar import Calendar
from waterfall.rules.afterwards import capped_periods, rolling_windows
from waterfall.rules.caps import assessed_under
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.segments import Ccp, Survivor, WaterfallDocument, assessment_base
from waterfall.rules.sources import USUAL_RESOURCES, source_title

# These judge a bid, and do not change who wins or at what price.
GRADING = {"grading", "non_bidders", "sufficient_gap", "insufficient_gap", "bond_reference_share"}
CAPS = {
    "assessment_multiple",
    "assessment_multiple_per_default",
    "exempt_members",
    "period_days",
    "period_in_business_days",
    "period_extends",
    "period_rolls",
    "period_most_months",
}


def is_graded(format: Format) -> bool:
    return "grading" in format.optional


def regraded(
    round: JudgedRound, rules: AuctionParameters, scale_floor: Decimal | None, fund_rate: str
) -> JudgedRound:
    """The same bids, minimums and trades. The floor is in the auction's currency; without one,
    the auction keeps its own."""
    terms = round.stored.terms
    grading = rules.model_dump(include=GRADING)
    if scale_floor is not None:
        grading["scale_floor"] = scale_floor
    # The first revision gives no distances. In a graded format, later ones have the same winners.
    revision = REVISION if is_graded(round.stored.format) else terms.revision
    changed = {"parameters": terms.parameters | grading, "revision": revision}
    result = result_of(terms.model_copy(update=changed))
    # 0.1.0 did not store the rate that distances are converted at.
    document = {"fund_rate": fund_rate} | round.stored.document
    output = replace(result, revision=REVISION).as_json()
    return replace(round, stored=StoredAuction(document, output))


def with_shares(member: Survivor, shares: Mapping[str, Shares]) -> Survivor:
    """`shares` are by group, and replace all that the member's bids gave it."""
    groups = shares.items()
    bidding = {
        "junior": {group: each.junior for group, each in groups if each.junior},
        "senior": {group: each.senior for group, each in groups if each.senior},
        "classes": {group: dict(each.others) for group, each in groups if each.others},
        "distance": {group: each.distance for group, each in groups if each.distance},
    }
    return member.model_copy(update=bidding)


def same_caps(one: WaterfallParameters, other: WaterfallParameters) -> bool:
    return one.model_dump(include=CAPS) == other.model_dump(include=CAPS)


def sharing_a_cap(
    day: date, earlier: Collection[date], calendar: Calendar, rules: WaterfallParameters
) -> set[date]:
    """Those of the earlier defaults that would count toward the same cap."""
    if rules.period_rolls:
        periods = rolling_windows(day, earlier, calendar, rules)[:1]
    else:
        periods = [each for each in capped_periods({day, *earlier}, calendar, rules) if day in each]
    return {each for each in earlier if any(each in period for period in periods)}


def under_caps(
    terms: WaterfallDocument, member: Survivor, rules: WaterfallParameters, assessed: int
) -> Survivor:
    """`assessed` is what earlier defaults have taken, in minor units."""
    gone = assessed_under(
        rules, member.id, terms.minor("assessment_base", assessment_base(member)), assessed
    )
    return member.model_copy(
        update={"assessed": terms.money(gone).amount, "assessment_limit": None}
    )


def own_resources(terms: WaterfallDocument, further: Collection[str], known: Ccp) -> Ccp:
    """The other rulebook's further resources, at the case's amounts or else the known ones."""
    amounts = known.amounts | terms.ccp.amounts
    return Ccp.of({name: amounts.get(name, Decimal(0)) for name in (*USUAL_RESOURCES, *further)})


def unused_resources(
    terms: WaterfallDocument, own: WaterfallParameters, other: WaterfallParameters
) -> Iterator[str]:
    for name, amount in terms.ccp.amounts.items():
        if amount and name in own.sources and name not in other.sources:
            held = terms.money(terms.minor(name, amount))
            yield f"{source_title(name)}, {held}, is in none of its layers, and is not used."
