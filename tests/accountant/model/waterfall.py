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


def contribution_segments(rules, member, amount, margins, shares):
    """Segmented first, then split by how the member bid in each group."""
    found = {}
    for segment, size in segments(rules, member, "standard", amount, margins).items():
        junior, senior = shares.get(segment.group, (0, 0)) if rules.juniorises else (0, 0)
        classes = {"junior": junior, "standard": 1 - junior - senior, "senior": senior}
        for source, part in pro_rata(size, classes).items():
            found[segment._replace(source=source)] = part
    return found


def share_out(rules, losses, resources):
    """What each payer loses from each source, and what stays uncovered."""
    resources = Counter(resources)
    for group, loss in losses.items():
        resources[Segment(NOBODY, "defaulter_collateral", group)] += max(-loss, 0)
    short = {group: max(loss, 0) for group, loss in losses.items()}
    charges = Counter()
    for sources in rules.layers:
        layer = {each: size for each, size in resources.items() if each.source in sources}
        left = Counter(layer)
        for group in short:
            own = {each: size for each, size in layer.items() if each.group == group}
            covered = min(short[group], sum(own.values()))
            left.subtract(pro_rata(covered, own))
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
