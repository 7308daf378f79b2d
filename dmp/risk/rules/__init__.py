"""Estimates of risk. Release 0.1.0 had only the historical simulation, under these names."""

from dmp.risk.rules.history import (
    LEAST_DAYS,
    Array,
    Curve,
    Scenarios,
    Series,
    margin,
    scenarios,
    tail_size,
)

__all__ = [
    "LEAST_DAYS",
    "Array",
    "Curve",
    "Scenarios",
    "Series",
    "margin",
    "scenarios",
    "tail_size",
]
