"""Finds a disclosure's cells by their reference numbers, along a row or down a column."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from dmp.core.errors import Invalid, Problem
from dmp.tables.layout import plain
from drills.rules.disclosures.spellings import (
    Unit,
    figure_of,
    heading_of,
    period_end,
    reference_in,
    text_of,
    unit_in,
    unit_of,
)
from drills.rules.disclosures.template import KINDS

Rows = Sequence[Sequence[Any]]
# The headings that say whose figure a cell is.
LABELS = ("date", "level", "name", "ccp", "currency", "unit")


@dataclass(frozen=True)
class Cell:
    """One item's cell, with all that the sheet says about it."""

    reference: str
    content: Any
    sheet: str
    row: int
    # By one of `LABELS`.
    labels: Mapping[str, str]
    # Its description, and the texts of its heading.
    texts: Sequence[str]

    def problem(self, cause: str) -> Problem:
        return Problem(", ".join(filter(None, (self.sheet, self.reference))), cause, self.row)

    def refuse(self, cause: str) -> Invalid:
        return Invalid([self.problem(cause)])


@dataclass
class Header:
    references: dict[int, str]
    headings: dict[str, int] = field(default_factory=dict)
    texts: dict[int, list[str]] = field(default_factory=dict)
    width: int = 0

    def add(self, row: Sequence[Any]) -> None:
        """A header may go on over several rows, with descriptions or units."""
        self.width = max(self.width, len(row))
        for at, cell in enumerate(row):
            if at in self.references:
                self.texts.setdefault(at, []).append(text_of(cell))
            elif heading := heading_of(cell):
                self.headings.setdefault(heading, at)

    def said_in(self, row: Sequence[Any]) -> dict[str, str]:
        said = {key: text_of(_at(row, at)) for key, at in self.headings.items()}
        return {key: text for key, text in said.items() if text}


def _at(row: Sequence[Any], place: int) -> Any:
    return row[place] if place < len(row) else ""


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != "" and text_of(cell)]


def cells_in(rows: Rows, sheet: str, *, is_text: bool) -> list[Cell]:
    return list(_along_rows(rows, sheet, is_text)) or list(_down_a_column(rows, sheet))


def notes_in(rows: Rows) -> Iterator[str]:
    """Titles and footnotes: what stands alone in its row, or beside a label such as `Unit`."""
    for cells in map(_filled, rows):
        if len(cells) == 1 or (len(cells) == 2 and heading_of(cells[0]) in ("currency", "unit")):
            yield text_of(cells[-1])


def _references_in(row: Sequence[Any]) -> dict[int, str]:
    """Those of a header. A guide's row has one reference, and much else."""
    found = {at: reference for at, cell in enumerate(row) if (reference := reference_in(cell))}
    if not found:
        return {}
    others = _filled([cell for at, cell in enumerate(row) if at not in found])
    headings = [each for each in map(heading_of, others) if each]
    is_header = len(found) > 1 or any(each in LABELS for each in headings)
    if not is_header or 2 * len(found) < len(others) - len(headings):
        return {}
    return {} if len(found) < 3 and any(map(figure_of, others)) else found


def _along_rows(rows: Rows, sheet: str, is_text: bool) -> Iterator[Cell]:
    header: Header | None = None
    above: dict[str, str] | None = None
    for number, row in enumerate(rows, start=1):
        if references := _references_in(row):
            header, above = Header(references), None
            header.add(row)
            if number > 1 and not any(map(figure_of, _filled(rows[number - 2]))):
                header.add(rows[number - 2] if len(_filled(rows[number - 2])) > 1 else ())
        elif header and len(_filled(row)) > 1:
            wanted = {at: own for at, own in header.references.items() if own in KINDS}
            said = header.said_in(row)
            if above is None and not any(figure_of(_at(row, at)) for at in header.references):
                if not said or any(map(heading_of, said.values())):
                    header.add(row)
                continue
            if wanted and is_text and _filled(row[header.width :]):
                cause = "has more cells than the header; is a separator inside a value unquoted?"
                raise Invalid([Problem(sheet, cause, number)])
            above = _labels(said, above or {})
            for at, reference in wanted.items():
                texts = [said.get("description", ""), *header.texts[at]]
                yield Cell(reference, _at(row, at), sheet, number, above, texts)


def _labels(said: Mapping[str, str], above: Mapping[str, str]) -> dict[str, str]:
    """A row that names nobody goes on with the row above, as under a merged cell."""
    own = {key: text for key, text in said.items() if key in LABELS}
    if any(plain(text) in ("total", "sum") for text in own.values()):
        return {**above, "level": "CCP", "name": "Total"}
    if "name" in own or own.get("level", above.get("level")) != above.get("level"):
        return {key: above[key] for key in ("date", "ccp") if key in above} | own
    return {**above, **own}


def _down_a_column(rows: Rows, sheet: str) -> Iterator[Cell]:
    """Beside the references stands one column of values, or one for each fund or quarter."""
    found = {
        (number, at): reference
        for number, row in enumerate(rows)
        for at, cell in enumerate(row)
        if (reference := reference_in(cell))
    }
    places = Counter(at for (_, at), reference in found.items() if reference in KINDS)
    if not places:
        return
    [(place, _)] = places.most_common(1)
    items = {number: own for (number, at), own in found.items() if at == place}
    titles, labelled = _above(rows[: min(items)])
    items = _with_further_rows(rows, items, place)
    headings = {at: heading_of(title) for at, title in enumerate(titles)}
    values = [
        at
        for at in range(max(map(len, rows)))
        if (headings.get(at) == "value" or (at > place and not headings.get(at)))
        and any(figure_of(_at(rows[number], at)) for number in items)
    ]
    above: dict[str, str] = {}
    for number, reference in items.items():
        row = [text_of(cell) for cell in rows[number]]
        said = {key: text for at, key in headings.items() if (text := _at(row, at))}
        above = _labels(said, {key: text for key, text in above.items() if key != "unit"})
        texts = [text for at, text in enumerate(row) if at not in values]
        texts = sorted({*texts} - {*above.values()} - {""}, key=lambda text: (len(text), text))
        for at in values:
            title = text_of(_at(titles, at))
            own = _of_column(title, labelled, at, len(values)) | above
            yield Cell(reference, _at(rows[number], at), sheet, number + 1, own, [*texts, title])


def _with_further_rows(rows: Rows, items: Mapping[int, str], place: int) -> dict[int, str]:
    """The wanted items. One with several rows may give its reference only in the first."""
    found: dict[int, str] = {}
    for number, row in enumerate(rows):
        goes_on = number - 1 in found and len(_filled(row)) > 1 and not _filled(row[: place + 1])
        if (reference := found[number - 1] if goes_on else items.get(number, "")) in KINDS:
            found[number] = reference
    return found


def _above(rows: Rows) -> tuple[Sequence[Any], dict[str, Sequence[Any]]]:
    """The row of titles, and by label the rows such as `Currency, EUR, USD`."""
    titles: Sequence[Any] = ()
    labelled: dict[str, Sequence[Any]] = {}
    for row in rows:
        if len(cells := _filled(row)) < 2:
            continue
        first, *others = map(heading_of, cells)
        if first in LABELS and not {"value", "other", "description"} & {*others}:
            labelled[first] = ["" if cell is cells[0] else cell for cell in row]
        elif not titles or first:
            titles = row
        else:
            titles = [own or old for own, old in zip_longest(row, titles, fillvalue="")]
    return titles, labelled


def _of_column(
    title: str, labelled: Mapping[str, Sequence[Any]], at: int, columns: int
) -> dict[str, str]:
    labels = {}
    if title and not heading_of(title) and unit_of(title) is None:
        labels["name"] = title.rpartition("(")[0].strip() if unit_in(title) != Unit() else ""
        labels["name"] = labels["name"] or title
        with suppress(ValueError):
            if day := period_end(title):
                labels = {"date": day.isoformat()}
    for key, row in labelled.items():
        stated = _filled(row)
        for_all = stated[0] if len(stated) == 1 and (key != "name" or columns == 1) else ""
        if text := text_of(_at(row, at)) or text_of(for_all):
            labels[key] = text
    return labels
