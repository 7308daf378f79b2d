"""From a disclosure's file to its figures, each with whose it is, its date and its currency."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from functools import reduce
from itertools import islice

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.tables.cells import CONTROL, ERROR
from dmp.tables.delimited import Unreadable, too_many_columns
from dmp.tables.grids import Grid, files_in, grids, unwrapped
from dmp.tables.layout import plain
from drills.rules.disclosures import spellings
from drills.rules.disclosures.sheets import Cell, Rows, cells_in, notes_in
from drills.rules.disclosures.spellings import Figure, Unit
from drills.rules.disclosures.template import CONTRIBUTIONS, ESSENTIAL, KINDS, Kind

BOUND = limits.Bound(
    rows=50_000,
    json_bytes=limits.MEGABYTE,
    file_bytes=30 * limits.MEGABYTE,
    rule="A disclosure is far smaller.",
)
MOST_CELLS = 1_000_000
# The cells under the references that are read.
MOST_FIGURES = 50_000
LONGEST_NAME = 120
# On a sheet of notes, only a sentence about all the figures gives their scale.
ABOUT_ALL = re.compile(r"(all )?(\w+ )?(figures|amounts|values)( are)?( \w+)? in ", re.IGNORECASE)
EQUIVALENT = re.compile(r"\W*\b(equiv\w*|eq|eqv)\b\W*", re.IGNORECASE)
TOTAL = re.compile(r"(.*[\W_])?(all|total)(\W*(clearing )?(services|funds|segments))?\W*", re.I)


class Level(Enum):
    CCP = auto()
    FUND = auto()
    SERVICE = auto()


@dataclass(frozen=True)
class Entry:
    cell: Cell
    level: Level
    name: str
    date: date | None
    currency: str
    # Such as peak, or house.
    row: str
    # None for prose.
    value: Decimal | None

    @property
    def reference(self) -> str:
        return self.cell.reference

    @property
    def quarter(self) -> str:
        return spellings.quarter_of(self.date) if self.date else ""


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: list[Cell]
    notes: list[str]


def entries_in(data: bytes, options: Mapping[str, str], remarks: list[str]) -> list[Entry]:
    sheets = list(_sheets(data, remarks))
    if sum(len(each.cells) for each in sheets) > MOST_FIGURES:
        raise Invalid.at("file", f"has over {MOST_FIGURES:,} figures. {BOUND.rule}")
    figures = {
        id(cell): spellings.figure_of(cell.content, counts=KINDS[cell.reference] is Kind.COUNT)
        for sheet in sheets
        for cell in sheet.cells
    }
    with_figures = [each for each in sheets if any(figures[id(cell)] for cell in each.cells)]
    marks = {options["decimal"]} if options.get("decimal") else _marks(figures.values())
    general = [note for each in sheets for note in each.notes if ABOUT_ALL.match(note)]
    entries = []
    for sheet in with_figures:
        own = _unit_of(sheet.notes, sheet.name)
        unit = own if own.scale else own.over(_unit_of(general, "file"))
        if unit.scale:
            where = f" in {sheet.name}" if sheet.name else ""
            remarks.append(f"Amounts{where} are multiplied by {unit.scale:,}, as a note says.")
        for cell in sheet.cells:
            if not (figure := figures[id(cell)]) and spellings.says_nothing(cell.content):
                continue
            try:
                entries.append(_entry(cell, figure, unit, marks, options.get("dates", "")))
            except ValueError as error:
                if cell.reference in ESSENTIAL:
                    raise cell.refuse(str(error)) from None
                remarks.append(f"Left out: {cell.problem(str(error))}.")
    return entries


def _sheets(data: bytes, remarks: list[str]) -> Iterator[Sheet]:
    files, cells_left = files_in(data, BOUND), MOST_CELLS
    for name, content in files.items():
        try:
            found = grids(content, BOUND)
        except Invalid as error:
            if len(files) == 1 or re.search(r"\.(csv|xls.?|ods)$", name, re.IGNORECASE):
                raise Invalid(replace(p, field=name or p.field) for p in error.problems) from None
            remarks.append(f"{name} is no table, and was not read.")
            continue
        is_workbook = any(grid.sheet for grid in found)
        hidden = {s for grid in found for s in grid.other_sheets if s.endswith(" (hidden)")}
        remarks += [f"Sheet {each} was not read." for each in sorted(hidden)]
        # A text file has one grid for each separator that it may have.
        for choices in ([grid] for grid in found) if is_workbook else [found]:
            title = " ".join(filter(None, (name, choices[0].sheet)))
            rows = _rows(max([*choices, *unwrapped(choices)], key=_fit), cells_left)
            cells_left -= sum(map(len, rows))
            yield _sheet(title, rows, is_text=not is_workbook)


def _rows(grid: Grid, cells_left: int) -> Rows:
    rows = []
    for number, row in enumerate(grid.rows(), start=1):
        if number > BOUND.rows:
            raise Invalid.at("file", f"has a table of over {BOUND.rows:,} rows. {BOUND.rule}")
        if (cells_left := cells_left - len(row)) < 0:
            raise Invalid.at("file", f"has over {MOST_CELLS:,} cells. {BOUND.rule}")
        if any(row[limits.COLUMNS :]):
            raise too_many_columns(number)
        rows.append(row)
    return rows


def _fit(grid: Grid) -> int:
    """The right separator leaves the most headings and references standing alone."""
    rows = (row[: limits.COLUMNS] for row in islice(grid.rows(), 30))
    cells = (cell for row in rows if len(row) > 1 for cell in row)
    return sum(bool(spellings.heading_of(each) or spellings.reference_in(each)) for each in cells)


def _sheet(name: str, rows: Rows, *, is_text: bool) -> Sheet:
    cells = cells_in(rows, name, is_text=is_text)
    for number, row in enumerate(rows if cells else (), start=1):
        if isinstance(row, Unreadable):
            raise Invalid([Problem(name or "file", row.cause, number)])
    if any(cell.reference in CONTRIBUTIONS for cell in cells):
        # A sheet for each fund may name its fund nowhere else.
        cells = [replace(cell, labels={"ccp": name, **cell.labels}) for cell in cells]
    prose = (cell for row in rows for cell in row if isinstance(cell, str) and cell)
    return Sheet(name, cells, [*notes_in(rows), *filter(ABOUT_ALL.match, prose)])


def _unit_of(notes: Sequence[str], where: str) -> Unit:
    units = [spellings.unit_in(note) for note in notes]
    scales = {each.scale for each in units} - {0}
    currencies = {each.currency for each in units} - {""}
    if len(scales) > 1:
        both = " and ".join(f"{each:,}" for each in sorted(scales))
        raise Invalid.at(where or "file", f"has notes that give units of {both}; keep one")
    return Unit(currencies.pop() if len(currencies) == 1 else "", max(scales, default=0))


def _marks(figures: Collection[Figure | None]) -> set[str]:
    """The decimal marks that the file's own figures prove."""
    proven = (each.readings for each in figures if each and len(each.readings) == 1)
    return {mark for readings in proven for mark in readings} - {""}


def _entry(cell: Cell, figure: Figure | None, around: Unit, marks: set[str], order: str) -> Entry:
    """Raises ValueError."""
    labels = cell.labels
    name = CONTROL.sub("", labels.get("name") or labels.get("ccp", ""))[:LONGEST_NAME]
    row = next(filter(None, map(spellings.row_named, cell.texts)), "")
    day = spellings.period_end(labels.get("date", ""), order)
    if figure is None:
        _check_is_prose(spellings.text_of(cell.content))
        return Entry(cell, _level(labels, name), name, day, "", row, None)
    unit = _stated_unit(cell, figure).over(around)
    value = _value(cell, figure, unit, marks)
    return Entry(cell, _level(labels, name), name, day, unit.currency, row, value)


def _check_is_prose(text: str) -> None:
    """A slip in a figure must not read as if nothing were disclosed."""
    if ERROR.fullmatch(text):
        raise ValueError(f"holds a spreadsheet's {text}; mend the cell, and save the file again")
    if 2 * sum(map(str.isdigit, text)) > len(text):
        raise ValueError(f"{text[:60]!r} is not a number")


def _level(labels: Mapping[str, str], name: str) -> Level:
    stated = plain(labels.get("level", ""))
    if stated.startswith("ccp") or TOTAL.fullmatch(name) or not name:
        return Level.CCP
    return Level.FUND if "fund" in stated else Level.SERVICE


def _stated_unit(cell: Cell, figure: Figure) -> Unit:
    """The cell's own word counts first, then its row's, then its heading's."""
    if KINDS[cell.reference] is not Kind.AMOUNT:
        return Unit()
    units = [figure.unit]
    for key in ("unit", "currency"):
        if spellings.says_nothing(text := cell.labels.get(key, "")):
            continue
        if key == "unit" and re.fullmatch(r"1([,. ]?000)*|units?|ones", text, re.IGNORECASE):
            units.append(Unit(scale=int(re.sub(r"\D", "", text) or 1)))
        elif (unit := spellings.unit_of(EQUIVALENT.sub("", text))) is None:
            raise ValueError(f"{text[:60]!r} is not a {key}, such as EUR or EUR millions")
        else:
            units.append(unit)
    return reduce(Unit.over, [*units, *map(spellings.unit_in, cell.texts)])


def _value(cell: Cell, figure: Figure, unit: Unit, marks: set[str]) -> Decimal:
    kind, text = KINDS[cell.reference], spellings.text_of(cell.content)
    readings = {n for mark, n in figure.readings.items() if mark in marks}
    readings = readings or {*figure.readings.values()}
    if kind is Kind.SHARE:
        readings = {n for n in readings if n <= 100} or readings
    if len(readings) > 1:
        both = " or ".join(f"{each:f}" for each in sorted(readings))
        raise ValueError(f"{text!r} is ambiguous: {both}; set the decimal option to . or ,")
    if (number := readings.pop()) < 0:
        raise ValueError(f"{text} is below 0")
    if kind is Kind.SHARE:
        # No five largest members hold 1% or less, so a small bare number is a fraction.
        return number / 100 if figure.in_percent or number > 1 else number
    if figure.in_percent:
        raise ValueError(f"{text} is a percentage, where the template has a plain figure")
    if (number := number * (unit.scale or 1)) >= limits.LARGEST_WHOLE:
        raise ValueError("has more than 16 digits")
    return number
