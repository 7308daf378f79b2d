"""Counts as people say them."""


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if abs(count) == 1 else plural or f'{noun}s'}"
