from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from dmp.core.documents import Count, Document, Id, NonNegative, Number, Positive, Share
from waterfall.rules import sources as names
from waterfall.rules.sources import Sharing, SourceName

# The names of 0.1.0, for the sources that it knew.
Source = names.Source
SOURCES = tuple(names.USUAL_TITLES)
SOURCE_TITLES = names.USUAL_TITLES
DEFAULTER_SOURCES = names.DEFAULTER_SOURCES
CONTRIBUTION_PARTS = names.USUAL_CLASSES
CCP_SOURCES = names.USUAL_RESOURCES

_SOURCE_LIST = TypeAdapter(list[SourceName])


class Tier(Document):
    """A layer as the rulebook states it: its sources, and how a group's loss is shared in it."""

    sources: list[SourceName]
    sharing: Sharing = "pro_rata"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.sharing != "pro_rata" and len(self.sources) != 1:
            raise ValueError(f"only a layer with one source can be shared by {self.sharing!r}")
        return self

    @classmethod
    def of(cls, layer: "Sequence[Source] | Tier") -> "Tier":
        return layer if isinstance(layer, Tier) else cls(sources=list(layer))


def _list_or_table(layer: object) -> list[Source] | Tier:
    """Chooses the form first, so that a mistake is reported for that form only."""
    if isinstance(layer, dict | Tier):
        return Tier.model_validate(layer)
    return _SOURCE_LIST.validate_python(layer)


def _each_source_once(layers: list[list[Source] | Tier]) -> list[list[Source] | Tier]:
    named = Counter(source for layer in layers for source in Tier.of(layer).sources)
    for source, count in named.items():
        if count > 1:
            raise ValueError(f"{source!r} appears more than once")
    if names.ASSESSMENTS in named and sum(map(names.is_assessment, named)) > 1:
        raise ValueError("name assessments or their parts by class, not both")
    return layers


Layers = Annotated[
    list[Annotated[list[Source] | Tier, BeforeValidator(_list_or_table)]],
    AfterValidator(_each_source_once),
]


class WaterfallParameters(Document):
    layers: Layers
    segmented: bool
    juniorisation: bool
    use_in_order_of_default: bool = False
    assessment_multiple: NonNegative
    assessment_multiple_per_default: NonNegative = Decimal(0)
    exempt_members: list[Id] = []
    period_days: Count
    period_in_business_days: bool
    period_extends: bool
    period_rolls: bool = False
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
    stricter_dedicated_multiple: Annotated[Number, Field(ge=1)] = Decimal("1.5")
    stricter_margin_multiple: Annotated[Number, Field(ge=1)] = Decimal("1.5")
    allocation_months: Count
    maturity_buckets: Annotated[list[Count], Field(min_length=1)]

    @property
    def order(self) -> list[Tier]:
        return [Tier.of(layer) for layer in self.layers]

    @property
    def sources(self) -> list[Source]:
        return [source for tier in self.order for source in tier.sources]

    @property
    def uses_distance(self) -> bool:
        return any(tier.sharing != "pro_rata" for tier in self.order)

    def further_resources(self, classes: Collection[str]) -> list[Source]:
        """`classes` are those that the auctions can give. Every other further name is the CCP's."""
        named = self.sources
        return [
            name
            for name in named
            if names.is_further(name)
            and name not in classes
            and name != names.NO_BID
            and names.assessments_of(name) not in named
        ]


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
    stress_history_years: Annotated[Count, Field(gt=0, le=100)] = 30
    stress_horizons: list[Annotated[Count, Field(gt=0, le=250)]] = [1, 2]
    stress_hypothetical: dict[Id, dict[Id, Number]] = {}
    stress_fills_gaps: bool = False
