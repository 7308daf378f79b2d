"""Hedges of seeded books with 20 instruments and 250 scenarios, beside the continuous optimum.

`ratio` is the share of the unhedged margin that whole lots save, over what fractions would, in the
worst book. The run fails if a gap exceeds 1% of the unhedged margin, or a book takes over 10 s.
"""

import json
from time import perf_counter

import numpy as np
from scipy.optimize import linprog

from auctions.rules.optimiser import HedgeProblem, solve
from dmp.risk.rules import tail_size

INSTRUMENTS, SCENARIOS, CONFIDENCE = 20, 250, 0.99
# The size of the book's positions, in lots: the fewer, the more rounding costs.
SIZES = (5, 20, 100, 1000, 20_000)


def seeded_book(seed, size):
    """The instruments move much alike, as swaps of neighbouring tenors do. Every fourth is convex,
    like an option. Odd seeds hold a risk that no instrument hedges."""
    dice = np.random.default_rng(seed)
    common = dice.standard_t(4, (SCENARIOS, 3)) * [1, 0.4, 0.15]
    tenors = np.linspace(-1, 1, INSTRUMENTS)
    moves = common @ [tenors**0, tenors, tenors**2] + dice.normal(0, 0.08, (SCENARIOS, INSTRUMENTS))
    moves[:, ::4] = np.maximum(moves[:, ::4], -0.5) - 0.2
    lots = moves * np.geomspace(200, 20_000, INSTRUMENTS)
    book = lots @ dice.normal(0.3 * size, size, INSTRUMENTS)
    book += seed % 2 * 0.05 * book.std() * dice.standard_t(4, SCENARIOS)
    costs = lots.std(axis=0) * dice.uniform(0.002, 0.02, INSTRUMENTS)
    limits = np.ceil(dice.uniform(1, 5, INSTRUMENTS) * size)
    return HedgeProblem(book, lots, costs, limits, CONFIDENCE)


def continuous_optimum(problem):
    """Stated apart from the solver. Columns: lots bought, lots sold, excess losses, threshold."""
    tail, scale = tail_size(SCENARIOS, CONFIDENCE), problem.book.std()
    lots, costs = problem.lots / scale, problem.costs / scale
    shortfall = np.r_[np.zeros(2 * INSTRUMENTS), np.full(SCENARIOS, 1 / tail), 1]
    solved = linprog(
        shortfall + np.r_[costs, costs, np.zeros(SCENARIOS + 1)],
        np.vstack([np.c_[-lots, lots, -np.identity(SCENARIOS), -np.ones(SCENARIOS)], -shortfall]),
        np.r_[problem.book / scale, 0],
        bounds=[(0, most) for most in problem.limits] * 2
        + [(0, None)] * SCENARIOS
        + [(None, None)],
    )
    return solved.fun * scale


def main():
    rows = []
    for seed, size in enumerate(SIZES * 2):
        problem = seeded_book(seed, size)
        best = continuous_optimum(problem)
        start = perf_counter()
        found = solve(problem)
        row = {
            "seed": seed,
            "size": size,
            "seconds": round(perf_counter() - start, 2),
            "out_of_time": found.out_of_time,
            "gap": round((found.achieved - best) / found.unhedged, 6),
            "stated_gap": round(found.gap_share, 6),
            "ratio": round((found.unhedged - found.achieved) / (found.unhedged - best), 4),
        }
        print(json.dumps(row), flush=True)
        rows.append(row)
    figures = {
        "books": len(rows),
        "most_seconds": max(row["seconds"] for row in rows),
        "largest_gap": max(row["gap"] for row in rows),
        "ratio": min(row["ratio"] for row in rows),
    }
    print(json.dumps(figures))
    if figures["largest_gap"] > 0.01 or figures["most_seconds"] > 10:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
