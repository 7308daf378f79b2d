import re
from codecs import BOM_UTF8
from dataclasses import replace

from auctions.models import (
    Auction,
    BondSheet,
    ClientAgreement,
    HedgeInstrument,
    LiquiditySurvey,
    OptIn,
)
from auctions.rules.document import Line
from auctions.services.direct_clients import check_agreement
from dmp.cases.listings import Positions, swap_listing
from dmp.cases.swap_layouts import SWAP_LAYOUTS
from dmp.cases.swap_rows import SwapRows
from dmp.core import limits
from dmp.core.errors import Invalid, Problem
from dmp.files.kinds import FileKind, Load, file_kind, file_kinds, find
from dmp.members.imports import ACCOUNT, GROUP, MEMBER, by_code
from dmp.tables.headers import MissingHeader
from dmp.tables.layout import Column, Layout, Row, Table, Type, optional
from dmp.tables.reader import read_table

INSTRUMENT = Column("instrument", example="FIDX 20270319", longest=140)
NAMED_HEADINGS = 10
UNITS = ("unit", "quantity", "qty", "lots", "number of units")


def _check_line(row: Row) -> None:
    if row["ask"] is not None and row["units"] is None and not row.get("all_or_nothing"):
        raise row.refuse("units", "is required on a two-way line")


BIDS = Layout(
    [
        optional("units", Type.INTEGER, "5", minimum=1, aliases=UNITS),
        Column("bid", Type.DECIMAL, "-1250.00", aliases=("bid price",)),
        optional("ask", Type.DECIMAL, "-1150.00", aliases=("ask price", "offer", "offer price")),
        optional("all_or_nothing", Type.BOOLEAN, default=False, only_if_present=True),
    ],
    check=_check_line,
)
file_kinds.add("bids", FileKind("bids", "A ladder of prices.", [BIDS], None))


def ladder_columns(auction: Auction) -> list[str]:
    return auction.mechanism.columns


def read_ladder(content: bytes, columns: list[str], decimal: str = "") -> list[Line]:
    """For programs written against 0.1.0."""
    return [Line(**row) for row in ladder_table(content, columns, decimal)]


def ladder_table(content: bytes, columns: list[str], decimal: str = "") -> Table:
    """Cells that were copied without their header are taken to be the columns given."""
    try:
        return _table(content, decimal)
    except MissingHeader as error:
        cells = content.removeprefix(BOM_UTF8)
        first_row = cells.lstrip().partition(b"\n")[0]
        if b"\0" in cells or not re.search(rb"\d", first_row):
            cause = f"is no column of this bid, which has {', '.join(columns)}"
            unknown = (Problem(heading[:60], cause) for heading in error.unknown[:NAMED_HEADINGS])
            raise MissingHeader([*error.problems, *unknown]) from None
    try:
        return _table(_header(first_row, columns) + cells, decimal)
    except Invalid as error:
        # Rows are counted as they were pasted, without the header that was added.
        own = (replace(each, row=each.row and each.row - 1) for each in error.problems)
        raise Invalid(own) from None


def _table(content: bytes, decimal: str) -> Table:
    return read_table(content, [BIDS], decimal=decimal, bound=limits.BID).checked()


def _header(first_row: bytes, columns: list[str]) -> bytes:
    if b"\t" in first_row:
        separator = "\t"
    elif b";" in first_row or len(columns) == 1:
        separator = ";"
    else:
        separator = ","
    return separator.join([*columns, "\n"]).encode()


@file_kind(
    "standard_swaps",
    *(replace(each, columns=each.columns[len(ACCOUNT) :]) for each in SWAP_LAYOUTS),
)
def standard_swaps(load: Load) -> None:
    """Swaps that nobody holds yet, one lot each, to be named as preferred hedging instruments."""
    positions, rows = Positions(load), SwapRows(load)

    def read(row: Row) -> None:
        if swap := rows.ending_in(row):
            positions.list(row, swap_listing(swap, positions))

    positions.store(read)


@file_kind(
    "hedge_instruments",
    [
        INSTRUMENT,
        optional("lot_size", Type.INTEGER, "1", minimum=1, default=1),
        Column("cost", Type.DECIMAL, "12.50", minimum=0),
    ],
)
def hedge_instruments(load: Load) -> None:
    """Each group's preferred instruments, with the cost of trading one lot."""
    known = by_code(load.book.instruments.filter(code__in=load.table.columns["instrument"]))

    def save(row: Row) -> None:
        key = {"instrument": find(row, "instrument", known)}
        load.save(row, HedgeInstrument, key, lot_size=row["lot_size"], cost=row["cost"])

    load.each(save)


@file_kind(
    "liquidity_surveys", [MEMBER, INSTRUMENT, Column("lots", Type.INTEGER, "500", minimum=0)]
)
def liquidity_surveys(load: Load) -> None:
    """How many lots of a preferred instrument each firm could trade in a default."""
    firms = by_code(load.book.members.all())
    hedges = {
        str(each): each for each in HedgeInstrument.objects.filter(instrument__book=load.book)
    }

    def save(row: Row) -> None:
        key = {"firm": find(row, "member", firms), "hedge": find(row, "instrument", hedges)}
        load.save(row, LiquiditySurvey, key, lots=row["lots"], answered_on=load.book.today())

    load.each(save)


@file_kind("hedging_opt_ins", [MEMBER, GROUP, Column("agreement", Type.TEXT, "Agreement 2026/3")])
def hedging_opt_ins(load: Load) -> None:
    """Firms that have signed up for a group's hedging auctions."""
    firms = by_code(load.book.members.all())
    groups = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        key = {"firm": find(row, "member", firms), "group": find(row, "group", groups)}
        load.save(row, OptIn, key, agreement=row["agreement"])

    load.each(save)


@file_kind(
    "client_agreements",
    [
        Column("firm", example="WREN"),
        GROUP,
        Column("amount", Type.DECIMAL, "2000000.00", minimum=0),
    ],
    four_eyes=True,
)
def client_agreements(load: Load) -> None:
    """The amount in each direct client's participation agreement, in the fund's currency."""
    firms = by_code(load.book.members.all())
    groups = by_code(load.book.groups.all())

    def save(row: Row) -> None:
        firm = find(row, "firm", firms)
        check_agreement(firm, row["amount"])
        key = {"firm": firm, "group": find(row, "group", groups)}
        load.save(row, ClientAgreement, key, amount=row["amount"])

    load.each(save)


@file_kind(
    "bond_sheets",
    [
        MEMBER,
        Column("cluster", example="EUR core government"),
        optional("takes_gc_pooling", Type.BOOLEAN, "yes", default=True),
    ],
)
def bond_sheets(load: Load) -> None:
    """Bond trading sheets. A GC Pooling collateral taker must bid in the clusters that it lists."""
    firms = by_code(load.book.members.all())

    def save(row: Row) -> None:
        key = {"member": find(row, "member", firms), "cluster": row["cluster"]}
        load.save(row, BondSheet, key, takes_gc_pooling=row["takes_gc_pooling"])

    load.each(save)
