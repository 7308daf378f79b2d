"""The one pro-rata split: largest remainder."""

from collections.abc import Mapping
from fractions import Fraction
from math import lcm
from typing import Any, Protocol, TypeVar

from dmp.core.money import Exact


class Sortable(Protocol):
    def __lt__(self, other: Any, /) -> bool: ...


Key = TypeVar("Key", bound=Sortable)


def pro_rata(total: int, weights: Mapping[Key, Exact]) -> dict[Key, int]:
    """Floors each exact share, then gives the leftover to the largest fractions.

    Equal fractions go by ascending key: a rule with another tie-break chooses keys that sort
    that way. While the total is within the sum of whole weights, no part passes its weight.
    """
    if total < 0:
        return {key: -part for key, part in pro_rata(-total, weights).items()}
    whole = _whole_weights(weights)
    if total == 0:
        return dict.fromkeys(whole, 0)
    weight_sum = sum(whole.values())
    if weight_sum == 0:
        raise ValueError("cannot split an amount when every weight is zero")
    shares = {key: divmod(total * weight, weight_sum) for key, weight in whole.items()}
    parts = {key: floor for key, (floor, _) in shares.items()}
    by_fraction = sorted(shares, key=lambda key: (-shares[key][1], key))
    for key in by_fraction[: total - sum(parts.values())]:
        parts[key] += 1
    return parts


def pro_rata_capped(
    total: int, weights: Mapping[Key, Exact], caps: Mapping[Key, int]
) -> dict[Key, int]:
    """What a full part cannot take is shared among the rest. Short of the total if all fill."""
    parts = dict.fromkeys(weights, 0)
    unfilled = {key: weight for key, weight in _whole_weights(weights).items() if weight}
    while unfilled:
        weight_sum = sum(unfilled.values())
        full = [key for key, weight in unfilled.items() if total * weight >= caps[key] * weight_sum]
        if not full:
            return parts | pro_rata(total, unfilled)
        for key in full:
            parts[key] = caps[key]
            total -= caps[key]
            del unfilled[key]
    return parts


def _whole_weights(weights: Mapping[Key, Exact]) -> dict[Key, int]:
    exact = {key: w if isinstance(w, int) else Fraction(w) for key, w in weights.items()}
    if any(weight < 0 for weight in exact.values()):
        raise ValueError("a pro-rata weight cannot be negative")
    scale = lcm(*(weight.denominator for weight in exact.values()))
    return {key: int(weight * scale) for key, weight in exact.items()}
