"""Each member's worst charge, by branch and bound.

The defaulter with the larger shortfall leads a pair. A charge only grows with the shortfall, and
as the pools shrink. So one waterfall, with the most that a leader's pairs can be short and the
least that they can leave, bounds them all. They are worked out one by one only if that bound
passes some member's worst charge so far.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dmp.risk.rules import Array
from drills.rules.sweep_waterfall import TINY, Resources, Shortfalls, charges, taken, total

LEADERS_AT_ONCE = 500
CASES_AT_ONCE = 1000


class WorstCharges(NamedTuple):
    """By member."""

    charge: Array
    pair: Array
    scenario: Array


class Leaders(NamedTuple):
    member: Array
    scenario: Array
    most: Array  # by group: the most that it and any partner are short

    def only(self, chosen: Array | slice) -> "Leaders":
        return Leaders(*(each[chosen] for each in self))


def worst_charges(resources: Resources, short: Shortfalls) -> WorstCharges:
    members = len(resources.margins)
    worst = WorstCharges(np.zeros(members), np.zeros(members, int), np.zeros(members, int))
    at_once = max(CASES_AT_ONCE // members, 1)
    for leaders in _worst_first(_leaders(short), resources.cushion):
        ceilings = _ceilings(resources, leaders)
        waiting = np.arange(len(ceilings))
        while len(waiting := waiting[(ceilings[waiting] > worst.charge * (1 + TINY)).any(axis=1)]):
            _work_out(resources, short, leaders.only(waiting[:at_once]), worst)
            waiting = waiting[at_once:]
    return worst


def _leaders(short: Shortfalls) -> Leaders:
    """Each member with a shortfall, in each scenario."""
    member, scenario = np.nonzero(short.totals)
    rising = np.lexsort((short.totals[member, scenario], scenario))
    member, scenario = member[rising], scenario[rising]
    own = short.of(member, scenario)
    behind = np.zeros(own.shape)
    starts = np.flatnonzero(np.diff(scenario, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(scenario)], strict=False):
        np.maximum.accumulate(own[start : stop - 1], out=behind[start + 1 : stop])
    return Leaders(member, scenario, own + behind)


def _worst_first(leaders: Leaders, cushion: float) -> Iterator[Leaders]:
    """The first batch is small, because what the worst cases find rules out most of the rest."""
    most = total(leaders.most)
    order = np.argsort(-most, kind="stable")[: np.count_nonzero(most > cushion)]
    for batch in np.split(order, range(10, len(order), LEADERS_AT_ONCE)):
        yield leaders.only(batch)


def _ceilings(resources: Resources, leaders: Leaders) -> Array:
    """By leader and member."""
    pools = resources.least_pools.take(leaders.member, axis=2)
    ceilings = taken(resources, pools, leaders.most)
    ceilings[np.arange(len(ceilings)), leaders.member] = 0
    return ceilings


def _cases(short: Shortfalls, leaders: Leaders) -> tuple[Array, Array, Array]:
    """The two defaulters and the scenario of every case that these lead."""
    own = short.totals[leaders.member, leaders.scenario]
    led = short.totals[:, leaders.scenario] <= own
    led[leaders.member, np.arange(len(own))] = False
    partner, leader = np.nonzero(led)
    return leaders.member[leader], partner, leaders.scenario[leader]


def _work_out(
    resources: Resources, short: Shortfalls, leaders: Leaders, worst: WorstCharges
) -> None:
    one, other, scenario = _cases(short, leaders)
    lost = charges(resources, one, other, short.of(one, scenario) + short.of(other, scenario))
    raised = np.flatnonzero(lost.max(axis=0) > worst.charge)
    case = lost[:, raised].argmax(axis=0)
    worst.charge[raised] = lost[case, raised]
    worst.pair[raised] = _pair_number(one[case], other[case], len(resources.margins))
    worst.scenario[raised] = scenario[case]


def _pair_number(one: Array, other: Array, members: int) -> Array:
    """Its place in `Resources.pairs`."""
    first, second = np.minimum(one, other), np.maximum(one, other)
    return first * (2 * members - first - 3) // 2 + second - 1
