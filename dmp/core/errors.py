"""The ways a request can be turned down. Every door shows these to the user as they are."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    field: str
    cause: str
    row: int | None = None

    def __str__(self) -> str:
        place = ", ".join(filter(None, [f"row {self.row}" if self.row else "", self.field]))
        return f"{place}: {self.cause}" if place else self.cause


class Refused(Exception):
    """The request is understood, but the rules or the present state do not allow it."""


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
