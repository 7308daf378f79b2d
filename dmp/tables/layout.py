"""What a file is expected to hold."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from dmp.core.errors import Invalid, Problem


class Type(StrEnum):
    TEXT = "text"
    CODE = "code"
    CODES = "list"
    INTEGER = "whole number"
    DECIMAL = "number"
    DATE = "date"
    BOOLEAN = "yes or no"
    CURRENCY = "currency"
    ISIN = "ISIN"
    LEI = "LEI"
    EMAIL = "e-mail address"


def plain(heading: object) -> str:
    """A heading without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(heading))).casefold()


@dataclass(frozen=True)
class Column:
    name: str
    type: Type = Type.CODE
    example: str = ""
    required: bool = True
    aliases: tuple[str, ...] = ()
    default: Any = None
    choices: Sequence[str] = ()
    minimum: int | None = None
    longest: int = 64
    occurrence: int = 0  # for layouts that repeat a heading
    only_if_present: bool = False  # rows leave it out unless the file has it
    in_percent: bool = False  # so 2.5% is 2.5
    check: Callable[[Any], Any] | None = None

    @property
    def has_stand_in(self) -> bool:
        """Whether an empty cell reads as a value of its own, such as yes or 0."""
        return self.default not in (None, "", [])

    @cached_property
    def headings(self) -> list[str]:
        return [plain(name) for name in (self.name, *self.aliases)]


def optional(name: str, type: Type = Type.CODE, example: str = "", **options: Any) -> Column:
    return Column(name, type, example, required=False, **options)


@dataclass(frozen=True)
class Layout:
    columns: Sequence[Column]
    # For wide files, with one column per currency or curve: names a heading, or declines it.
    wide: Callable[[str], str | None] | None = None
    wide_example: dict[str, str] = field(default_factory=dict)
    # Where the layout's publisher fixes them: "dmy" or "mdy", and the decimal mark.
    dates: str = ""
    decimal: str = ""
    # A rule between the cells of a row, which raises the row's refusal.
    check: "Callable[[Row], None] | None" = None


class Row(dict[str, Any]):
    __slots__ = ("number",)
    number: int

    def problem(self, field: str, cause: str) -> Problem:
        return Problem(field, cause, self.number)

    def refuse(self, field: str, cause: str) -> Invalid:
        return Invalid([self.problem(field, cause)])


@dataclass
class Table:
    """Held by column, which keeps a large file small. A row with a bad cell is left out."""

    layout: Layout
    numbers: Sequence[int]
    # The file's own columns; and every column of a row, in order, with its default.
    columns: dict[str, list[Any]]
    blank: dict[str, Any]
    wide: list[str]
    ignored: list[str]
    problems: list[Problem]
    # Besides ignored columns, in sentences: other sheets, and rows above the header.
    unread: list[str] = field(default_factory=list)
    # The currency that a heading names, by heading.
    currencies: dict[str, str] = field(default_factory=dict)
    # By column, the numbers of the rows in which its default stands in for an empty cell.
    stand_ins: dict[str, set[int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Row]:
        bad = {problem.row for problem in self.problems}
        names = list(self.columns)
        rows = zip(*self.columns.values(), strict=True)
        for number, values in zip(self.numbers, rows, strict=True):
            if number not in bad:
                row = Row(self.blank)
                row.update(zip(names, values))  # noqa: B905 (a keyword doubles the call's cost)
                row.number = number
                yield row

    def __getitem__(self, at: int) -> Row:
        row = Row(self.blank | {name: values[at] for name, values in self.columns.items()})
        row.number = self.numbers[at]
        return row

    def column(self, name: str) -> list[Any]:
        return [self.blank[name]] * len(self) if self.lacks(name) else self.columns[name]

    def lacks(self, name: str) -> bool:
        """Whether the file leaves out this optional column altogether."""
        return name in self.blank and name not in self.columns

    def leaves_open(self, row: Row, name: str) -> bool:
        """Whether the row's value is only the column's default, which the file does not state."""
        return self.lacks(name) or row.number in self.stand_ins.get(name, ())

    def checked(self) -> "Table":
        if self.problems:
            raise Invalid(sorted(self.problems, key=lambda problem: problem.row or 0))
        return self
