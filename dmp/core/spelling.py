"""Codes that differ only in case name one thing, and must not become two."""

from collections.abc import Iterable


def spelt_otherwise(code: str, known: Iterable[str]) -> str | None:
    """The known code that this one equals but for its case. None if it is known as it stands."""
    alike = [each for each in known if each.casefold() == code.casefold()]
    return alike[0] if alike and code not in alike else None


def differs_in_case(code: str, known: str) -> str:
    return (
        f"this name is taken: {code!r} differs only in case from {known!r}; "
        "use that spelling, or another name"
    )
