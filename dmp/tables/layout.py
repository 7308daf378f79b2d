"""What a file is expected to hold."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

from dmp.core.errors import Invalid, Problem
from dmp.tables.currencies import parts_of
from dmp.tables.xml_files import XmlFile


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


class Meaning(StrEnum):
    """What a column can say that changes how a row's figures must be taken."""

    CURRENCY = "currency"
    INSTRUMENT = "instrument type"
    EXERCISE = "exercise style"
    SIDE = "side"
    SCALE = "scale"
    ACTION = "action"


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
    may_be_empty: bool = False  # though its heading is required
    in_subunits: bool = False  # a price in pence becomes one in pounds; a currency may be `GBp`
    rate_or_spread: bool = False  # so 0.2% reads as `InPercent`, which a bare 0.2 need not be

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
class Parser:
    """Turns one format that is no table into a layout's rows, the header first."""

    name: str
    # Given the file as UTF-8.
    recognises: Callable[[bytes], bool]
    # Also given the import's options. Raises Invalid. Numbers and dates need not be text.
    rows: Callable[[bytes, Mapping[str, str]], Iterable[Sequence[Any]]]


@dataclass(frozen=True)
class XmlParser:
    """The same for XML, which it reads as a stream: one file, or all those of a zip."""

    name: str
    # Given the root's namespace and name.
    recognises: Callable[[str, str], bool]
    # Also given the import's options, and a list for what the reader should know, in sentences.
    rows: Callable[[Sequence[XmlFile], Mapping[str, str], list[str]], Iterable[Sequence[Any]]]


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
    # Before that rule: works out columns from other columns, and adds to the table's problems.
    derive: "Callable[[Table], None] | None" = None
    # For a header over two rows: makes one of the upper and the lower, or declines them.
    stacked: Callable[[Sequence[Any], Sequence[Any]], list[str] | None] | None = None
    # Matches the only cell of a row that a template has under its table.
    legend: str = ""
    # Of a column that it lacks, the plain values that change nothing. ".*" leaves it unread.
    harmless: Mapping[Meaning, str] = field(default_factory=dict)
    parsers: Sequence[Parser | XmlParser] = ()
    # Whether a file without rows is no mistake, as a quiet day's bank statement is not.
    may_be_empty: bool = False

    @cached_property
    def headings(self) -> set[str]:
        return {heading for column in self.columns for heading in column.headings}

    @property
    def has_figures(self) -> bool:
        return bool(self.wide) or any(column.type is Type.DECIMAL for column in self.columns)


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
    # By heading, the cells of a currency column that the layout does not have.
    currency_columns: dict[str, list[str]] = field(default_factory=dict)
    # In sentences: what was read although the workbook hides it.
    hidden: list[str] = field(default_factory=list)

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

    def put(self, name: str, values: list[Any]) -> None:
        self.columns[name] = values
        self.blank.setdefault(name, None)

    def refuse(self, at: int, field: str, cause: str) -> None:
        self.problems.append(Problem(field, cause, self.numbers[at]))

    def place_of(self, row: Row) -> int:
        return bisect_left(self.numbers, row.number)

    @property
    def own_currency(self) -> str | None:
        """The column in which each row gives the currency of its figures."""
        names = (each.name for each in self.layout.columns if each.type is Type.CURRENCY)
        return next((name for name in names if name in self.columns), None)

    @property
    def names_currencies(self) -> bool:
        return bool(self.currencies or self.currency_columns)

    def in_currency(self, at: int, currency: str, *, subunits: bool = False) -> int:
        """Refuses a row that a heading or a further column puts in another currency. Gives
        what its figures are to be divided by: 100 for pence."""
        cells = {heading: values[at] for heading, values in self.currency_columns.items()}
        most = 1
        for heading, stated in (self.currencies | cells).items():
            parts = parts_of(currency, stated) if stated else 1
            if parts is None or (parts > 1 and not subunits):
                cause = f"says {stated}, but the figures must be in {currency}; none is converted"
                raise Invalid([Problem(heading, cause, self.numbers[at])])
            most = max(most, parts)
        return most

    def currencies_to_check(self) -> Iterator[str]:
        """In sentences, for a reader who has no book to check them against."""
        cells = {
            text: ", ".join(sorted(set(codes) - {""}))
            for text, codes in self.currency_columns.items()
        }
        for heading, stated in () if self.own_currency else (self.currencies | cells).items():
            if stated:
                yield f'"{heading}" says {stated}. An import refuses a currency that does not fit.'

    def check_currency(self, currency: str) -> None:
        """For a file whose figures are all in one currency."""
        for at in range(len(self) if self.names_currencies else 0):
            self.in_currency(at, currency)

    def checked(self) -> "Table":
        if self.problems:
            raise Invalid(sorted(self.problems, key=lambda problem: problem.row or 0))
        return self
