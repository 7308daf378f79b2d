"""Finding the header row, and which of its cells is which column."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.tables.grids import Grid, Unreadable, too_many_columns, unwrapped
from dmp.tables.layout import Column, Layout, Type, optional, plain

TITLE_ROWS = 50
QUOTED_ROWS = 5
# Only a currency may follow a heading: "(thousands)" would change what the numbers mean.
IN_A_CURRENCY = re.compile(
    r"(?<=[^\W_])[\s_(\[]+(in )?(EUR|USD|GBP|CHF|JPY|DKK|NOK|SEK|PLN)[)\]]?\s*$", re.IGNORECASE
)


class MissingHeader(Invalid):
    """No row of the file names the columns that it needs."""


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
    currencies: dict[str, str] = field(default_factory=dict)

    def passed_over(self) -> Iterator[str]:
        if self.grid.other_sheets:
            yield f"Sheets not read: {', '.join(self.grid.other_sheets)}."
        above = enumerate(islice(self.grid.rows(), self.row - 1), 1)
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
        _match(grid, layout, number, cells)
        for grid in grids
        for number, cells in _first_rows(grid)
        for layout in layouts
    ]
    if not candidates:
        broken = any(isinstance(next(grid.rows(), ()), Unreadable) for grid in grids)
        raise Invalid.at("file", Unreadable.cause if broken else "is empty")
    best = max(candidates, key=lambda header: (header.fit, header.is_split))
    if best.missing or not best.places:
        expected = ", ".join(column.name for column in best.layout.columns if column.required)
        cause = f"this column is missing; the header row needs {expected}"
        raise MissingHeader(Problem(name, cause) for name in best.missing or ["file"])
    if len(alike := {each.grid.sheet for each in candidates if each.fit == best.fit}) > 1:
        names = " and ".join(sorted(alike))
        raise Invalid.at("file", f"has this table on the sheets {names}; keep only one of them")
    if best.repeated:
        raise Invalid(Problem(name, "appears more than once", best.row) for name in best.repeated)
    return best


def _first_rows(grid: Grid) -> Iterator[tuple[int, Sequence[Any]]]:
    # A wrong separator may trip over every quotation mark that the right one reads well.
    first = islice(enumerate(grid.rows(), 1), 100 * TITLE_ROWS)
    return islice(((n, row) for n, row in first if any(map(plain, row[:50]))), TITLE_ROWS)


def _match(grid: Grid, layout: Layout, number: int, cells: Sequence[Any]) -> Header:
    if any(map(plain, set(cells[limits.COLUMNS :]))):
        raise too_many_columns(number)
    seen: dict[str, list[int]] = defaultdict(list)
    for place, cell in enumerate(cells[: limits.COLUMNS]):
        if heading := plain(IN_A_CURRENCY.sub("", str(cell))):
            seen[heading].append(place)
    places, known = {}, set()
    for column in layout.columns:
        found = next((seen[name] for name in column.headings if name in seen), [])
        if len(found) > column.occurrence:
            places[column.name] = found[column.occurrence]
            known |= set(found)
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
    named = (IN_A_CURRENCY.search(str(cells[place])) for place in sorted(known))
    currencies = {each.string.strip(): each[2].upper() for each in named if each}
    return Header(
        grid,
        layout,
        number,
        width,
        places,
        wide,
        ignored,
        repeated,
        len(cells) > 1,
        unheaded,
        currencies,
    )
