"""The normal distribution, whose function takes most of a revaluation's time."""

from functools import cache

import numpy as np
import scipy  # loads a submodule only when it is used, which keeps start-up short

from dmp.risk.rules.history import Array

STEPS_IN_ONE = 4096
REACH = 8
MIDDLE = REACH * STEPS_IN_ONE


def density(x: Array) -> Array:
    return np.exp(-(np.clip(x, -50, 50) ** 2) / 2) / np.sqrt(2 * np.pi)


def exact_normal(x: Array) -> Array:
    return scipy.special.ndtr(x)


@cache
def _lines() -> tuple[Array, Array]:
    """For each step, the intercept and slope of the line through its two ends."""
    steps = np.arange(2 * MIDDLE + 2)
    levels = exact_normal((steps - MIDDLE) / STEPS_IN_ONE)
    slopes = np.diff(levels)
    return levels[:-1] - slopes * steps[:-1], slopes


def tabled_normal(x: Array) -> Array:
    """Within 2e-9, which is ample for an estimate, and several times as fast."""
    intercepts, slopes = _lines()
    # In place, since making arrays would cost more than the sums.
    found = x * STEPS_IN_ONE
    found += MIDDLE
    step = found.clip(0, 2 * MIDDLE, out=found).astype(np.intp)
    found *= slopes.take(step, mode="clip")
    found += intercepts.take(step, mode="clip")
    return found
