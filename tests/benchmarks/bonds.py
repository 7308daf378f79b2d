"""Yield, duration and haircut for 30,000 mixed bonds, beside a QuantLib loop."""

import json
from datetime import date
from time import perf_counter

import numpy as np

from collateral.rules.bonds import analyse
from tests.collateral import oracle

ON, COUNT, SHIFT = date(2026, 3, 2), 30_000, 0.01
TOLERANCE = 1e-8


def main(count=COUNT):
    bonds = list(oracle.mixed_bonds(count, ON))
    start = perf_counter()
    analytics = analyse(bonds, ON)
    haircuts = analytics.haircuts(SHIFT, "duration")
    ours = perf_counter() - start

    start = perf_counter()
    expected = np.array([oracle.measures(bond, ON) for bond in bonds])
    expected_haircuts = expected[:, 2] * SHIFT
    baseline = perf_counter() - start

    actual = [analytics.accrued, analytics.yields, analytics.modified_duration, haircuts]
    errors = np.abs(np.column_stack(actual) - np.column_stack([expected, expected_haircuts]))
    # Written so that NaN fails too.
    wrong = [bond for bond, row in zip(bonds, errors, strict=True) if not row.max() <= TOLERANCE]
    assert not wrong, f"{len(wrong):,} bonds differ from QuantLib's figures, first {wrong[0]}"
    figures = {
        "bonds": count,
        "seconds": round(ours, 3),
        "baseline_seconds": round(baseline, 3),
        "largest_difference": float(errors.max()),
        "ratio": round(baseline / ours, 1),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
