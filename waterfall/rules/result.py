"""A waterfall's result: what each layer, source and member paid."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from pydantic import ConfigDict, Field

from dmp.core.documents import Json
from dmp.core.funds import MAIN
from dmp.core.money import Money
from waterfall.rules import sources as names
from waterfall.rules.caps import cap_per_default
from waterfall.rules.funds import by_fund
from waterfall.rules.layers import Allocation, Layer, allocate, allocate_funds
from waterfall.rules.parameters import WaterfallParameters
from waterfall.rules.segments import (
    NO_MEMBER,
    Segments,
    WaterfallDocument,
    all_segments,
    assessment_base,
    assessment_limits,
)
from waterfall.rules.sharing import Distances
from waterfall.rules.sources import ASSESSMENTS, SHARING_TITLES, Purse, Sharing, Source, purse_of
from waterfall.rules.sources import layer_title as layer_title
from waterfall.rules.values import Amount, Result, monies

Key = TypeVar("Key")


class MemberResult(Result):
    """Its two totals, and beside them each class and each part of its assessments."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Amount] = Field(init=False)

    contribution: Amount
    assessment: Amount

    @property
    def parts(self) -> dict[Source, Money]:
        return self.__pydantic_extra__


class LayerResult(Result):
    sources: list[Source]
    sharing: Sharing = "pro_rata"
    available: Amount
    used: Amount
    from_own_segments: dict[str, Amount]
    from_other_segments: dict[str, Amount]

    @property
    def title(self) -> str:
        shared = "" if self.sharing == "pro_rata" else f", {SHARING_TITLES[self.sharing]}"
        return layer_title(self.sources) + shared

    @property
    def covered(self) -> dict[str, Money]:
        """By group."""
        across = self.from_other_segments
        return {group: own + across[group] for group, own in self.from_own_segments.items()}


class Payment(NamedTuple):
    """What one payer lost in one layer. Only a surviving member is named."""

    layer: int
    source: Source
    member: str
    amount: Money

    @property
    def purse(self) -> Purse:
        return purse_of(self.source, self.member)


class WaterfallResult(Result):
    used: dict[Source, Amount]
    members: dict[str, MemberResult]
    uncovered: dict[str, Amount]
    surplus: Amount
    layers: list[LayerResult]
    working: list[str]
    # With several funds the figures above are sums, and each fund has a result of its own.
    funds: dict[str, "WaterfallResult"] = {}
    # In such a result: what is counted as used, but went to other funds' groups.
    for_other_funds: dict[Source, Amount] = {}

    @property
    def by_fund(self) -> dict[str, "WaterfallResult"]:
        return self.funds or {MAIN: self}

    def payments(self) -> Iterator[Payment]:
        for number, layer in enumerate(self.layers, start=1):
            for source in layer.sources:
                for member, amount in self._payers(source).items():
                    if amount:
                        yield Payment(number, source, member, amount)

    def _payers(self, source: Source) -> dict[str, Money]:
        members = self.members.items()
        if source == ASSESSMENTS:
            return {id: own.assessment for id, own in members}
        held = {id: own.parts[source] for id, own in members if source in own.parts}
        return held or {NO_MEMBER: self.used[source]}

    def borne_by(self, *purses: Purse) -> Money:
        paid = (each.amount for each in self.payments() if each.purse in purses)
        return Money.total(paid, self.surplus.currency)

    @property
    def from_survivors(self) -> Money:
        return self.borne_by(Purse.CONTRIBUTION, Purse.ASSESSMENT)

    @property
    def total_uncovered(self) -> Money:
        return Money.total(self.uncovered.values(), self.surplus.currency)

    @property
    def reached(self) -> list[LayerResult]:
        """Down to the deepest layer that paid."""
        paid = [number for number, layer in enumerate(self.layers, start=1) if layer.used]
        return self.layers[: max(paid, default=0)]


def distances_of(terms: WaterfallDocument) -> Distances:
    return {member.id: member.distance for member in terms.members}


def _losses(terms: WaterfallDocument) -> dict[str, int]:
    return {group: terms.minor(f"losses.{group}", loss) for group, loss in terms.losses.items()}


def run(terms: WaterfallDocument, rules: WaterfallParameters) -> tuple[Segments, Allocation]:
    losses, segments = _losses(terms), all_segments(terms, rules)
    limits = assessment_limits(terms)
    return segments, allocate(losses, segments, rules.layers, distances_of(terms), limits)


class FundRun(NamedTuple):
    terms: WaterfallDocument
    segments: Segments
    allocation: Allocation


def run_funds(terms: WaterfallDocument, rules: WaterfallParameters) -> dict[str, FundRun]:
    parts = by_fund(terms)
    losses = {fund: _losses(own) for fund, own in parts.items()}
    segments = {fund: all_segments(own, rules) for fund, own in parts.items()}
    limits = {fund: assessment_limits(own) for fund, own in parts.items()}
    found = allocate_funds(losses, segments, rules.layers, distances_of(terms), limits)
    return {fund: FundRun(own, segments[fund], found[fund]) for fund, own in parts.items()}


def share_loss(terms: WaterfallDocument, rules: WaterfallParameters) -> WaterfallResult:
    parts = _members_parts(terms, rules)
    if not terms.funds:
        return _result(FundRun(terms, *run(terms, rules)), rules, parts)
    runs = run_funds(terms, rules)
    funds = {fund: _in_one_fund(own, rules, parts) for fund, own in runs.items()}
    working = [f"Fund {fund}: {line}" for fund, own in funds.items() for line in own.working]
    whole = _result(_together(terms, list(runs.values())), rules, parts)
    return whole.model_copy(update={"funds": funds, "working": working})


def _in_one_fund(own: FundRun, rules: WaterfallParameters, parts: list[Source]) -> WaterfallResult:
    result, terms, layers = _result(own, rules, parts), own.terms, own.allocation.layers
    given = _summed({each.source: part} for layer in layers for each, part in layer.given.items())
    received = sum(sum(layer.received.values()) for layer in layers)
    working = [
        f"Its share of the defaulter's collateral is "
        f"{terms.money(terms.minor('defaulter.collateral', terms.defaulter.collateral))}.",
        f"Of the defaulter's own money, it passes {terms.money(sum(given.values()))} to other "
        f"funds, and gets {terms.money(received)} from them.",
        *result.working,
    ]
    return result.model_copy(update={"for_other_funds": monies(terms, given), "working": working})


def _summed(amounts: Iterable[Mapping[Key, int]]) -> dict[Key, int]:
    totals: Counter[Key] = Counter()
    for each in amounts:
        totals.update(each)
    return totals


def _together(terms: WaterfallDocument, runs: Sequence[FundRun]) -> FundRun:
    def summed(step: Sequence[Layer]) -> Layer:
        return Layer(
            step[0].sources,
            _summed(each.sizes for each in step),
            _summed(each.used_at_home for each in step),
            _summed(each.used_across for each in step),
            _summed(each.covered_at_home for each in step),
            _summed(each.covered_across for each in step),
            step[0].sharing,
            _summed(each.given for each in step),
            _summed(each.received for each in step),
            out_of_reach=sum(each.out_of_reach for each in step),
        )

    layers = list(map(summed, zip(*(each.allocation.layers for each in runs), strict=True)))
    uncovered = _summed(each.allocation.uncovered for each in runs)
    return FundRun(terms, _summed(each.segments for each in runs), Allocation(layers, uncovered))


def _result(found: FundRun, rules: WaterfallParameters, parts: list[Source]) -> WaterfallResult:
    terms, segments, allocation = found
    used = dict.fromkeys([*names.USUAL_TITLES, *rules.sources], 0)
    paid: dict[str, Counter[Source]] = defaultdict(Counter)
    for layer in allocation.layers:
        for segment in layer.sizes:
            used[segment.source] += (amount := layer.used(segment))
            paid[segment.member][segment.source] += amount
    used[ASSESSMENTS] = sum(used[source] for source in used if names.is_assessment(source))
    estate = sum(size for segment, size in segments.items() if segment.purse is Purse.DEFAULTER)
    surplus = terms.money(estate - sum(used[source] for source in names.DEFAULTER_SOURCES))
    uncovered = terms.money(sum(allocation.uncovered.values()))
    layers = [_layer(terms, layer) for layer in allocation.layers]
    return WaterfallResult(
        used=monies(terms, used),
        members={
            id: _member(terms, paid[id], parts) for id in sorted(each.id for each in terms.members)
        },
        uncovered=monies(terms, allocation.uncovered),
        surplus=surplus,
        layers=layers,
        working=[
            *(_words(number, layer) for number, layer in enumerate(layers, start=1)),
            f"{uncovered} is uncovered; {surplus} goes to the estate.",
            *_held_to_limits(terms, allocation),
            *_past_other_caps(terms, rules, paid),
        ],
    )


def waterfall_result(terms: WaterfallDocument, rules: WaterfallParameters) -> Json:
    return share_loss(terms, rules).as_json()


def _members_parts(terms: WaterfallDocument, rules: WaterfallParameters) -> list[Source]:
    held = {name for member in terms.members for name in member.further_classes}
    further = (s for s in rules.sources if s in held or s.startswith(names.ASSESSMENTS_OF))
    return [*names.USUAL_CLASSES, *further]


def _member(terms: WaterfallDocument, paid: Counter[Source], parts: list[Source]) -> MemberResult:
    assessed = sum(amount for source, amount in paid.items() if names.is_assessment(source))
    return MemberResult(
        contribution=terms.money(paid.total() - assessed),
        assessment=terms.money(assessed),
        **{source: terms.money(paid[source]) for source in parts},
    )


def _layer(terms: WaterfallDocument, layer: Layer) -> LayerResult:
    result = LayerResult(
        sources=list(layer.sources),
        available=terms.money(sum(layer.sizes.values()) - layer.out_of_reach),
        used=terms.money(sum(map(layer.used, layer.sizes))),
        from_own_segments=monies(terms, layer.covered_at_home),
        from_other_segments=monies(
            terms, {g: layer.from_elsewhere(g) for g in layer.covered_across}
        ),
    )
    if layer.sharing == "pro_rata":
        return result
    return result.model_copy(update={"sharing": layer.sharing})


def _held_to_limits(terms: WaterfallDocument, allocation: Allocation) -> Iterator[str]:
    limits = assessment_limits(terms)
    for member in sorted({each.member for layer in allocation.layers for each in layer.at_limit}):
        yield (
            f"The assessments of {member} bear their limit of {terms.money(limits[member])}. The "
            "rest of its share passes to the others."
        )


def _past_other_caps(
    terms: WaterfallDocument, rules: WaterfallParameters, paid: dict[str, Counter[Source]]
) -> Iterator[str]:
    """A case states these caps under `assessed`. A document written by hand may not."""
    if not (rules.assessment_multiple_per_default or rules.exempt_members):
        return
    for member in terms.members:
        cap = cap_per_default(
            rules, member.id, terms.minor("assessment_base", assessment_base(member))
        )
        if sum(v for source, v in paid[member.id].items() if names.is_assessment(source)) > cap:
            yield (
                f"{member.id} is assessed more than the {terms.money(cap)} that the rulebook "
                "allows for one default. A document knows only the period's cap: state the rest "
                "under assessed."
            )


def _words(number: int, layer: LayerResult) -> str:
    covers = [
        f"{group} takes {own} from its own segments and {across} from the others"
        for group, own in layer.from_own_segments.items()
        if (across := layer.from_other_segments[group]) or own
    ]
    held = f"Layer {number}, {layer.title}, holds {layer.available}"
    return f"{held}: {'; '.join(covers) or 'not used'}."
