"""Blocks from dictionaries, as release 0.1.0 offered them. `valued` does the work."""

from collections.abc import Iterator

from collateral.rules.result import HoldingValue, LimitBreach, PoolValue, holdings_from_json
from collateral.views import valued as typed
from collateral.views.valued import COVERED as COVERED
from collateral.views.valued import GAPS_SHOWN as GAPS_SHOWN
from collateral.views.valued import SHORT as SHORT
from collateral.views.valued import amount as amount
from collateral.views.valued import gaps_note as gaps_note
from dmp.books.models import Book
from dmp.core.documents import Json
from dmp.members.models import Member
from dmp.web.blocks import Block, Table

# ISO 4217's code for no currency, where no amount is shown.
NO_CURRENCY = "XXX"


def remarks(valued: Json) -> list[str]:
    return typed.remarks(HoldingValue.from_json(valued, NO_CURRENCY)) if valued else []


def decided_by(valued: Json) -> str:
    return typed.decided_by(HoldingValue.from_json(valued, NO_CURRENCY)) if valued else ""


def left_out(valued: dict[str, Json]) -> int:
    return typed.left_out(holdings_from_json(valued, NO_CURRENCY))


def bonds_table(valued: dict[str, Json]) -> Table:
    return typed.bonds_table(holdings_from_json(valued, NO_CURRENCY))


def holdings_table(book: Book, valued: dict[str, Json]) -> Table:
    return typed.holdings_table(holdings_from_json(valued, book.currency))


def cover_table(firm: Member, valued: dict[str, Json]) -> Table:
    return typed.cover_table(firm, holdings_from_json(valued, firm.book.currency))


def breaches_table(book: Book, breaches: list[Json]) -> Table:
    return typed.breaches_table(LimitBreach.from_json(each, book.currency) for each in breaches)


def report_blocks(firm: Member, report: Json) -> Iterator[Block]:
    return typed.pool_blocks(firm, PoolValue.from_json(report, firm.book.currency))
