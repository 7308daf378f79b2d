"""The normal distribution function from a table: several times as fast as SciPy's, which takes
most of a revaluation's time. It is within 1e-11, and so not for the far tails."""

from functools import cache

import numpy as np
import scipy

from dmp.risk.rules.history import Array

STEPS_IN_ONE = 2048
REACH = 9
MIDDLE = REACH * STEPS_IN_ONE


def density(x: Array) -> Array:
    return np.exp(-(np.clip(x, -50, 50) ** 2) / 2) / np.sqrt(2 * np.pi)


@cache
def _table() -> tuple[Array, Array, Array]:
    """For each step, the parabola through its start, middle and end."""
    x = np.arange(-MIDDLE, MIDDLE + 1)
    start, middle, end = (scipy.special.ndtr((x + part) / STEPS_IN_ONE) for part in (0, 0.5, 1))
    bend = 2 * (start - 2 * middle + end)
    return start, end - start - bend, bend


def probability_below(x: Array) -> Array:
    start, slope, bend = _table()
    # In place, since making arrays would cost more than the sums.
    part = x * STEPS_IN_ONE
    part += MIDDLE
    np.clip(part, 0, 2 * MIDDLE, out=part)
    step = part.astype(np.intp)
    part -= step
    found = bend.take(step)
    found *= part
    found += slope.take(step)
    found *= part
    found += start.take(step)
    return found
