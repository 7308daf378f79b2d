from collections import Counter

from dmp.core.calculations import Calculation
from dmp.core.documents import Json, parse
from waterfall.rulebooks import FUND, SECTION
from waterfall.rules import fund as fund_rules
from waterfall.rules import member_charge as charge_rules
from waterfall.rules.parameters import CONTRIBUTION_PARTS, WaterfallParameters
from waterfall.rules.recovery_tools import (
    GainsHaircutDocument,
    TearUpDocument,
    gains_haircut,
    tear_up,
)
from waterfall.rules.result import waterfall_result
from waterfall.rules.segments import WaterfallDocument, member_segments


def read_waterfall(data: Json) -> tuple[WaterfallDocument, WaterfallParameters]:
    terms = parse(WaterfallDocument, data)
    stated = terms.model_dump(include={"layers", "assessment_multiple"}, exclude_none=True)
    return terms, SECTION.shipped(terms.rulebook, terms.parameters | stated)


def member_charge(data: Json) -> Json:
    terms = parse(charge_rules.MemberChargeDocument, data)
    signature = terms.signature
    signed = {
        "signed_by": signature and signature.public_key,
        "signature_covers": signature and charge_rules.signature_covers(signature, data),
    }
    rules = SECTION.shipped(terms.rulebook, terms.parameters)
    return charge_rules.member_charge(terms, rules) | signed


def contribution_segments(data: Json) -> Counter[str]:
    """A `member_charge` document's contribution by group, in minor units."""
    terms = parse(charge_rules.MemberChargeDocument, data)
    rules = SECTION.shipped(terms.rulebook, terms.parameters)
    sizes: Counter[str] = Counter()
    for segment, size in member_segments(terms, terms.member, rules, "member").items():
        if segment.source in CONTRIBUTION_PARTS:
            sizes[segment.group] += size
    return sizes


def fund(data: Json) -> Json:
    terms = parse(fund_rules.FundDocument, {"rulebook": "bme"} | data)
    return fund_rules.fund_result(terms, FUND.shipped(terms.rulebook, terms.parameters))


CALCULATIONS: dict[str, Calculation] = {
    "waterfall": lambda data: waterfall_result(*read_waterfall(data)),
    "member_charge": member_charge,
    "fund": fund,
    "tear_up": lambda data: tear_up(parse(TearUpDocument, data)),
    "gains_haircut": lambda data: gains_haircut(parse(GainsHaircutDocument, data)),
}
