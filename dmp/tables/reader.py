"""Reads a table. What could be read two ways is decided by the rest of the file, or refused."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.tables.cells import finish, quick_reader, readings
from dmp.tables.grids import Unreadable, grids
from dmp.tables.headers import Header, find_header
from dmp.tables.layout import Column, Layout, Table, Type

CONVENTIONS = {"decimal": {".", ","}, "dates": {"dmy", "mdy"}}
HOW_TO_SAY = {
    "decimal": "set the decimal option to . or ,",
    "dates": "set the dates option to dmy or mdy",
}
# Few enough to stay in the processor's cache while each column is taken from them.
BATCH_ROWS = 250
PROGRESS_ROWS = 200 * BATCH_ROWS
REMEMBERED_CELLS = 100_000


@dataclass(eq=False, slots=True)
class Unsettled:
    """Stands in for a cell that is bad, or that has two readings until the file is read."""

    cell: Any
    found: dict[str, Any]
    cause: str = ""


class Cells:
    """One column. A cell that occurs again is not read again, and shares its value."""

    def __init__(self, column: Column, options: dict[str, str]) -> None:
        self.column = column
        self.option = "dates" if column.type is Type.DATE else "decimal"
        self.stated = options[self.option]
        self.quickly = quick_reader(column)
        self.values: list[Any] = []
        self.known: dict[Any, Any] = {}
        self.unsettled: list[Unsettled] = []
        self.evidence: set[str] = set()

    def add(self, cells: Sequence[Any]) -> None:
        try:
            self.values += list(map(self.known.__getitem__, cells))
        except KeyError:
            self._learn(cells)
            self.values += map(self.known.__getitem__, cells)

    def _learn(self, cells: Sequence[Any]) -> None:
        if len(self.known) > REMEMBERED_CELLS:
            self.known.clear()
        for cell in set(cells).difference(self.known):
            try:
                self.known[cell] = self._read(cell)
            except ValueError as error:
                self.known[cell] = self._put_off(Unsettled(cell, {}, str(error)))

    def _put_off(self, cell: Unsettled) -> Unsettled:
        self.unsettled.append(cell)
        return cell

    def _read(self, cell: Any) -> Any:
        found = (type(cell) is str and self.quickly(cell)) or readings(cell, self.column)
        if self.stated and "" not in found and self.stated not in found:
            raise ValueError(f"{cell!r} does not fit the {self.option} option {self.stated!r}")
        first, *others = found.values()
        if not others:
            self.evidence.update(found)
        elif others[0] != first:
            return self._put_off(Unsettled(cell, found))
        return finish(first, self.column)

    def settle(self, conventions: set[str], numbers: Sequence[int]) -> list[Problem]:
        decided, problems = dict[Unsettled, Any](), []
        for each in self.unsettled:
            try:
                decided[each] = None if each.cause else self._decide(each, conventions)
            except ValueError as error:
                decided[each], each.cause = None, str(error)
        for at, value in enumerate(self.values if decided else ()):
            if type(value) is Unsettled:
                self.values[at] = decided[value]
                if value.cause:
                    problems.append(Problem(self.column.name, value.cause, numbers[at]))
        return problems

    def _decide(self, each: Unsettled, conventions: set[str]) -> Any:
        fitting = [each.found[key] for key in conventions or each.found]
        if len(fitting) > 1 and self.column.type is Type.INTEGER:
            fitting = [value for value in fitting if value == int(value)]
        if len(fitting) > 1:
            both = " or ".join(map(str, each.found.values()))
            raise ValueError(f"{each.cell!r} is ambiguous: {both}; {HOW_TO_SAY[self.option]}")
        return finish(fitting[0], self.column)


def read_table(
    data: bytes,
    layouts: Sequence[Layout],
    *,
    decimal: str = "",
    dates: str = "",
    progress: Callable[[int], None] = lambda rows: None,
) -> Table:
    header = find_header(grids(data), layouts)
    wanted = (*header.layout.columns, *header.wide)
    options = {"decimal": decimal, "dates": dates}
    present = {header.places[c.name]: Cells(c, options) for c in wanted if c.name in header.places}
    numbers, problems = _body(header, present, progress)
    in_file = {convention for each in present.values() for convention in each.evidence}
    for each in present.values():
        usual = {header.layout.dates, header.layout.decimal} & CONVENTIONS[each.option]
        found = in_file & CONVENTIONS[each.option] or usual
        problems += each.settle({each.stated} - {""} or found, numbers)
    return Table(
        header.layout,
        numbers,
        {each.column.name: each.values for each in present.values()},
        {c.name: c.default for c in wanted if c.name in header.places or not c.only_if_present},
        [column.name for column in header.wide],
        header.ignored,
        problems,
    )


def _body(
    header: Header, columns: dict[int, Cells], progress: Callable[[int], None]
) -> tuple[Sequence[int], list[Problem]]:
    numbers, problems, width = array("L"), [], header.width
    rows = islice(enumerate(header.grid.rows(), start=1), header.row, None)
    while batch := list(islice(rows, BATCH_ROWS)):
        kept = []
        for number, cells in batch:
            if isinstance(cells, Unreadable):
                problems.append(Problem("file", cells.cause, number))
            elif len(cells) > width and _filled(cells[width:]):
                cause = "has more cells than the header; is a separator inside a value unquoted?"
                problems.append(Problem("", cause, number))
            elif _filled(cells):
                numbers.append(number)
                kept.append(cells if len(cells) >= width else [*cells, *[""] * width])
        if len(numbers) > limits.ROWS or len(numbers) * width > limits.CELLS:
            raise Invalid.at("file", f"has over {limits.ROWS:,} rows or {limits.CELLS:,} cells")
        for place, cells in enumerate(zip(*kept, strict=False)):
            if place in columns:
                columns[place].add(cells)
        if (batch[-1][0] - header.row) % PROGRESS_ROWS == 0:
            progress(len(numbers))
    progress(len(numbers))
    return numbers, problems


def _filled(cells: Sequence[Any]) -> bool:
    for cell in cells:  # noqa: SIM110 (a generator would cost more than the usual first cell)
        if str(cell).strip():
            return True
    return False
