"""Reads a table. What could be read two ways is decided by the rest of the file, or refused."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.tables.cells import finish, readings
from dmp.tables.grids import Unreadable, grids
from dmp.tables.headers import Header, find_header
from dmp.tables.layout import Column, Layout, Table, Type

CONVENTIONS = {"decimal": {".", ","}, "dates": {"dmy", "mdy"}}
HOW_TO_SAY = {
    "decimal": "set the decimal option to . or ,",
    "dates": "set the dates option to dmy or mdy",
}
PROGRESS_ROWS = 25_000


@dataclass
class Cells:
    """One column. Each distinct cell is read once, however often it occurs."""

    column: Column
    cells: list[Any]

    def __post_init__(self) -> None:
        self.option = "dates" if self.column.type is Type.DATE else "decimal"
        self.values: dict[Any, Any] = {}
        self.open: dict[Any, dict[str, Any]] = {}
        self.errors: dict[Any, str] = {}
        self.evidence: set[str] = set()

    def read(self, stated: str) -> None:
        for cell in dict.fromkeys(self.cells):
            try:
                self._read(cell, stated)
            except ValueError as error:
                self.errors[cell] = str(error)

    def _read(self, cell: Any, stated: str) -> None:
        found = readings(cell, self.column)
        first, *others = found.values()
        if stated and not {"", stated} & set(found):
            raise ValueError(f"{cell!r} does not fit the {self.option} option {stated!r}")
        if others and others[0] != first:
            self.open[cell] = found
            return
        if not others:
            self.evidence |= set(found) - {""}
        self.values[cell] = finish(first, self.column)

    def decide(self, conventions: set[str]) -> None:
        for cell, found in self.open.items():
            fitting = [found[key] for key in conventions or found]
            if len(fitting) > 1 and self.column.type is Type.INTEGER:
                fitting = [value for value in fitting if value == int(value)]
            try:
                if len(fitting) > 1:
                    both = " or ".join(map(str, found.values()))
                    raise ValueError(f"{cell!r} is ambiguous: {both}; {HOW_TO_SAY[self.option]}")
                self.values[cell] = finish(fitting[0], self.column)
            except ValueError as error:
                self.errors[cell] = str(error)

    def take_values(self) -> list[Any]:
        """Lets go of the cells, which are most of a large file's memory."""
        values = list(map(self.values.get, self.cells))
        self.cells.clear()
        self.values.clear()
        return values

    def problems(self, numbers: list[int]) -> list[Problem]:
        rows = zip(numbers, self.cells, strict=True) if self.errors else ()
        name, errors = self.column.name, self.errors
        return [Problem(name, errors[cell], number) for number, cell in rows if cell in errors]


def read_table(
    data: bytes,
    layouts: Sequence[Layout],
    *,
    decimal: str = "",
    dates: str = "",
    progress: Callable[[int], None] = lambda rows: None,
) -> Table:
    header = find_header(grids(data), layouts)
    numbers, raw, problems = _body(header, progress)
    stated = {"decimal": decimal, "dates": dates}
    columns = [
        Cells(column, raw.get(column.name) or [""] * len(numbers))
        for column in (*header.layout.columns, *header.wide)
        if column.name in raw or not column.only_if_present
    ]
    for each in columns:
        each.read(stated[each.option])
    in_file = {convention for each in columns for convention in each.evidence}
    values = {}
    for each in columns:
        usual = {header.layout.dates, header.layout.decimal} & CONVENTIONS[each.option]
        found = in_file & CONVENTIONS[each.option] or usual
        each.decide({stated[each.option]} - {""} or found)
        problems += each.problems(numbers)
        values[each.column.name] = each.take_values()
    wide = [column.name for column in header.wide]
    return Table(header.layout, numbers, values, wide, header.ignored, problems)


def _body(
    header: Header, progress: Callable[[int], None]
) -> tuple[list[int], dict[str, list[Any]], list[Problem]]:
    numbers: list[int] = []
    raw: dict[str, list[Any]] = {name: [] for name in header.places}
    problems = []
    rows = islice(enumerate(header.grid.rows(), start=1), header.row, None)
    while batch := list(islice(rows, PROGRESS_ROWS)):
        kept = []
        for number, cells in batch:
            if isinstance(cells, Unreadable):
                problems.append(Problem("file", cells.cause, number))
            elif len(cells) > header.width and _filled(cells[header.width :]):
                cause = "has more cells than the header; is a separator inside a value unquoted?"
                problems.append(Problem("", cause, number))
            elif _filled(cells):
                numbers.append(number)
                short = header.width - len(cells)
                kept.append([*cells, *[""] * short] if short > 0 else cells)
        if len(numbers) > limits.ROWS or len(numbers) * header.width > limits.CELLS:
            raise Invalid.at("file", f"has over {limits.ROWS:,} rows or {limits.CELLS:,} cells")
        for name, place in header.places.items():
            raw[name] += [cells[place] for cells in kept]
        progress(len(numbers))
    return numbers, raw, problems


def _filled(cells: Sequence[Any]) -> bool:
    return any(str(cell).strip() for cell in cells)
