"""How a group's loss falls on its own segments in one layer."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from dmp.core.prorata import pro_rata, pro_rata_capped
from waterfall.rules.segments import Segment, Segments
from waterfall.rules.sources import Sharing

# By member, and then by group.
Distances = Mapping[str, Mapping[str, Fraction]]


@dataclass(frozen=True)
class Rank:
    """Segments that pay side by side, once those ahead of them are used up."""

    sizes: Segments
    ahead: int
    # What they share by, if not by size.
    keys: Mapping[Segment, Fraction] | None = None

    @property
    def held(self) -> int:
        return sum(self.sizes.values())

    def bears(self, amount: int) -> int:
        return min(max(amount - self.ahead, 0), self.held)

    def parts(self, amount: int) -> Segments:
        if self.keys is None:
            return pro_rata(self.bears(amount), self.sizes)
        return pro_rata_capped(self.bears(amount), self.keys, self.sizes)

    def rate(self, amount: int) -> Fraction | None:
        """What a unit of key pays, among the segments that are not used up."""
        if (keys := self.keys) is None:
            return None
        left, weight = self.bears(amount), sum(keys.values(), Fraction())
        for segment in sorted(keys, key=lambda each: self.sizes[each] / keys[each]):
            if left * keys[segment] < self.sizes[segment] * weight:
                return left / weight
            left, weight = left - self.sizes[segment], weight - keys[segment]
        return None


def key_of(sharing: Sharing, distance: Fraction, size: int) -> Fraction:
    return distance * size if sharing == "distance_and_size" else distance


def ranks(sizes: Segments, sharing: Sharing, distances: Distances) -> Iterator[Rank]:
    """In the order in which they pay."""
    if sharing == "pro_rata":
        yield Rank(sizes, 0)
        return
    far = {each: distances.get(each.member, {}).get(each.group, Fraction()) for each in sizes}
    levels: dict[Fraction | bool, Segments] = defaultdict(dict)
    for segment, size in sizes.items():
        levels[far[segment] if sharing == "in_order" else far[segment] > 0][segment] = size
    ahead = 0
    for level in sorted(levels, reverse=True):
        own, keys = levels[level], None
        if level and sharing != "in_order":
            keys = {each: key_of(sharing, far[each], size) for each, size in own.items()}
        yield Rank(own, ahead, keys)
        ahead += sum(own.values())


def share(amount: int, sizes: Segments, sharing: Sharing, distances: Distances) -> Segments:
    """The amount is at most what the segments hold."""
    parts: Segments = {}
    for rank in ranks(sizes, sharing, distances):
        parts |= rank.parts(amount)
    return parts
