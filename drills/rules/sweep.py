"""The stress sweep in floats: every member and pair, under a block of scenarios.

Each defaulter's own resources cover only its own loss; what is left of both passes through the
shared layers together. A layer is exhausted before the next is touched, so how deep a case goes
follows from its total alone, and only survivors' charges need the split by group.

The last member is a blank one, so that a single default is a pair too. The last group stands for
money that belongs to no group.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from dmp.risk.rules import Array

BLOCK = 25
BATCH = 2000
TINY = 1e-300


@dataclass(frozen=True)
class Resources:
    margins: Array  # members by groups
    own: Array  # the defaulter's layers, by members and groups
    gains_layer: Array  # which of those a group's gain joins; -1 for none
    shared: Array  # survivors' money: shared layers, by members and groups
    ccp: Array  # the CCP's money in each shared layer
    segmented: Array
    fund_layer: Array  # the last shared layer that holds contributions

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(len(self.margins), 1)
        return first, second

    @cached_property
    def depths(self) -> Array:
        """By shared layer and pair: the loss that exhausts the layer."""
        first, second = self.pairs
        sizes = self.shared.sum(axis=2)
        return np.cumsum(
            (self.ccp + sizes.sum(axis=1))[:, None] - sizes[:, first] - sizes[:, second], axis=0
        )

    @cached_property
    def caps(self) -> Array:
        """By depth and member: the most that a case of that depth can take."""
        most = np.cumsum(self.shared.sum(axis=2), axis=0)
        return np.vstack([np.zeros(len(self.margins)), most, most[-1]])


def _cover(short: Array, pool: Array) -> tuple[Array, Array]:
    """One layer, with groups along the last axis: what stays short, and the share of each pool
    used."""
    home = np.minimum(short, pool)
    short, left = short - home, pool - home
    wanted = short.sum(axis=-1, keepdims=True)
    spare = left.sum(axis=-1, keepdims=True)
    crossing = np.minimum(wanted, spare)
    used = (home + left * (crossing / (spare + TINY))) / (pool + TINY)
    return short * (1 - crossing / (wanted + TINY)), used


def residuals(resources: Resources, losses: Array) -> Array:
    """By member, scenario and group: what a defaulter's own resources leave."""
    short = np.maximum(losses, 0)
    for number, pool in enumerate(resources.own):
        gains = np.maximum(-losses, 0) * (number == resources.gains_layer)
        short = _cover(short, pool[:, None, :] + gains)[0]
    return short


def charges(resources: Resources, first: Array, second: Array, short: Array) -> Array:
    """By case and member: what each survivor loses."""
    margins = resources.margins.sum(axis=0) - resources.margins[first] - resources.margins[second]
    margins = np.where(margins > 1e-6, margins, 0) * resources.segmented
    margins[:, -1] = ~margins.any(axis=1)
    keys = margins / margins.sum(axis=1, keepdims=True)
    taken = np.zeros((len(first), len(resources.margins)))
    for segments, ccp in zip(resources.shared, resources.ccp, strict=True):
        if not short.any():
            break
        pool = np.maximum(segments.sum(axis=0) - segments[first] - segments[second], 0) + ccp * keys
        short, used = _cover(short, pool)
        if segments.any():
            taken += used @ segments.T
    cases = np.arange(len(first))
    taken[cases, first] = taken[cases, second] = 0
    return taken


@dataclass
class Findings:
    """The worst so far. Its size does not depend on the number of scenarios."""

    counts: Array  # cases by depth: own resources suffice, each shared layer, uncovered
    worst: Array  # by pair: the largest loss beyond their own resources
    worst_scenario: Array
    worst_gross: Array
    breaking: Array  # by pair: the least multiple of a scenario that exhausts the fund
    breaking_scenario: Array
    charge: Array  # by member: its worst charge
    charge_pair: Array
    charge_scenario: Array

    @classmethod
    def none(cls, resources: Resources) -> Self:
        pairs = len(resources.pairs[0])
        members = len(resources.margins)
        by_pair = [
            np.zeros(pairs),
            np.zeros(pairs, int),
            np.zeros(pairs),
            np.full(pairs, np.inf),
            np.zeros(pairs, int),
        ]
        by_member = [np.zeros(members), np.zeros(members, int), np.zeros(members, int)]
        return cls(np.zeros(len(resources.ccp) + 2, int), *by_pair, *by_member)

    def merge(self, other: "Findings") -> None:
        self.counts = self.counts + other.counts
        for lead, sign, rest in (
            ("worst", 1, ("worst_scenario", "worst_gross")),
            ("breaking", -1, ("breaking_scenario",)),
            ("charge", 1, ("charge_scenario", "charge_pair")),
        ):
            ours, theirs = (sign * getattr(each, lead) for each in (self, other))
            # The earlier scenario wins a tie, so that the order of chunks does not matter.
            better = (theirs > ours) | (
                (theirs == ours) & (getattr(other, rest[0]) < getattr(self, rest[0]))
            )
            for name in (lead, *rest):
                setattr(self, name, np.where(better, getattr(other, name), getattr(self, name)))

    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def sweep(resources: Resources, losses: Array, offset: int = 0) -> Findings:
    """`losses` is by member, scenario and group; `offset` is the number of its first scenario."""
    found = Findings.none(resources)
    short = residuals(resources, losses)
    beyond, gross = short.sum(axis=2), losses.sum(axis=2)
    _worst_by_pair(resources, found, beyond, gross, offset)
    first, second = resources.pairs
    # The worst scenarios go first, because what they find lets most later cases skip their charges.
    order = np.argsort(-beyond.max(axis=0), kind="stable")
    reached = order[beyond[:, order].any(axis=0)]
    found.counts[0] = len(first) * losses.shape[1]
    for start in range(0, len(reached), BLOCK):
        block = reached[start : start + BLOCK]
        part = np.ascontiguousarray(beyond[:, block])
        totals = (part[first] + part[second]).ravel()
        cases = np.flatnonzero(totals)
        pair, place = np.divmod(cases, len(block))
        found.counts[0] -= len(cases)
        assess(resources, found, short, Cases(pair, block[place], totals[cases]), offset)
    return found


def _worst_by_pair(
    resources: Resources, found: Findings, beyond: Array, gross: Array, offset: int
) -> None:
    """A shock scales every loss, so the fund breaks at the least multiple that one or both
    reach."""
    cover = resources.own.sum(axis=(0, 2))
    fund = resources.depths[resources.fund_layer]
    at = 0
    alone = gross.max(axis=1)
    alone_at = gross.argmax(axis=1)
    for first in range(len(beyond) - 1):
        others = np.arange(first + 1, len(beyond))
        own = slice(at, at + len(others))
        rows = np.arange(len(others))
        totals = beyond[first] + beyond[first + 1 :]
        both = gross[first] + gross[first + 1 :]
        worst = totals.argmax(axis=1)
        heaviest = both.argmax(axis=1)
        found.worst[own] = totals[rows, worst]
        found.worst_scenario[own] = worst + offset
        found.worst_gross[own] = both[rows, worst]
        reach = np.array([np.full(len(others), alone[first]), alone[others], both[rows, heaviest]])
        needed = fund[own] + np.array(
            [np.full(len(others), cover[first]), cover[others], cover[first] + cover[others]]
        )
        multiples = np.divide(needed, reach, out=np.full(reach.shape, np.inf), where=reach > 0)
        found.breaking[own] = multiples.min(axis=0)
        found.breaking_scenario[own] = (
            np.choose(multiples.argmin(axis=0), [alone_at[first], alone_at[others], heaviest])
            + offset
        )
        at += len(others)


@dataclass(frozen=True)
class Cases:
    pair: Array
    scenario: Array
    total: Array


def assess(
    resources: Resources, found: Findings, short: Array, cases: Cases, offset: int = 0
) -> None:
    """Counts how deep the cases go, and raises each member's worst charge.

    Charges are skipped only for a case that cannot beat the worst of any of its survivors.
    """
    depth = np.ones(len(cases.pair), np.int8)
    for limits in resources.depths:
        depth += cases.total > limits[cases.pair]
    found.counts += np.bincount(depth, minlength=len(found.counts))
    for level in range(len(found.counts) - 1, 0, -1):
        waiting = np.flatnonzero(depth == level)
        while len(waiting := _could_matter(resources, found, level, cases.pair, waiting)):
            batch, waiting = waiting[:BATCH], waiting[BATCH:]
            pair = cases.pair[batch]
            scenario = cases.scenario[batch]
            first, second = (side[pair] for side in resources.pairs)
            taken = charges(
                resources, first, second, short[first, scenario] + short[second, scenario]
            )
            raised = np.flatnonzero(taken.max(axis=0) > found.charge)
            worst = taken[:, raised].argmax(axis=0)
            found.charge[raised] = taken[worst, raised]
            found.charge_pair[raised] = pair[worst]
            found.charge_scenario[raised] = scenario[worst] + offset


def _could_matter(
    resources: Resources, found: Findings, level: int, pairs: Array, waiting: Array
) -> Array:
    below_cap = np.flatnonzero(found.charge < resources.caps[level] * (1 - 1e-12))
    if len(below_cap) > 2:
        return waiting
    first, second = (
        (side[pairs[waiting]] for side in resources.pairs) if len(below_cap) else (waiting, waiting)
    )
    survives = np.zeros(len(waiting), bool)
    for member in below_cap:
        survives |= (first != member) & (second != member)
    return waiting[survives]
