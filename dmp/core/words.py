"""Counts and lists as people say them."""

from collections.abc import Sequence


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if abs(count) == 1 else plural or f'{noun}s'}"


def first_few(names: Sequence[str], most: int = 10, *, between: str = ", ") -> str:
    """Such as "A, B and 3 more"."""
    more = len(names) - most
    return between.join(names[:most]) + (f" and {more:,} more" if more > 0 else "")
