"""A drill report's content on the screen."""

from collections.abc import Iterator

from django.utils.safestring import mark_safe

from dmp.reports.rules import Content, Section
from dmp.web.blocks import Block, Chart, Note, Table, Working
from dmp.web.layout import Headline, Headlines


def headlines_of(content: Content) -> Headlines:
    return Headlines(*(Headline(e.label, e.value, e.beneath) for e in content.headlines))


def section_blocks(section: Section) -> Iterator[Block]:
    if not section.rows:
        yield Working(section.lines, section.title, open=True)
        return
    head, cells = section.head or ["Item", "Detail"], (map(_lines, row) for row in section.rows)
    yield Table(section.title, (dict(zip(head, row, strict=True)) for row in cells))
    if section.svg:
        # From our own charts, which escape every label.
        yield Chart("", mark_safe(section.svg))
    if section.lines:
        yield Note(" ".join(section.lines))


def _lines(cell: str) -> str | list[str]:
    return cell.splitlines() if "\n" in cell else cell
