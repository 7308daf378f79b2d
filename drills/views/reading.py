"""A drill report's content on the screen."""

from collections.abc import Iterator

from django.utils.safestring import mark_safe

from dmp.reports.rules import Content, Section
from dmp.web.blocks import Block, Chart, Facts, Note, Table, Working
from dmp.web.layout import Drawn, Headline, Headlines


def headlines_of(content: Content) -> Headlines:
    return Headlines(*(Headline(e.label, e.value, e.beneath) for e in content.headlines))


def section_blocks(section: Section) -> Iterator[Block]:
    if not section.rows:
        yield Working(section.lines, section.title, open=True)
        return
    if section.head:
        cells = ([_lines(cell) for cell in row] for row in section.rows)
        yield Table(section.title, (dict(zip(section.head, row, strict=True)) for row in cells))
    else:
        # Its labels hold firms' codes, which are no keys for JSON.
        yield Drawn(Facts({row[0]: row[1] for row in section.rows}, section.title))
    if section.svg:
        # From our own charts, which escape every label.
        yield Chart("", mark_safe(section.svg))
    if section.lines:
        yield Note(" ".join(section.lines))


def _lines(cell: str) -> str | list[str]:
    return cell.splitlines() if "\n" in cell else cell
