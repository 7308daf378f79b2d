"""The waterfall: each layer is exhausted, across all groups, before the next is touched."""

from collections import Counter, defaultdict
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
    # Assessments that bear their member's limit, in place of a share.
    at_limit: frozenset[Segment] = frozenset()
    # What its segments hold beyond their members' limits.
    out_of_reach: int = 0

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
    limits: Mapping[str, int] | None = None,
) -> Allocation:
    main = {MAIN: losses}, {MAIN: segments}
    return allocate_funds(*main, order, distances or {}, {MAIN: limits or {}})[MAIN]


def allocate_funds(
    losses: Mapping[str, Mapping[str, int]],
    segments: Mapping[str, Segments],
    order: Sequence[Sequence[Source] | Tier],
    distances: Distances,
    limits: Mapping[str, Mapping[str, int]],
) -> dict[str, Allocation]:
    """By fund. They go through the layers in step, each on its own money. `limits` are on
    members' assessments, over all layers."""
    unspent = {fund: Counter(own) for fund, own in limits.items()}
    short = {
        fund: {group: max(loss, 0) for group, loss in sorted(own.items())}
        for fund, own in losses.items()
    }
    layers: dict[str, list[Layer]] = {fund: [] for fund in losses}
    for tier in map(Tier.of, order):
        step = {}
        for fund, own in segments.items():
            sizes = {each: size for each, size in own.items() if each.source in tier.sources}
            assessable = _assessments(sizes, limits[fund])
            reach = {
                id: min(sum(held.values()), unspent[fund][id]) for id, held in assessable.items()
            }
            unspent[fund].subtract(reach)
            step[fund] = _within_limits(tier, sizes, short[fund], distances, reach)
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


def _assessments(sizes: Segments, members: Collection[str]) -> dict[str, Segments]:
    found: dict[str, Segments] = defaultdict(dict)
    for segment, size in sizes.items() if members else ():
        if segment.member in members and segment.purse is Purse.ASSESSMENT:
            found[segment.member][segment] = size
    return found


def _within_limits(
    tier: Tier, sizes: Segments, short: dict[str, int], distances: Distances, limits: dict[str, int]
) -> Layer:
    """A member whose share passes its limit bears the limit, spread as its share was. The others
    then share the rest, which may bring one of them to its own limit."""
    limited = _assessments(sizes, limits)
    beyond = sum(sum(own.values()) - limits[member] for member, own in limited.items())
    at_home: Segments = {}
    across: Segments = {}
    while True:
        layer = _run_layer(tier, sizes, short, distances, at_home, across)
        over = [id for id, own in limited.items() if sum(map(layer.used, own)) > limits[id]]
        if not over:
            return replace(layer, at_limit=frozenset(at_home), out_of_reach=beyond)
        for member in over:
            shares = {segment: layer.used(segment) for segment in limited[member]}
            for segment, part in pro_rata(limits[member], shares).items():
                at_home[segment] = min(part, layer.used_at_home.get(segment, 0))
                across[segment] = part - at_home[segment]


def _run_layer(
    tier: Tier,
    sizes: Segments,
    short: dict[str, int],
    distances: Distances,
    fixed_at_home: Segments,
    fixed_across: Segments,
) -> Layer:
    """The fixed parts are taken as they are, and the other segments share the rest."""
    shared = {segment: size for segment, size in sizes.items() if segment not in fixed_at_home}
    by_group: dict[str, Segments] = defaultdict(dict)
    for segment, size in shared.items():
        by_group[segment.group][segment] = size
    at_home, covered = dict(fixed_at_home), {}
    for group, loss in short.items():
        fixed = sum(part for segment, part in fixed_at_home.items() if segment.group == group)
        covered[group] = min(loss, fixed + sum(by_group[group].values()))
        at_home |= share(covered[group] - fixed, by_group[group], tier.sharing, distances)
    left = {segment: size - at_home.get(segment, 0) for segment, size in shared.items()}
    still_short = {group: loss - covered[group] for group, loss in short.items()}
    fixed = sum(fixed_across.values())
    crossing = min(fixed + sum(left.values()), sum(still_short.values()))
    return Layer(
        tier.sources,
        sizes,
        at_home,
        fixed_across | pro_rata(crossing - fixed, left),
        covered,
        pro_rata(crossing, still_short),
        tier.sharing,
    )
