"""The hedge in whole lots that leaves the least margin plus cost: a mixed-integer programme."""

import numpy as np
import scipy  # loads a submodule only when it is used, which keeps start-up short

from dmp.core.errors import Refused
from dmp.risk.rules import Array, tail_size

# Bounded by nodes and not by time, so that the same book always gives the same hedge.
SOLVER = {"mip_rel_gap": 1e-7, "node_limit": 400}


def best_hedge(
    book: Array, lots: Array, costs: Array, limits: Array, confidence: float
) -> list[int]:
    """`book` is the result in each scenario, and `lots` that of one lot of each instrument.

    The average of the k worst losses is the least `t + sum(max(loss - t, 0)) / k` over t, which
    is linear. Columns: lots, their sizes, each scenario's excess over t, t, and the margin.
    """
    sparse, optimize, (count, width) = scipy.sparse, scipy.optimize, lots.shape
    scale = max(float(np.abs(book).max()), 1.0) / 1000
    own, ones = sparse.identity(width), np.ones((count, 1))
    tail = -ones.T / tail_size(count, confidence)
    rows = sparse.bmat(
        [
            [lots / scale, None, sparse.identity(count), ones, None],
            [own, own, None, None, None],
            [-own, own, None, None, None],
            [None, None, tail, -np.ones((1, 1)), np.ones((1, 1))],
        ]
    )
    lowest = np.concatenate([-limits, np.zeros(width + count), [-np.inf, 0]])
    highest = np.concatenate([limits, np.full(width + count + 2, np.inf)])
    solved = optimize.milp(
        np.concatenate([np.zeros(width), costs / scale, np.zeros(count + 1), [1]]),
        integrality=np.arange(len(lowest)) < width,
        bounds=optimize.Bounds(lowest, highest),
        constraints=optimize.LinearConstraint(
            rows, np.concatenate([-book / scale, np.zeros(2 * width + 1)])
        ),
        options=dict(SOLVER),
    )
    if solved.x is None:
        raise Refused(f"The solver found no hedge: {solved.message}")
    return [round(each) for each in solved.x[:width]]
