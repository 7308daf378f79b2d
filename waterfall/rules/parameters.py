from collections import Counter
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from dmp.core.documents import Count, Document, NonNegative, Positive, Share

Source = Literal[
    "defaulter_collateral",
    "defaulter_contribution",
    "dedicated",
    "junior",
    "standard",
    "senior",
    "second_dedicated",
    "assessments",
    "further_dedicated",
    "equity",
]
SOURCES: tuple[Source, ...] = get_args(Source)
DEFAULTER_SOURCES: tuple[Source, ...] = ("defaulter_collateral", "defaulter_contribution")
CONTRIBUTION_PARTS: tuple[Source, ...] = ("junior", "standard", "senior")
CCP_SOURCES: tuple[Source, ...] = ("dedicated", "second_dedicated", "further_dedicated", "equity")
SOURCE_TITLES: dict[str, str] = {
    "defaulter_collateral": "Defaulter's collateral",
    "defaulter_contribution": "Defaulter's contribution",
    "dedicated": "CCP's dedicated amount",
    "junior": "Juniorised contributions",
    "standard": "Standard contributions",
    "senior": "Seniorised contributions",
    "second_dedicated": "CCP's second dedicated amount",
    "assessments": "Assessments",
    "further_dedicated": "CCP's further dedicated amount",
    "equity": "CCP's equity",
}


def _each_source_once(layers: list[list[Source]]) -> list[list[Source]]:
    for source, count in Counter(source for layer in layers for source in layer).items():
        if count > 1:
            raise ValueError(f"{source!r} appears more than once")
    return layers


Layers = Annotated[list[list[Source]], AfterValidator(_each_source_once)]


class WaterfallParameters(Document):
    layers: Layers
    segmented: bool
    juniorisation: bool
    use_in_order_of_default: bool = False
    assessment_multiple: NonNegative
    period_days: Count
    period_in_business_days: bool
    period_extends: bool
    period_most_months: Count
    replenishment_capped: bool
    replenishment_automatic: bool = False
    replenishment_due_days: Count
    leaver_days: Count
    leavers_assessed: bool = True
    stricter_use_share: Share
    stricter_counts_defaulter: bool = True
    stricter_months: Count
    stricter_measures: bool
    allocation_months: Count
    maturity_buckets: Annotated[list[Count], Field(min_length=1)]


class FundParameters(Document):
    cover: Annotated[Count, Field(gt=0)]
    buffer: Positive
    least_size: NonNegative
    minimum_contributions: dict[str, Positive]
    own_account_types: list[str] = ["individual"]
    exposure_days: Annotated[Count, Field(gt=0)]
    addition_threshold: NonNegative
    addition_step: Positive
    publish_days: Count
    payment_days: Count
