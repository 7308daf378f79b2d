"""The ways a request can be turned down. Pages and the API show these to the user as they are."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dmp.core import limits
from dmp.core.words import counted


@dataclass(frozen=True)
class Problem:
    field: str
    cause: str
    row: int | None = None

    def __str__(self) -> str:
        place = ", ".join(filter(None, [f"row {self.row}" if self.row else "", self.field]))
        return f"{place}: {self.cause}" if place else self.cause


def abridged(problems: Sequence[Problem]) -> list[Problem]:
    """Few and short enough to store and to read. If any is left out, the first says so."""
    listed = [
        replace(each, field=_shortened(each.field), cause=_shortened(each.cause))
        for each in problems[: limits.LISTED_PROBLEMS]
    ]
    if len(listed) == len(problems):
        return listed
    rows = counted(len({each.row for each in problems if each.row}), "row")
    count = f"has {len(problems):,} problems in {rows}; only the first {len(listed):,} are listed"
    return [Problem("file", count), *listed]


def _shortened(text: str) -> str:
    """A cause may quote a long cell, and says what is wrong after it."""
    half = limits.CAUSE_CHARACTERS // 2
    return text if len(text) <= 2 * half else f"{text[:half]}…{text[-half:]}"


class Refused(Exception):
    """The request is understood, but the rules or the present state do not allow it."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle would call `__init__` with the message, which subclasses do not take."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class Forbidden(Refused):
    """This user may see the object, but may not do this to it."""


class Invalid(Refused):
    """The input itself is wrong. Lists every problem, not only the first."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(map(str, self.problems)))

    @classmethod
    def at(cls, field: str, cause: str) -> "Invalid":
        return cls([Problem(field, cause)])
