"""The hedge in whole lots that leaves the least margin plus cost, and how near the best it is.

The best hedge in fractions of lots is a linear programme, and no whole lots can beat it. Its lots
are rounded one by one and then improved; branch and bound goes on from there only while a gap
remains. Each stage stops after a fixed amount of work, so that the same book gives the same hedge.
The clock is only a backstop.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from time import monotonic

import numpy as np
import scipy  # loads a submodule only when it is used, which keeps start-up short

from dmp.risk.rules import Array, margin, tail_size
from dmp.risk.rules.history import margins

SOLVER = {"mip_rel_gap": 1e-7, "node_limit": 400}
SECONDS = 8.0
# As a share of the unhedged margin: a gap this small is the solver's own rounding.
NEGLIGIBLE = 1e-7
MOST_STEPS = 200
# Beyond this many instruments, a step changes only one of them.
MOST_PAIRED = 40


@dataclass(frozen=True)
class Solution:
    lots: list[int]
    unhedged: float
    # Margin plus cost: with these lots, and a figure below which no whole lots can come.
    achieved: float
    bound: float
    out_of_time: bool

    @property
    def gap(self) -> float:
        """The most by which other lots could be better."""
        return max(self.achieved - self.bound, 0.0)

    @property
    def gap_share(self) -> float:
        return self.gap / self.unhedged if self.unhedged else 0.0

    @property
    def is_best(self) -> bool:
        return self.gap_share <= NEGLIGIBLE


@dataclass(frozen=True)
class HedgeProblem:
    """`book` is the result in each scenario, and `lots` that of one lot of each instrument."""

    book: Array
    lots: Array
    costs: Array
    limits: Array
    confidence: float

    def totals(self, hedges: Array) -> Array:
        """Margin plus cost, for each row of lots."""
        profits = self.book + hedges @ self.lots.T
        return margins(profits, self.confidence) + np.abs(hedges) @ self.costs

    def best_of(self, *hedges: Array) -> Array:
        return hedges[int(self.totals(np.array(hedges)).argmin())]

    @cached_property
    def scale(self) -> float:
        return max(float(np.abs(self.book).max()), 1.0) / 1000

    @cached_property
    def constraints(self) -> "scipy.optimize.LinearConstraint":
        """The average of the k worst losses is the least `t + sum(max(loss - t, 0)) / k` over t,
        which is linear. Columns: lots, their sizes, each scenario's excess over t, t, margin."""
        sparse, (count, width) = scipy.sparse, self.lots.shape
        own, ones = sparse.identity(width), np.ones((count, 1))
        tail = -ones.T / tail_size(count, self.confidence)
        rows = sparse.bmat(
            [
                [self.lots / self.scale, None, sparse.identity(count), ones, None],
                [own, own, None, None, None],
                [-own, own, None, None, None],
                [None, None, tail, -np.ones((1, 1)), np.ones((1, 1))],
            ]
        )
        least = np.concatenate([-self.book / self.scale, np.zeros(2 * width + 1)])
        return scipy.optimize.LinearConstraint(rows, least)

    def programme(
        self, fewest: Array, most: Array, deadline: float, *, whole: bool = False
    ) -> tuple[Array | None, float]:
        """The lots found by the deadline, if any, and a bound on margin plus cost."""
        if (seconds := deadline - monotonic()) <= 0:
            return None, 0.0
        count, width = self.lots.shape
        lowest = np.concatenate([fewest, np.zeros(width + count), [-np.inf, 0]])
        highest = np.concatenate([most, np.full(width + count + 2, np.inf)])
        solved = scipy.optimize.milp(
            np.concatenate([np.zeros(width), self.costs / self.scale, np.zeros(count + 1), [1]]),
            integrality=np.arange(len(lowest)) < width * whole,
            bounds=scipy.optimize.Bounds(lowest, highest),
            constraints=self.constraints,
            options=SOLVER | {"time_limit": seconds},
        )
        if solved.x is None or not (whole or solved.success):
            return None, 0.0
        return solved.x[:width], (solved.mip_dual_bound if whole else solved.fun) * self.scale


def solve(problem: HedgeProblem, seconds: float = SECONDS) -> Solution:
    """Never worse than no hedge, however soon it has to stop."""
    deadline, limits = monotonic() + seconds, problem.limits
    unhedged, hedge = margin(problem.book, problem.confidence), np.zeros(len(limits))
    fractions, bound = problem.programme(-limits, limits, deadline)
    if fractions is not None:
        rounded = _rounded_in_turn(problem, fractions, deadline)
        hedge = _improved(problem, problem.best_of(hedge, fractions.round(), rounded), deadline)
    if problem.totals(hedge[None])[0] - bound > NEGLIGIBLE * unhedged:
        found, whole_bound = problem.programme(-limits, limits, deadline, whole=True)
        if found is not None:
            hedge, bound = problem.best_of(hedge, found.round()), max(bound, whole_bound)
    achieved = float(problem.totals(hedge[None])[0])
    lots = [int(each) for each in hedge]
    return Solution(lots, unhedged, achieved, float(bound), monotonic() >= deadline)


def _rounded_in_turn(problem: HedgeProblem, fractions: Array, deadline: float) -> Array:
    """The largest lots first, so that the smaller ones can make up for their rounding."""
    fewest, most = -problem.limits.astype(float), problem.limits.astype(float)
    for at in np.argsort(-problem.lots.std(axis=0), kind="stable"):
        fewest[at] = most[at] = round(fractions[at])
        if abs(fractions[at] - most[at]) > 1e-6:
            if (rest := problem.programme(fewest, most, deadline)[0]) is None:
                break
            fractions = rest
    return fractions.round()


def _improved(problem: HedgeProblem, hedge: Array, deadline: float) -> Array:
    """By one lot of one or two instruments at a time, for as long as that helps."""
    one = np.identity(len(hedge))
    pairs = combinations(one, 2) if len(hedge) <= MOST_PAIRED else ()
    signs = list(product((1, -1), repeat=2))
    steps = np.array([0 * hedge, *one, *-one, *(a * x + b * y for x, y in pairs for a, b in signs)])
    for _ in range(MOST_STEPS):
        near = (hedge + steps)[(np.abs(hedge + steps) <= problem.limits).all(axis=1)]
        if monotonic() >= deadline or not (best := int(problem.totals(near).argmin())):
            break
        hedge = near[best]
    return hedge


def best_hedge(
    book: Array, lots: Array, costs: Array, limits: Array, confidence: float
) -> list[int]:
    """Only the lots, as release 0.1.0 gave them."""
    return solve(HedgeProblem(book, lots, costs, limits, confidence)).lots
