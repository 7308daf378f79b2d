"""The waterfall: each layer is exhausted, across all groups, before the next is touched."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from dmp.core.prorata import pro_rata
from waterfall.rules.parameters import Tier
from waterfall.rules.segments import Segment, Segments
from waterfall.rules.sharing import Distances, share
from waterfall.rules.sources import Sharing, Source


@dataclass(frozen=True)
class Layer:
    sources: Sequence[Source]
    sizes: Segments
    used_at_home: Segments
    used_across: Segments
    covered_at_home: dict[str, int]
    covered_across: dict[str, int]
    sharing: Sharing = "pro_rata"

    def used(self, segment: Segment) -> int:
        return self.used_at_home.get(segment, 0) + self.used_across.get(segment, 0)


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
    short = {group: max(loss, 0) for group, loss in sorted(losses.items())}
    layers = []
    for tier in map(Tier.of, order):
        sizes = {
            segment: size for segment, size in segments.items() if segment.source in tier.sources
        }
        layer = _run_layer(tier, sizes, short, distances or {})
        short = {
            group: loss - layer.covered_at_home[group] - layer.covered_across[group]
            for group, loss in short.items()
        }
        layers.append(layer)
    return Allocation(layers, short)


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
