from collections import Counter

from dmp.core.calculations import Calculation
from dmp.core.documents import Json, parse
from waterfall.rulebooks import FUND, SECTION
from waterfall.rules import fund as fund_rules
from waterfall.rules import member_charge as charge_rules
from waterfall.rules.member_charge import MemberCharge, MemberChargeDocument
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.recovery_tools import (
    GainsHaircutDocument,
    TearUpDocument,
    gains_haircut,
    tear_up,
)
from waterfall.rules.result import WaterfallResult, share_loss, waterfall_result
from waterfall.rules.segments import WaterfallDocument, member_segments
from waterfall.rules.sources import Purse


def waterfall_rules(terms: WaterfallDocument) -> WaterfallParameters:
    stated = terms.model_dump(include={"layers", "assessment_multiple"}, exclude_none=True)
    return SECTION.shipped(terms.rulebook, terms.parameters | stated)


def run_waterfall(terms: WaterfallDocument) -> WaterfallResult:
    return share_loss(terms, waterfall_rules(terms))


def charge_member(terms: MemberChargeDocument) -> MemberCharge:
    return charge_rules.charge(terms, SECTION.shipped(terms.rulebook, terms.parameters))


def contribution_by_group(terms: MemberChargeDocument) -> Counter[str]:
    """In minor units."""
    rules = SECTION.shipped(terms.rulebook, terms.parameters)
    sizes: Counter[str] = Counter()
    for segment, size in member_segments(terms, terms.member, rules, "member").items():
        if segment.purse is Purse.CONTRIBUTION:
            sizes[segment.group] += size
    return sizes


def read_waterfall(data: Json) -> tuple[WaterfallDocument, WaterfallParameters]:
    terms = parse(WaterfallDocument, data)
    return terms, waterfall_rules(terms)


def member_charge(data: Json) -> Json:
    terms = parse(MemberChargeDocument, data)
    signature = terms.signature
    signed = {
        "signed_by": signature and signature.public_key,
        "signature_covers": signature and charge_rules.signature_covers(signature, data),
    }
    return charge_member(terms).as_json() | signed


def contribution_segments(data: Json) -> Counter[str]:
    """For programs written against 0.1.0."""
    return contribution_by_group(parse(MemberChargeDocument, data))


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
