"""Sharing the groups' losses through the layers."""

from collections import Counter
from typing import NamedTuple

from .arithmetic import pro_rata

NOBODY = NO_GROUP = ""


class Segment(NamedTuple):
    payer: str
    source: str
    group: str


def segments(rules, payer, source, amount, margins):
    keys = margins if rules.segmented and any(margins.values()) else {NO_GROUP: 1}
    return {Segment(payer, source, group): size for group, size in pro_rata(amount, keys).items()}


def class_segments(rules, member, amount, margins, shares, prefix=""):
    """Segmented first, then split by how the member bid in each group."""
    found = {}
    for segment, size in segments(rules, member, "standard", amount, margins).items():
        classes = shares.get(segment.group, {}) if rules.juniorises else {}
        classes = classes | {"standard": 1 - sum(classes.values())}
        for name, part in pro_rata(size, classes).items():
            found[segment._replace(source=prefix + name)] = part
    return found


def by_size(amount, sizes, distances):
    return pro_rata(amount, sizes)


def by_distance(amount, sizes, distances):
    """Whoever's share would pass its segment pays all of that, and the others share the rest."""
    keys = {each: distances[each] for each in sizes if distances[each]}
    if not keys:
        return pro_rata(amount, sizes)
    total = sum(keys.values())
    full = {each: sizes[each] for each in keys if amount * keys[each] >= sizes[each] * total}
    if not full:
        return pro_rata(amount, keys)
    others = {each: size for each, size in sizes.items() if each not in full}
    return full | by_distance(amount - sum(full.values()), others, distances)


def in_order(amount, sizes, distances):
    paid = {}
    for distance in sorted(set(distances.values()), reverse=True):
        equals = {each: size for each, size in sizes.items() if distances[each] == distance}
        paid |= pro_rata(min(amount - sum(paid.values()), sum(equals.values())), equals)
    return paid


SHARINGS = {None: by_size, "distance": by_distance, "in_order": in_order}


def share_out(rules, losses, resources, distances=()):
    """What each payer loses from each source, and what stays uncovered.

    `distances` are by payer and group.
    """
    resources, distances = Counter(resources), Counter(distances)
    for group, loss in losses.items():
        resources[Segment(NOBODY, "defaulter_collateral", group)] += max(-loss, 0)
    short = {group: max(loss, 0) for group, loss in losses.items()}
    charges = Counter()
    for sources in rules.layers:
        layer = {each: size for each, size in resources.items() if each.source in sources}
        left, share = Counter(layer), SHARINGS[rules.sharing.get(sources[0])]
        for group in short:
            own = {each: size for each, size in layer.items() if each.group == group}
            covered = min(short[group], sum(own.values()))
            far = {each: distances[each.payer, group] for each in own}
            left.subtract(share(covered, own, far))
            short[group] -= covered
        crossing = min(left.total(), sum(short.values()))
        left.subtract(pro_rata(crossing, left))
        for group, received in pro_rata(crossing, short).items():
            short[group] -= received
        for each, size in layer.items():
            charges[each.payer, each.source] += size - left[each]
    return +charges, sum(short.values())


def repay(rules, amount, outstanding):
    """A recovery goes to the layers in reverse order, pro rata to what each payer is out."""
    repaid = Counter()
    for sources in reversed([*rules.layers, ("uncovered",)]):
        lost = {key: size for key, size in outstanding.items() if key[1] in sources}
        repaid.update(pro_rata(min(amount - repaid.total(), sum(lost.values())), lost))
    return +repaid
