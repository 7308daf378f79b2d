"""Packing positions into lots under a largest size, so that the lots' margins add up to the least.

Margins never add up to less than the whole book's, so the difference is the offset that is lost.
A few positions are packed exactly. More are dealt out so that each lot resembles the whole, and
then moved and exchanged between lots for as long as that helps. The work is counted, not timed,
so the same book always gives the same lots.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import ceil, inf

import numpy as np

from dmp.core.errors import Refused
from dmp.risk.rules.by_position import Profits
from dmp.risk.rules.history import Array, margins

MOST_LOTS = 50
PACKED_EXACTLY = 12
# Of a large book, so many positions move singly. The rest move in about as many bundles.
MOVED_SINGLY = 300
# For one number of lots: how often a pair of lots is looked at, and how many changes it is offered.
VISITS = 600
OFFERS = 96
MOST_STARTS = 12
# A share of the whole margin that is not worth further search.
NEGLIGIBLE = 0.001
# Keeping within the limit comes before any offset.
EXCESS_WEIGHT = 1e7
# Of the gross risk: what is only rounding. Of two equal packings, the one with fewer lots wins.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Limits:
    margin: float = inf
    # Hedges do not count.
    positions: float = inf


@dataclass(frozen=True)
class Packing:
    lots: list[Array]
    # Every possible split was considered.
    is_best: bool


@dataclass(frozen=True)
class Items:
    """What moves as one: a position, or a bundle of like positions."""

    rows: list[Array]
    profits: Array
    # Positions that are no hedges. A lot needs at least one.
    counts: Array


@dataclass(frozen=True)
class Packer:
    profits: Profits
    limits: Limits
    confidence: float

    def pack(self, own: Array, hedges: Array) -> Packing:
        """Of these rows. No lot holds hedges alone. Where no split keeps within the largest
        margin, the lots pass it by as little as can be found."""
        rows = np.concatenate([own, hedges])
        whole = float(margins(self.profits.of_sets([rows]), self.confidence)[0])
        fewest = max(ceil(whole / self.limits.margin), ceil(len(own) / self.limits.positions))
        if fewest <= 1 or len(own) == 1:
            return Packing([rows], is_best=True)
        if min(fewest, len(own)) > MOST_LOTS:
            raise Refused(f"These limits take {fewest:,} lots or more. The most is {MOST_LOTS}.")
        if len(rows) <= PACKED_EXACTLY:
            return Packing(self._exactly(self._items(_singly(own), hedges)), is_best=True)
        return Packing(self._searched(own, hedges, min(fewest, len(own)), whole), is_best=False)

    def cost(self, profits: Array) -> Array:
        own = margins(profits, self.confidence)
        return own + EXCESS_WEIGHT * np.maximum(own - self.limits.margin, 0)

    def allows(self, counts: Array, sizes: Array) -> Array:
        return (counts <= self.limits.positions) & ((counts > 0) | (sizes == 0))

    def _items(self, own: list[Array], hedges: Array) -> Items:
        rows = own + _singly(hedges)
        counts = np.array([*map(len, own), *[0] * len(hedges)])
        return Items(rows, self.profits.of_sets(rows), counts)

    def _exactly(self, items: Items) -> list[Array]:
        """The best packing of a set is one lot with its first item, and the best of the rest."""
        count = len(items.rows)
        members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        own = self.cost(members @ items.profits) + ROUNDING * (1 + abs(items.profits).max() * count)
        costs = np.where(
            self.allows(members @ items.counts, members.sum(axis=1)), own, inf
        ).tolist()
        best, first_lot = [0.0], [0]
        for chosen in range(1, 2**count):
            first = chosen & -chosen
            others = rest = chosen ^ first
            least, lot = inf, chosen
            while True:
                if (cost := costs[others | first] + best[rest ^ others]) < least:
                    least, lot = cost, others | first
                if not others:
                    break
                others = (others - 1) & rest
            best.append(least)
            first_lot.append(lot)
        lots, left = [], 2**count - 1
        while left:
            inside = np.flatnonzero(members[first_lot[left]])
            lots.append(np.concatenate([items.rows[at] for at in inside]))
            left ^= first_lot[left]
        return lots

    def _searched(self, own: Array, hedges: Array, count: int, whole: float) -> list[Array]:
        """Tries more lots until all fit and one more is no better."""
        best = self._best_into(count, own, hedges, whole)
        most, in_vain = min(MOST_LOTS, len(own)), 0
        while count < most and not best.is_near(whole) and in_vain < (1 if best.fits else 3):
            count = min(max(count + 1, ceil(best.margin / self.limits.margin)), most)
            other = self._best_into(count, own, hedges, whole)
            if other.cost < best.cost * (1 - NEGLIGIBLE):
                best, in_vain = other, 0
            else:
                in_vain += 1
        return best.lots()

    def _best_into(self, count: int, own: Array, hedges: Array, whole: float) -> "Search":
        losses, scenarios = self.profits.worst
        by_size = own[np.argsort(-losses[own], kind="stable")]
        # The largest, and some of every size for the fine corrections.
        single = np.zeros(len(own), bool)
        single[: MOVED_SINGLY // 2] = True
        single[:: ceil(2 * len(own) / MOVED_SINGLY)] = True
        rest = by_size[~single]
        dealt = list(_dealt(rest[np.argsort(scenarios[rest], kind="stable")], count))
        items = self._items([rows for _, rows in dealt] + _singly(by_size[single]), hedges)
        dice, searches, visits = np.random.default_rng(count), list[Search](), VISITS
        while visits > 0 and len(searches) < MOST_STARTS:
            search = Search(self, items, count)
            search.place([lot for lot, _ in dealt], dice if searches else None)
            visits -= search.improve(visits, whole)
            searches.append(search)
            if search.is_near(whole):
                break
        return min(searches, key=lambda each: each.cost)


def _singly(rows: Array) -> list[Array]:
    return list(rows[:, None])


def _dealt(alike: Array, count: int) -> Iterator[tuple[int, Array]]:
    """Deals positions, sorted by likeness, to the lots in turn and back. Gives bundles by lot."""
    turn = np.arange(len(alike)) % (2 * count)
    lots = np.minimum(turn, 2 * count - 1 - turn)
    for lot in range(count):
        for bundle in np.array_split(alike[lots == lot], MOVED_SINGLY // count):
            if len(bundle):
                yield lot, bundle


class Search:
    """One assignment of items to lots, improved a move or an exchange at a time."""

    def __init__(self, packer: Packer, items: Items, count: int) -> None:
        self.packer, self.items = packer, items
        self.lot_of = np.full(len(items.rows), -1)
        self.totals = np.zeros((count, items.profits.shape[1]))
        self.counts = np.zeros(count, int)
        self.rounding = ROUNDING * float(abs(items.profits).max(axis=1).sum())
        # A last, empty item lets a move be treated as an exchange.
        self.profits = np.vstack([items.profits, self.totals[:1]])
        self.weights = np.append(items.counts, 0)
        self.products = self.profits @ self.profits.T

    @property
    def margin(self) -> float:
        return float(margins(self.totals, self.packer.confidence).sum())

    @property
    def cost(self) -> float:
        return float(self.packer.cost(self.totals).sum())

    @property
    def fits(self) -> bool:
        return margins(self.totals, self.packer.confidence).max() <= self.packer.limits.margin

    def is_near(self, whole: float) -> bool:
        return self.cost <= whole * (1 + NEGLIGIBLE) + self.rounding

    def lots(self) -> list[Array]:
        return [
            np.concatenate([self.items.rows[at] for at in np.flatnonzero(self.lot_of == lot)])
            for lot in np.unique(self.lot_of)
        ]

    def _put(self, item: int, lot: int) -> None:
        if (old := self.lot_of[item]) >= 0:
            self.totals[old] -= self.profits[item]
            self.counts[old] -= self.weights[item]
        self.lot_of[item] = lot
        self.totals[lot] += self.profits[item]
        self.counts[lot] += self.weights[item]

    def _put_best(self, item: int, allowed: Array) -> None:
        """In the lot that it offsets most, or else in the emptiest."""
        overlap = np.where(allowed, self.totals @ self.profits[item], inf)
        self._put(item, int(np.lexsort((self.counts, overlap))[0]))

    def place(self, dealt: list[int], dice: np.random.Generator | None) -> None:
        """The largest first, or in any order."""
        for item, lot in enumerate(dealt):
            self._put(item, lot)
        left = np.flatnonzero(self.lot_of < 0)
        order = np.argsort(-self.products[left, left], kind="stable")
        for item in dice.permutation(left) if dice else left[order]:
            self._put_best(item, self.counts + self.weights[item] <= self.packer.limits.positions)
        for hedge in np.flatnonzero(self.counts[self.lot_of] == 0).tolist():
            self._put_best(hedge, self.counts > 0)

    def improve(self, most_visits: int, whole: float) -> int:
        """Until no pair of lots can be bettered. Gives the number of visits."""
        pairs = set(combinations(range(len(self.totals)), 2))
        waiting, visits = set(pairs), 0
        while waiting and visits < most_visits and not self.is_near(whole):
            costs = self.packer.cost(self.totals).tolist()
            pair = max(waiting, key=lambda at: (abs(costs[at[0]] - costs[at[1]]), at))
            waiting.remove(pair)
            visits += 1
            if self._exchange(*pair, costs[pair[0]] + costs[pair[1]]):
                waiting |= {each for each in pairs if each[0] in pair or each[1] in pair}
        return visits + 1

    def _exchange(self, first: int, second: int, before: float) -> bool:
        nothing = len(self.lot_of)
        ours, theirs = (
            np.append(np.flatnonzero(self.lot_of == lot), nothing) for lot in (first, second)
        )
        given, taken = self._offers(first, second, ours, theirs)
        if not len(given):
            return False
        change = self.profits[given] - self.profits[taken]
        cost = self.packer.cost
        after = cost(self.totals[first] - change) + cost(self.totals[second] + change)
        if after[best := after.argmin()] >= before * (1 - ROUNDING) - self.rounding:
            return False
        for item, lot in ((given[best], second), (taken[best], first)):
            if item != nothing:
                self._put(item, lot)
        return True

    def _offers(self, first: int, second: int, ours: Array, theirs: Array) -> tuple[Array, Array]:
        """The allowed exchanges that would make the two lots most alike. That is quick to work
        out for all of them, which a margin is not."""
        apart = self.profits @ (self.totals[second] - self.totals[first])
        squares = self.products.diagonal()
        score = (
            (apart + squares)[ours, None]
            + (squares - apart)[theirs]
            - 2 * self.products[np.ix_(ours, theirs)]
        )
        nothing = len(self.lot_of)
        counts = self.weights[ours, None] - self.weights[theirs]
        sizes = (ours != nothing)[:, None].astype(int) - (theirs != nothing)
        allowed = np.flatnonzero(
            self.packer.allows(self.counts[first] - counts, len(ours) - 1 - sizes)
            & self.packer.allows(self.counts[second] + counts, len(theirs) - 1 + sizes)
        )
        if len(allowed) > OFFERS:
            allowed = allowed[np.argpartition(score.ravel()[allowed], OFFERS)[:OFFERS]]
        return ours[allowed // len(theirs)], theirs[allowed % len(theirs)]
