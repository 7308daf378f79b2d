"""Cutting a portfolio into identical units."""

from collections.abc import Mapping
from typing import TypeVar

Key = TypeVar("Key")


def cut(positions: Mapping[Key, int], units: int) -> tuple[dict[Key, int], dict[Key, int]]:
    """One unit, and the odd rest. Rounds toward zero, so no unit holds what the book does not."""
    unit = {key: abs(held) // units * (1 if held > 0 else -1) for key, held in positions.items()}
    rest = {key: held - unit[key] * units for key, held in positions.items()}
    return _held(unit), _held(rest)


def _held(positions: dict[Key, int]) -> dict[Key, int]:
    return {key: held for key, held in positions.items() if held}
