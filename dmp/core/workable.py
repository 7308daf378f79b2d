"""Whether rules that are well formed can also run a default.

These checks bind an edit, not a schema: rules that a case has frozen must always open.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any, cast

from dmp.core.documents import Document
from dmp.core.parameters import P, Section

# By the last word of a parameter's name. Dates further off than this overflow the calendar.
LONGEST = {"minutes": 527_040, "hours": 8_784, "days": 11_000, "months": 360, "years": 100}
# The ledger holds 64-bit minor units, and adds such amounts up over all members.
LARGEST = 10**13


@dataclass(frozen=True)
class Finding:
    parameter: str
    cause: str
    # False for a caution: the rules work, but the approver should know what follows.
    refuses: bool = True


@dataclass(frozen=True)
class Rules:
    """Every section, as it would stand."""

    sections: Mapping[str, Document]
    currency: str

    def __getitem__(self, section: Section[P]) -> P:
        return cast(P, self.sections[section.name])


Check = Callable[[Rules], Iterable[Finding]]


def caution(parameter: str, cause: str) -> Finding:
    return Finding(parameter, cause, refuses=False)


def within_bounds(rules: Rules) -> Iterator[Finding]:
    for section in rules.sections.values():
        for name, value in section.model_dump().items():
            most = LONGEST.get(name.rpartition("_")[2], LARGEST)
            if any(number > most for number in _numbers(value)):
                yield Finding(name, f"cannot be above {most:,}")


def _numbers(value: Any) -> Iterator[int | Decimal]:
    if isinstance(value, int | Decimal):
        yield value
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _numbers(each)


def in_order(rules: Document, least: str, most: str) -> Iterator[Finding]:
    low, high = getattr(rules, least), getattr(rules, most)
    if low > high:
        yield Finding(least, f"{low} is above {most}, which is {high}")


def above(rules: Document, name: str, floor: int, otherwise: str) -> Iterator[Finding]:
    if getattr(rules, name) <= floor:
        yield Finding(name, f"must be above {floor}, or {otherwise}")


def rising(name: str, bounds: Sequence[int]) -> Iterator[Finding]:
    if any(low >= high for low, high in pairwise([0, *bounds])):
        yield Finding(name, "each bound must be above 0, and above the one before it")
