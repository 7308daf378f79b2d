"""Reads a table. What could be read two ways is decided by the rest of the file, or refused."""

import re
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.tables.cells import finish, is_empty, plain_values, readings
from dmp.tables.delimited import Unreadable
from dmp.tables.grids import Grid, grids
from dmp.tables.headers import Header, find_header
from dmp.tables.layout import Column, Layout, Table, Type, optional, plain
from dmp.tables.meanings import check_meanings, meaning_of
from dmp.tables.totals import refuse_totals

CONVENTIONS = {"decimal": {".", ","}, "dates": {"dmy", "mdy"}}
HOW_TO_SAY = {
    "decimal": "set the decimal option to . or ,",
    "dates": "set the dates option to dmy or mdy",
}
# Few enough to stay in the processor's cache while each column is taken from them.
BATCH_ROWS = 100
PROGRESS_ROWS = 50_000
# Ends rows that were copied from a chat.
CODE_FENCE = "```"
FEW_CELLS = 5_000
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
        self.values: list[Any] = []
        self.known: dict[Any, Any] = {}
        self.unsettled: list[Unsettled] = []
        self.evidence: set[str] = set()
        # The spellings of nothing met so far, and the places where the default stood in for one.
        self.empty: set[Any] = set()
        self.stand_ins: list[int] = []

    def add(self, cells: Sequence[Any]) -> None:
        start = len(self.values)
        self._take(cells)
        if self.empty:
            self.stand_ins += [at for at, cell in enumerate(cells, start) if cell in self.empty]

    def _take(self, cells: Sequence[Any]) -> None:
        first = cells[0]
        if first in self.known and first == cells[-1] and cells.count(first) == len(cells):
            self.values += [self.known[first]] * len(cells)
            return
        try:
            self.values += list(map(self.known.__getitem__, cells))
        except KeyError:
            self.values += self._unfamiliar(cells)

    def _unfamiliar(self, cells: Sequence[Any]) -> Iterable[Any]:
        # Ids and amounts seldom repeat, and are quicker read again than remembered.
        varied = len(self.known) > FEW_CELLS and cells[0] not in cells[1:3]
        if varied and (values := self._plain(cells)):
            return values
        if len(self.known) > REMEMBERED_CELLS:
            self.known.clear()
        self._learn(cells)
        return map(self.known.__getitem__, cells)

    def _plain(self, cells: Sequence[Any]) -> Sequence[Any] | None:
        values = None if self.stated == "," else plain_values(cells, self.column)
        if values and "." in "".join(cells):
            self.evidence.add(".")
        return values

    def _learn(self, cells: Sequence[Any]) -> None:
        new = list(set(cells).difference(self.known))
        if values := self._plain(new):
            self.known.update(zip(new, values, strict=True))
            return
        for cell in new:
            try:
                self.known[cell] = self._read(cell)
            except ValueError as error:
                self.known[cell] = self._put_off(Unsettled(cell, {}, str(error)))

    def _put_off(self, cell: Unsettled) -> Unsettled:
        self.unsettled.append(cell)
        return cell

    def _read(self, cell: Any) -> Any:
        found = readings(cell, self.column, self.stated)
        if self.column.has_stand_in and is_empty(cell, self.column):
            self.empty.add(cell)
        if self.stated and "" not in found and self.stated not in found:
            raise ValueError(f"{cell!r} does not fit the {self.option} option {self.stated!r}")
        first, *others = found.values()
        if not others:
            self.evidence.update(found)
        elif others[0] != first:
            return self._put_off(Unsettled(cell, found))
        return finish(first, self.column)

    def hints(self) -> set[str]:
        """What its whole numbers imply: 1,200 units are not 1.2, so the comma marks thousands."""
        if self.column.rate_or_spread:
            # Nor is a rate of 2.125 one of 2125.
            return {"." for each in self.unsettled if each.found and "." in each.cell}
        cells = self.unsettled if self.column.type is Type.INTEGER else []
        fitting = ({mark for mark, n in each.found.items() if n == int(n)} for each in cells)
        return {mark for marks in fitting if len(marks) == 1 for mark in marks}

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
    data: bytes | Path,
    layouts: Sequence[Layout],
    *,
    decimal: str = "",
    dates: str = "",
    progress: Callable[[int], None] = lambda rows: None,
    bound: limits.Bound | None = None,
    options: Mapping[str, str] | None = None,
) -> Table:
    """`options` may name the `sheet`. A layout's parsers are given all of them."""
    parsers = [parser for layout in layouts for parser in layout.parsers]
    found = grids(data, bound, parsers, options)
    header = find_header(_chosen(found, (options or {}).get("sheet", "")), layouts)
    wanted = (*header.layout.columns, *header.wide)
    present = {
        header.places[c.name]: Cells(
            c, {"decimal": decimal, "dates": dates or header.heading(c.name).dates}
        )
        for c in wanted
        if c.name in header.places
    }
    meanings = {text: m for text in header.ignored if (m := meaning_of(text, header.layout))}
    further = {
        place: Cells(optional(text, Type.TEXT), {"decimal": ""})
        for place, cell in enumerate(header.cells)
        if place not in present and (text := str(cell).strip()) in meanings
    }
    numbers, problems, unheaded = _body(header, present | further, progress, bound)
    for each in (present | further).values():
        problems += each.settle(_conventions(each, present.values(), header.layout), numbers)
    ignored = [text for text in header.ignored if text not in meanings]
    table = Table(
        header.layout,
        numbers,
        {each.column.name: each.values for each in present.values()},
        {c.name: c.default for c in wanted if c.name in header.places or not c.only_if_present},
        [column.name for column in header.wide],
        [*ignored, *(f"column {place + 1} (no heading)" for place in sorted(unheaded))],
        problems,
        list(header.passed_over()),
        header.currencies,
        {c.column.name: {numbers[at] for at in c.stand_ins} for c in present.values()},
        hidden=list(header.hidden(numbers)),
    )
    columns = ((each.column.name, each.values) for each in further.values())
    check_meanings(table, [(text, meanings[text], values) for text, values in columns])
    refuse_totals(table)
    if derive := table.layout.derive:
        derive(table)
    _check_rows(table)
    return table


def _chosen(found: list[Grid], sheet: str) -> list[Grid]:
    names = [grid.sheet for grid in found if grid.sheet]
    if not sheet or not names:
        return found
    exact = [grid for grid in found if grid.sheet == sheet]
    if chosen := exact or [grid for grid in found if plain(grid.sheet) == plain(sheet)]:
        return chosen
    raise Invalid.at("sheet", f"must be one of {', '.join(names)}")


def _conventions(own: Cells, all_columns: Collection[Cells], layout: Layout) -> set[str]:
    """The user's word decides, then the rest of the file, then the layout's publisher."""
    if not own.unsettled:
        return set()
    sources = (
        {own.stated},
        {convention for each in all_columns for convention in each.evidence},
        {layout.dates, layout.decimal},
        {convention for each in all_columns for convention in each.hints()},
    )
    return next(filter(None, (source & CONVENTIONS[own.option] for source in sources)), set())


def _check_rows(table: Table) -> None:
    if check := table.layout.check:
        for row in table:
            try:
                check(row)
            except Invalid as error:
                table.problems += error.problems


def _body(
    header: Header,
    columns: dict[int, Cells],
    progress: Callable[[int], None],
    bound: limits.Bound | None,
) -> tuple[Sequence[int], list[Problem], set[int]]:
    """The rows' numbers, their problems, and the places that hold values under no heading."""
    unheaded: set[int] = set()
    numbers = array("L")
    problems: list[Problem] = []
    rows = islice(header.grid.rows(), header.row, None)
    for first in count(header.row + 1, BATCH_ROWS):
        if not (batch := list(islice(rows, BATCH_ROWS))):
            break
        kept = dict(enumerate(batch, first))
        if not _is_regular(batch, header):
            kept = dict(_usable(kept, header, problems, unheaded))
        numbers.extend(kept)
        _check_size(len(numbers) + len(problems), header.width, bound)
        for place, cells in enumerate(zip(*kept.values(), strict=False)):
            if place in columns:
                columns[place].add(cells)
            elif place in header.unheaded and _filled(cells):
                unheaded.add(place)
        if (first + len(batch) - 1 - header.row) % PROGRESS_ROWS == 0:
            progress(len(numbers))
    progress(len(numbers))
    return numbers, problems, unheaded


def _check_size(rows: int, width: int, bound: limits.Bound | None) -> None:
    if bound and rows > bound.rows:
        raise Invalid.at("", bound.rule)
    if rows > limits.ROWS or rows * width > limits.CELLS:
        raise Invalid.at("file", f"has over {limits.ROWS:,} rows or {limits.CELLS:,} cells")


def _is_regular(rows: list[Sequence[Any]], header: Header) -> bool:
    """Every row is as wide as the header, and starts with a value."""
    starts = map(str.strip, map(str, map(itemgetter(0), rows)))
    if set(map(len, rows)) != {header.width} or not all(starts):
        return False
    # A legend fills one cell.
    return not header.layout.legend or (header.width > 1 and all(map(itemgetter(1), rows)))


def _usable(
    rows: dict[int, Sequence[Any]], header: Header, problems: list[Problem], unheaded: set[int]
) -> Iterator[tuple[int, Sequence[Any]]]:
    width = header.width
    for number, cells in rows.items():
        if isinstance(cells, Unreadable):
            problems.append(Problem("file", cells.cause, number))
            continue
        if _filled(cells[width:]):
            if not header.grid.sheet:
                cause = "has more cells than the header; is a separator inside a value unquoted?"
                problems.append(Problem("", cause, number))
                continue
            # In a workbook no separator can have slipped, so these are notes beside the table.
            unheaded.update(at for at in range(width, len(cells)) if _filled([cells[at]]))
        if _filled(cells[:width]) and not _is_legend(cells, header.layout):
            yield number, cells if len(cells) >= width else [*cells, *[""] * width]


def _is_legend(cells: Sequence[Any], layout: Layout) -> bool:
    if cells.count("") != len(cells) - 1:
        return False
    text = "".join(map(str, cells)).strip()
    return text == CODE_FENCE or bool(re.fullmatch(layout.legend, text))


def _filled(cells: Sequence[Any]) -> bool:
    return cells.count("") < len(cells) and any(map(str.strip, map(str, cells)))
