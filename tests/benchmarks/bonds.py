"""Yield, duration and haircut for 30,000 mixed bonds, beside a QuantLib loop."""

import json
from datetime import date
from time import perf_counter

import numpy as np

from collateral.rules.bonds import analyse
from tests.collateral import oracle

ON, COUNT, SHIFT = date(2026, 3, 2), 30_000, 0.01


def main():
    bonds = list(oracle.mixed_bonds(COUNT, ON))
    start = perf_counter()
    analytics = analyse(bonds, ON)
    haircuts = analytics.haircuts(SHIFT, "duration")
    ours = perf_counter() - start

    start = perf_counter()
    expected = np.array([oracle.measures(bond, ON) for bond in bonds])
    expected_haircuts = expected[:, 2] * SHIFT
    baseline = perf_counter() - start

    errors = [analytics.yields - expected[:, 1], haircuts - expected_haircuts]
    figures = {
        "bonds": COUNT,
        "seconds": round(ours, 3),
        "baseline_seconds": round(baseline, 3),
        "largest_difference": float(np.abs(errors).max()),
        "ratio": round(baseline / ours, 1),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
