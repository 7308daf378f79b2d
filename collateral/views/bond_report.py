"""The daily report per bond, as a page and as files for members' own systems."""

import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from xml.etree import ElementTree

from django.http import HttpResponse

from collateral.models import BondReport, BondReportLine
from collateral.services.bond_reports import COLUMNS
from dmp.core.errors import Invalid, Refused
from dmp.core.money import to_decimal
from dmp.core.words import counted
from dmp.rulebooks import catalogue
from dmp.tables.writer import as_json, write_csv
from dmp.web.blocks import Block, Buttons, Facts, Note, Table
from dmp.web.doors import ANYONE, Door, Download, Page
from dmp.web.exports import attachment
from dmp.web.values import Link, Percent, text

FIELDS = [*COLUMNS, "eligible"]
LARGE_LINES = 10_000
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _asked_day(door: Door) -> date | None:
    try:
        return date.fromisoformat(asked) if (asked := door.request.GET.get("date")) else None
    except ValueError:
        raise Invalid.at("date", "Write it like 2026-03-02.") from None


def _report(door: Door) -> BondReport | None:
    reports = door.book.bond_reports
    return (reports.filter(date=day) if (day := _asked_day(door)) else reports).first()


def _none_stored(door: Door) -> str:
    if day := _asked_day(door):
        return f"There is no bond report of {text(day)}."
    return "There is no bond report yet. Each business evening's valuation makes one."


def _percent(share: Decimal | None) -> Percent | None:
    return None if share is None else Percent(share)


def _price_remarks(line: BondReportLine) -> list[str]:
    return [
        f"Not eligible: {line.reasons}" if line.reasons else "",
        "A model price" if line.is_model_price else "",
    ]


class DailyBondReport(Page):
    """The latest day's report, or that of `?date=2026-03-02`."""

    route = "books/<book>/collateral/bonds/"
    heading = "Daily bond report"
    who = ANYONE

    def blocks(self) -> Iterator[Block]:
        if report := _report(self):
            yield from self._of(report)
        else:
            yield Note(_none_stored(self))
        url = self.url(book=self.book)
        yield Table(
            "Days",
            self.book.bond_reports.all(),
            {"Date": lambda each: Link(each.date, f"{url}?date={each.date}"), "Made": "made_at"},
        )

    def _of(self, report: BondReport) -> Iterator[Block]:
        rulebook = catalogue.edition(self.book, report.rulebook).name
        yield Facts({"Date": report.date, "Rulebook": rulebook, "Made": report.made_at})
        yield Note(
            f"These are the haircuts for margin, against {self.book.currency}. Your own issues, "
            "close links and limits are judged on your firm's Collateral page."
        )
        if report.left_out:
            bonds = counted(report.left_out, "bond")
            yield Note(f"Left out for want of a price or of usable terms: {bonds}.")
        files = map(self.button, (BondReportCsv, BondReportXml))
        yield Buttons(*(each.asking(date=report.date) for each in files if each))
        yield Table(
            "Bonds",
            report.lines.all(),
            {
                "ISIN": "isin",
                "Issuer": "issuer",
                "Maturity": "maturity",
                "Haircut": lambda line: _percent(line.haircut),
                "Clean price": "clean_price",
                "price_age|Price age, days": "price_age",
                "Yield": lambda line: Percent(line.bond_yield),
                "Modified duration": lambda line: to_decimal(line.modified_duration, 4),
                "Yield shift": lambda line: _percent(line.yield_shift),
                "Age factor": "age_factor",
                "Currency haircut": lambda line: _percent(line.currency_haircut),
                "Remarks": _price_remarks,
            },
            search=["isin", "issuer"],
            empty="No bond had a price.",
        )


class _ReportFile(Download):
    who = ANYONE

    def report(self) -> BondReport:
        if (report := _report(self)) is None:
            raise Refused(_none_stored(self))
        return report

    def is_large(self) -> bool:
        return self.report().lines.count() > LARGE_LINES


def _cells(line: BondReportLine) -> Iterator[object]:
    for name in FIELDS:
        value = getattr(line, name)
        yield str(value).lower() if isinstance(value, bool) else value


class BondReportCsv(_ReportFile):
    """The latest day's, or that of `?date=2026-03-02`. Haircuts and yields are fractions."""

    route = "books/<book>/collateral/bonds/csv/"
    heading = "Download as CSV"

    def file(self) -> HttpResponse:
        report = self.report()
        rows = ([report.date, *_cells(line)] for line in report.lines.iterator(2000))
        return attachment(self.book, str(report), "csv", write_csv([["date", *FIELDS], *rows]))


class BondReportXml(_ReportFile):
    """The latest day's, or that of `?date=2026-03-02`. Haircuts and yields are fractions."""

    route = "books/<book>/collateral/bonds/xml/"
    heading = "Download as XML"

    def file(self) -> HttpResponse:
        report = self.report()
        root = ElementTree.Element(
            "bond_report",
            date=report.date.isoformat(),
            rulebook=report.rulebook,
            currency=self.book.currency,
            made_at=report.made_at.isoformat(),
            drill=str(self.book.is_drill).lower(),
        )
        for line in report.lines.iterator(2000):
            bond = ElementTree.SubElement(root, "bond")
            for name, value in zip(FIELDS, _cells(line), strict=True):
                if value not in (None, ""):
                    written = NOT_XML.sub("\ufffd", str(as_json(value)))
                    ElementTree.SubElement(bond, name).text = written
        ElementTree.indent(root)
        content = ElementTree.tostring(root, "utf-8", xml_declaration=True)
        return attachment(self.book, str(report), "xml", content)
