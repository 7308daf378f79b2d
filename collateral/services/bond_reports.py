"""The daily report on every priced bond. It says nothing of who holds what."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from decimal import Decimal

from django.db.models import Exists, OuterRef

from collateral.models import BondReport, BondReportLine, SecurityPrice
from collateral.rules.bond_report import BondLine, bond_lines
from collateral.rules.document import Holding as Entry
from collateral.services.bonds import bond_facts
from collateral.services.valuing import PoolValuer
from dmp.core.documents import parse
from dmp.core.errors import Invalid
from dmp.core.money import number_text
from dmp.store.staging import Staged

COLUMNS = [field.name for field in fields(BondLine)]


def lines_of(valuer: PoolValuer) -> list[BondLine]:
    return list(bond_lines(valuer.pool(list(_priced_bonds(valuer)), None), valuer.rules))


def _priced_bonds(valuer: PoolValuer) -> Iterator[Entry]:
    book, on = valuer.book, valuer.on
    prices = SecurityPrice.objects.filter(security=OuterRef("pk"), date__lte=on)
    priced = book.securities.filter(Exists(prices), maturity__gt=on)
    for isin, facts in bond_facts(book, priced, on, valuer.rules).items():
        # A bond with impossible terms counts as left out, and does not stop the day's valuation.
        with suppress(Invalid):
            bond = parse(Entry, {"id": isin, "nominal": 0, **facts})
            if not any(bond.problems(on)):
                yield bond


def keep(valuer: PoolValuer, lines: list[BondLine], staged: Staged) -> None:
    """In place of any earlier report of that day."""
    book, on = valuer.book, valuer.on
    [id] = staged.new_ids(BondReport, 1)
    report = BondReport(
        id=id,
        book=book,
        date=on,
        rulebook=valuer.rulebook,
        made_at=book.now(),
        left_out=book.securities.filter(maturity__gt=on).count() - len(lines),
    )
    rows = ([_stored(getattr(line, name)) for name in COLUMNS] for line in lines)
    staged.insert(BondReportLine, COLUMNS, rows, shared={"report_id": id})
    staged.first(book.bond_reports.filter(date=on).delete)
    staged.first(lambda: report.save(force_insert=True))


def _stored(value: object) -> object:
    return number_text(value) if isinstance(value, Decimal) else value
