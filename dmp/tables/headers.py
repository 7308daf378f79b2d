"""Finding the header row, and which of its cells is which column."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from typing import Any

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.core.words import first_few
from dmp.tables.delimited import Unreadable, too_many_columns
from dmp.tables.grids import Grid, unwrapped
from dmp.tables.headings import Heading, read_heading
from dmp.tables.layout import Column, Layout, Type, optional, plain
from dmp.tables.released import IN_A_CURRENCY  # noqa: F401

TITLE_ROWS = 50
QUOTED_ROWS = 5
NAMED_HIDDEN = 20


class MissingHeader(Invalid):
    """No row of the file names the columns that it needs."""

    # In the row that came nearest, the headings that are no column's.
    unknown: Sequence[str] = ()


@dataclass(frozen=True)
class Header:
    grid: Grid
    layout: Layout
    row: int
    width: int
    places: dict[str, int]
    wide: list[Column]
    ignored: list[str]
    repeated: list[str]
    is_split: bool
    unheaded: frozenset[int] = frozenset()
    cells: Sequence[Any] = ()
    # How many rows it takes up.
    depth: int = 1

    def heading(self, name: str) -> Heading:
        return read_heading(self.cells[self.places[name]])

    @property
    def currencies(self) -> dict[str, str]:
        """By heading, the currency that it names."""
        named = (c.name for c in self.layout.columns if c.name in self.places)
        return {
            str(self.cells[self.places[name]]).strip(): heading.currency
            for name in named
            if (heading := self.heading(name)).currency
            and (heading.name == heading.whole or heading.whole not in self.layout.headings)
        }

    def unclear(self) -> Iterator[Problem]:
        """Figures under a heading such as "cash (thousands)" are neither read nor passed over."""
        qualified = {
            each.name: text for text in self.ignored if (each := read_heading(text)).unknown
        }
        for column in self.layout.columns:
            if column.type not in (Type.DECIMAL, Type.INTEGER):
                continue
            if column.name not in self.places:
                texts = [qualified[name] for name in column.headings if name in qualified]
            else:
                text = str(self.cells[self.places[column.name]])
                texts = [text] if column.in_subunits and "%" in text else []
            cause = f"may not be {column.name} as it is read; give it in full, under that heading"
            yield from (Problem(text, cause, self.row) for text in texts)

    def hidden(self, numbers: Sequence[int]) -> Iterator[str]:
        """`numbers` are those of the rows that were read."""
        rows = (
            [n for n in numbers if n - 1 in self.grid.hidden_rows] if self.grid.hidden_rows else []
        )
        columns = [name for name, at in self.places.items() if at in self.grid.hidden_columns]
        for noun, found in (("Row", list(map(str, rows))), ("Column", columns)):
            names = first_few(found, NAMED_HIDDEN)
            if len(found) == 1:
                yield f"{noun} {names} is hidden in the workbook, but was read."
            elif found:
                yield f"{noun}s {names} are hidden in the workbook, but were read."

    def passed_over(self) -> Iterator[str]:
        yield from self.grid.remarks
        if self.grid.other_sheets:
            yield f"Sheets not read: {', '.join(self.grid.other_sheets)}."
        above = enumerate(islice(self.grid.rows(), self.row - self.depth), 1)
        texts = {n: " ".join(" ".join(map(str, cells)).split()) for n, cells in above}
        filled = [(number, text) for number, text in texts.items() if text]
        for number, text in filled[:QUOTED_ROWS]:
            yield f'Row {number} is above the header, and was not read: "{text[:120]}".'
        if len(filled) > QUOTED_ROWS:
            yield f"Nor was anything else above the header, which is in row {self.row}."

    @property
    def missing(self) -> list[str]:
        names = [each.name for each in self.layout.columns if each.required]
        if self.layout.wide and not self.wide:
            names += list(self.layout.wide_example)[:1]
        return [name for name in names if name not in self.places]

    @property
    def fit(self) -> tuple[bool, int, int]:
        """Named columns outrank wide ones, whose headings can be nearly anything."""
        return not self.missing, len(self.places) - len(self.wide), -len(self.missing)


def find_header(grids: Sequence[Grid], layouts: Sequence[Layout]) -> Header:
    try:
        return _best_header(grids, layouts)
    except MissingHeader:
        with suppress(Invalid):
            return _best_header(unwrapped(grids), layouts)
        raise


def _best_header(grids: Sequence[Grid], layouts: Sequence[Layout]) -> Header:
    candidates = [
        header
        for grid in grids
        for (_, above), (number, cells) in pairwise(chain([(0, ())], _first_rows(grid)))
        for layout in layouts
        for header in _readings(grid, layout, number, cells, above)
    ]
    if not candidates:
        broken = any(isinstance(next(grid.rows(), ()), Unreadable) for grid in grids)
        raise Invalid.at("file", Unreadable.cause if broken else "is empty")
    best = max(candidates, key=lambda header: (header.fit, header.is_split, len(header.wide)))
    if best.places and (unclear := list(best.unclear())):
        raise (MissingHeader if best.missing else Invalid)(unclear)
    if best.missing or not best.places:
        expected = ", ".join(column.name for column in best.layout.columns if column.required)
        cause = f"this column is missing; the header row needs {expected}"
        error = MissingHeader(Problem(name, cause) for name in best.missing or ["file"])
        error.unknown = best.ignored
        raise error
    if len(alike := {each.grid.sheet for each in candidates if each.fit == best.fit}) > 1:
        names = " and ".join(sorted(alike))
        advice = "keep only one of them, or name one in the sheet option"
        raise Invalid.at("file", f"has this table on the sheets {names}; {advice}")
    if best.repeated:
        raise Invalid(Problem(name, "appears more than once", best.row) for name in best.repeated)
    return best


def _first_rows(grid: Grid) -> Iterator[tuple[int, Sequence[Any]]]:
    # A wrong separator may trip over every quotation mark that the right one reads well.
    first = islice(enumerate(grid.rows(), 1), 100 * TITLE_ROWS)
    return islice(((n, row) for n, row in first if any(map(plain, row[:50]))), TITLE_ROWS)


def _readings(
    grid: Grid, layout: Layout, number: int, cells: Sequence[Any], above: Sequence[Any]
) -> Iterator[Header]:
    yield _match(grid, layout, number, cells)
    if layout.stacked and (joined := layout.stacked(above, cells)):
        yield replace(_match(grid, layout, number, joined), depth=2)


def _give_to_second_block(layout: Layout, places: dict[str, int]) -> None:
    """Where a layout repeats a block of headings, one that only the second has is the second's."""
    seconds = {column.aliases: column.name for column in layout.columns if column.occurrence}
    twins = {
        c.name: seconds[c.aliases]
        for c in layout.columns
        if c.aliases in seconds and not c.occurrence
    }
    both = [(places[first], places[second]) for first, second in twins.items() if second in places]
    start = min((second for _, second in both), default=0)
    if both and max(first for first, _ in both) < start:
        for first, second in twins.items():
            if second not in places and places.get(first, 0) > start:
                places[second] = places.pop(first)


def _match(grid: Grid, layout: Layout, number: int, cells: Sequence[Any]) -> Header:
    if any(map(plain, set(cells[limits.COLUMNS :]))):
        raise too_many_columns(number)
    seen: dict[str, list[int]] = defaultdict(list)
    for place, cell in enumerate(cells[: limits.COLUMNS]):
        said = read_heading(cell)
        if said.whole:
            as_it_stands = said.unknown or said.whole in layout.headings
            seen[said.whole if as_it_stands else said.name].append(place)
    places, known = {}, set()
    for column in layout.columns:
        found = next((seen[name] for name in column.headings if name in seen), [])
        if len(found) > column.occurrence:
            places[column.name] = found[column.occurrence]
            known |= set(found)
    _give_to_second_block(layout, places)
    repeated = [str(cells[place]) for place in sorted(known - set(places.values()))]
    wide, ignored = [], []
    for place in sorted({place for found in seen.values() for place in found} - known):
        heading = str(cells[place]).strip()
        if not (name := layout.wide and layout.wide(heading)):
            ignored.append(heading)
        elif name in places:
            repeated.append(heading)
        else:
            places[name] = place
            wide.append(optional(name, Type.DECIMAL))
    width = max((place for found in seen.values() for place in found), default=-1) + 1
    unheaded = frozenset(range(width)).difference(*seen.values())
    is_split = len(cells) > 1
    return Header(
        grid, layout, number, width, places, wide, ignored, repeated, is_split, unheaded, cells
    )
