"""The waterfall: each layer is exhausted, across all groups, before the next is touched."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from dmp.core.funds import MAIN
from dmp.core.prorata import pro_rata
from waterfall.rules.parameters import Tier
from waterfall.rules.segments import Segment, Segments
from waterfall.rules.sharing import Distances, share
from waterfall.rules.sources import Purse, Sharing, Source


@dataclass(frozen=True)
class Layer:
    sources: Sequence[Source]
    sizes: Segments
    used_at_home: Segments
    used_across: Segments
    covered_at_home: dict[str, int]
    covered_across: dict[str, int]
    sharing: Sharing = "pro_rata"
    # Of the defaulter's own money: what went to other funds, and what came from them.
    given: Segments = field(default_factory=dict)
    received: dict[str, int] = field(default_factory=dict)

    def used(self, segment: Segment) -> int:
        within = self.used_at_home.get(segment, 0) + self.used_across.get(segment, 0)
        return within + self.given.get(segment, 0)

    def from_elsewhere(self, group: str) -> int:
        return self.covered_across[group] + self.received.get(group, 0)

    def leaves(self, short: Mapping[str, int]) -> dict[str, int]:
        return {
            group: loss - self.covered_at_home[group] - self.from_elsewhere(group)
            for group, loss in short.items()
        }


@dataclass(frozen=True)
class Allocation:
    layers: list[Layer]
    uncovered: dict[str, int]

    def used(self, sources: Collection[str]) -> dict[str, int]:
        """By member; the defaulter and the CCP stand under the empty id."""
        totals: dict[str, int] = defaultdict(int)
        for layer in self.layers:
            for segment in layer.sizes:
                if segment.source in sources:
                    totals[segment.member] += layer.used(segment)
        return totals


def allocate(
    losses: Mapping[str, int],
    segments: Segments,
    order: Sequence[Sequence[Source] | Tier],
    distances: Distances | None = None,
) -> Allocation:
    return allocate_funds({MAIN: losses}, {MAIN: segments}, order, distances or {})[MAIN]


def allocate_funds(
    losses: Mapping[str, Mapping[str, int]],
    segments: Mapping[str, Segments],
    order: Sequence[Sequence[Source] | Tier],
    distances: Distances,
) -> dict[str, Allocation]:
    """By fund. They go through the layers in step, each on its own money."""
    short = {
        fund: {group: max(loss, 0) for group, loss in sorted(own.items())}
        for fund, own in losses.items()
    }
    layers: dict[str, list[Layer]] = {fund: [] for fund in losses}
    for tier in map(Tier.of, order):
        step = {}
        for fund, own in segments.items():
            sizes = {each: size for each, size in own.items() if each.source in tier.sources}
            step[fund] = _run_layer(tier, sizes, short[fund], distances)
        for fund, layer in (_cross_funds(step, short) if len(step) > 1 else step).items():
            short[fund] = layer.leaves(short[fund])
            layers[fund].append(layer)
    return {fund: Allocation(layers[fund], short[fund]) for fund in losses}


def _cross_funds(
    step: Mapping[str, Layer], short: Mapping[str, Mapping[str, int]]
) -> dict[str, Layer]:
    """What one fund leaves of the defaulter's own money goes to the groups still short in the
    others. Nobody else's money leaves its fund."""
    spare = {
        (fund, segment): size - layer.used(segment)
        for fund, layer in step.items()
        for segment, size in layer.sizes.items()
        if segment.purse is Purse.DEFAULTER
    }
    needs = {
        (fund, group): loss
        for fund, layer in step.items()
        for group, loss in layer.leaves(short[fund]).items()
    }
    crossing = min(sum(spare.values()), sum(needs.values()))
    given, received = pro_rata(crossing, spare).items(), pro_rata(crossing, needs).items()
    return {
        fund: replace(
            layer,
            given={segment: part for (own, segment), part in given if own == fund},
            received={group: part for (own, group), part in received if own == fund},
        )
        for fund, layer in step.items()
    }


def _run_layer(tier: Tier, sizes: Segments, short: dict[str, int], distances: Distances) -> Layer:
    by_group: dict[str, Segments] = defaultdict(dict)
    for segment, size in sizes.items():
        by_group[segment.group][segment] = size
    covered = {group: min(loss, sum(by_group[group].values())) for group, loss in short.items()}
    at_home: Segments = {}
    for group, amount in covered.items():
        at_home |= share(amount, by_group[group], tier.sharing, distances)
    left = {segment: size - at_home.get(segment, 0) for segment, size in sizes.items()}
    still_short = {group: loss - covered[group] for group, loss in short.items()}
    crossing = min(sum(left.values()), sum(still_short.values()))
    return Layer(
        tier.sources,
        sizes,
        at_home,
        pro_rata(crossing, left),
        covered,
        pro_rata(crossing, still_short),
        tier.sharing,
    )
