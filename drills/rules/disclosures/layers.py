"""A rulebook's waterfall, with a disclosed CCP's own capital and assessments in it."""

from dmp.core.documents import Json
from dmp.core.money import Money
from drills.rules.disclosures.likeness import Likeness
from waterfall.rules.parameters import Tier, WaterfallParameters
from waterfall.rules.sources import DEFAULTER_SOURCES, STANDARD, USUAL_RESOURCES, is_assessment

BEFORE, ALONGSIDE, AFTER = "dedicated", "own_capital_alongside", "second_dedicated"
SOURCES = {
    "own_capital_before": BEFORE,
    "own_capital_alongside": ALONGSIDE,
    "own_capital_after": AFTER,
}


def own_resources(ccp: Likeness) -> dict[str, Money]:
    return {source: ccp.amount(key) for key, source in SOURCES.items() if ccp.amount(key)}


def waterfall_changes(ccp: Likeness, rules: WaterfallParameters, classes: frozenset[str]) -> Json:
    """By parameter. The rulebook still ranks members' money, by the `classes` of its auctions."""
    ccps_own = {*USUAL_RESOURCES, *rules.further_resources(classes)}
    tiers = [
        Tier(sources=kept, sharing=tier.sharing)
        for tier in rules.order
        if (kept := [source for source in tier.sources if source not in ccps_own])
    ]
    held = own_resources(ccp)
    prefunded = [
        at
        for at, tier in enumerate(tiers)
        if any(not is_assessment(each) and each not in DEFAULTER_SOURCES for each in tier.sources)
    ]
    if AFTER in held:
        tiers.insert(prefunded[-1] + 1, Tier(sources=[AFTER]))
    if ALONGSIDE in held:
        at = next(at for at, tier in enumerate(tiers) if STANDARD in tier.sources)
        tiers[at] = Tier(sources=[*tiers[at].sources, ALONGSIDE])
    tiers.insert(prefunded[0], Tier(sources=[BEFORE]))
    return {
        "layers": [
            each.sources if each.sharing == "pro_rata" else each.as_json() for each in tiers
        ],
        "assessment_multiple": ccp.assessment_multiple,
        "assessment_multiple_per_default": 0,
        "exempt_members": [],
    }
