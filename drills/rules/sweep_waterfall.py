"""The segmented waterfall in floats, for many defaults at once.

Each defaulter's own resources cover only its own loss; what is left of both passes through the
shared layers together.

The last member is a blank one, so that a single default is a pair too. The last group stands for
money that belongs to no group.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmp.risk.rules import Array

TINY = 1e-12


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
    def stakes(self) -> Array:
        """By shared layer and member: its money down to that layer."""
        return np.cumsum(self.shared.sum(axis=2), axis=0)

    @cached_property
    def whole(self) -> Array:
        """By shared layer: everyone's money down to it."""
        return np.cumsum(self.ccp) + self.stakes.sum(axis=1)

    @cached_property
    def depths(self) -> Array:
        """By shared layer and pair: the loss that exhausts the layer."""
        return self.depths_of(*self.pairs)

    def depths_of(self, first: Array | int, second: Array | int) -> Array:
        return (self.whole - self.stakes.T[first] - self.stakes.T[second]).T

    @cached_property
    def cushion(self) -> float:
        """The CCP's money that comes before any survivor's."""
        return float(self.ccp[~self.stakes.any(axis=1)].sum())

    @cached_property
    def least_pools(self) -> Array:
        """By shared layer, group and member: the least that is left, whoever defaults with it."""
        everyone = np.arange(len(self.margins))
        least = []
        for member in everyone:
            partners = np.delete(everyone, member)
            pools = self.pools(np.full(len(partners), member), partners)
            least.append([pool.min(axis=1) for pool in pools])
        return np.moveaxis(np.array(least), 0, -1)

    def pools(self, first: Array, second: Array) -> Iterator[Array]:
        """Each shared layer, by group and case, without the two defaulters' money."""
        margins = _without(self.margins, first, second) * self.segmented
        margins[-1] = ~margins.any(axis=0)
        keys = margins / margins.sum(axis=0)
        for segments, ccp in zip(self.shared, self.ccp, strict=True):
            yield ccp * keys + (_without(segments, first, second) if segments.any() else 0)


def _without(amounts: Array, first: Array, second: Array) -> Array:
    """By group and case: the survivors' sum, with no rounding dust where there is none."""
    by_group = amounts.T
    total = by_group.sum(axis=1, keepdims=True)
    left = total - by_group.take(first, axis=1) - by_group.take(second, axis=1)
    return left * (left > total * TINY)


def _cover(short: Array, pool: Array) -> tuple[Array, Array]:
    """One layer, by group and case: what stays short, and the share of each pool that is used."""
    home = np.minimum(short, pool)
    wanted = short.sum(axis=0) - home.sum(axis=0)
    spare = pool.sum(axis=0) - home.sum(axis=0)
    crossing = np.minimum(wanted, spare)
    at_home = np.minimum(short / (pool + TINY), 1)
    across = np.minimum(wanted / (spare + TINY), 1)
    return (short - home) * (1 - crossing / (wanted + TINY)), at_home + (1 - at_home) * across


@dataclass(frozen=True)
class Shortfalls:
    """What defaulters' own resources leave. Mostly that is nothing, so only the rest is stored."""

    rows: Array  # by group; the first is all zeros
    row_of: Array  # by member and scenario

    def of(self, member: Array | int, scenario: Array | int) -> Array:
        return self.rows.take(self.row_of[member, scenario], axis=0)

    @cached_property
    def totals(self) -> Array:
        """By member and scenario."""
        return total(self.rows).take(self.row_of)


def shortfalls(resources: Resources, losses: Array) -> Shortfalls:
    """`losses` is by member, scenario and group."""
    counted = losses if resources.gains_layer >= 0 else np.maximum(losses, 0)
    member, scenario = np.nonzero(total(counted) > resources.own.sum(axis=(0, 2))[:, None])
    own_losses = np.ascontiguousarray(losses[member, scenario].T)
    short = np.maximum(own_losses, 0)
    for number, pool in enumerate(resources.own):
        gains = np.maximum(-own_losses, 0) if number == resources.gains_layer else 0
        short = _cover(short, pool.T.take(member, axis=1) + gains)[0]
    row_of = np.zeros(losses.shape[:2], int)
    row_of[member, scenario] = np.arange(len(member)) + 1
    return Shortfalls(np.vstack([np.zeros(len(short)), short.T]), row_of)


def total(by_group: Array) -> Array:
    """A product with ones is several times as fast as a sum along a short last axis."""
    return by_group @ np.ones(by_group.shape[-1])


def taken(resources: Resources, pools: Iterable[Array], short: Array) -> Array:
    """By case and member: what each would lose as a survivor. `short` is by case and group."""
    short = np.ascontiguousarray(short.T)
    shares = [short[:0]]
    segments = [resources.margins[:, :0]]
    for layer, pool in zip(resources.shared, pools, strict=True):
        short, used = _cover(short, pool)
        if layer.any():
            shares.append(used)
            segments.append(layer)
        if not short.any():
            break
    return np.vstack(shares).T @ np.hstack(segments).T


def charges(resources: Resources, first: Array, second: Array, short: Array) -> Array:
    """By case and member: what each survivor loses."""
    lost = taken(resources, resources.pools(first, second), short)
    cases = np.arange(len(first))
    lost[cases, first] = lost[cases, second] = 0
    return lost
