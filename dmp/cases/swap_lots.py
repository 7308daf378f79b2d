"""A whole book of new swaps, stored by column: row by row it takes twice as long."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from itertools import repeat
from operator import le
from typing import NamedTuple

from dmp.cases.listings import Listing, Positions, otc_listing, terms_json
from dmp.cases.models import Position, PositionTransfer
from dmp.cases.swap_layouts import ALL_TERMS, SWAP_FIGURES
from dmp.core.errors import Invalid
from dmp.market.models import Instrument
from dmp.members.models import Account
from dmp.tables.layout import Table


def _are_new_and_sound(table: Table, positions: Positions) -> bool:
    ids = set(table.column("internalTradeID"))
    return (
        not table.problems
        and len(ids) == len(table)
        and ids.isdisjoint(positions.stored)
        and all(map(le, table.column("effectiveDate"), table.column("terminationDate")))
    )


class Lot(NamedTuple):
    """Trades with the same holder, type and currency, by their places in the file."""

    account: Account
    listing: Listing
    places: list[int]


def _lots(table: Table, positions: Positions) -> Iterator[Lot]:
    alike = defaultdict(list)
    columns = map(table.column, ("member", "account", "tradeType", "currency"))
    for at, key in enumerate(zip(*columns, strict=True)):
        alike[key].append(at)
    for places in alike.values():
        first = table[places[0]]
        lot = Lot(positions.accounts.of(first), otc_listing(first, positions), places)
        positions.check_open(first, lot.account, lot.listing.group_id)
        yield lot


def _terms_at(table: Table, places: list[int]) -> Iterator[str]:
    """A book's trades share a few sets of conventions, so each set is written out once."""

    def values(names: list[str]) -> Iterator[tuple[object, ...]]:
        return zip(*(map(table.columns[name].__getitem__, places) for name in names), strict=True)

    figures = [name for name in SWAP_FIGURES if name in table.columns]
    others = [name for name in ALL_TERMS if name in table.columns and name not in figures]
    conventions = cache(lambda shared: terms_json(zip(others, shared, strict=True)))
    own = map(terms_json, map(partial(zip, figures), values(figures)))
    for first, second in zip(own, map(conventions, values(others)), strict=True):
        yield f"{first[:-1]},{second[1:]}"


def _stage_lot(lot: Lot, positions: Positions) -> None:
    book = positions.load.book
    table = positions.load.table
    codes = list(map(table.columns["internalTradeID"].__getitem__, lot.places))
    if lot.listing.group_id is None:
        positions.unassigned.update(codes)
    shared = lot.listing._asdict() | {"book_id": book.pk}
    del shared["code"], shared["terms"]
    staged = positions.load.staged
    ids = staged.new_ids(Instrument, len(codes))
    rows = zip(ids, codes, _terms_at(table, lot.places), strict=True)
    staged.insert(Instrument, ["id", "code", "terms"], rows, shared=shared)
    for model, holder in ((PositionTransfer, "target_id"), (Position, "account_id")):
        held = zip(repeat(lot.account.pk), ids)
        staged.insert(model, [holder, "instrument_id"], held, shared={"quantity": 1})


def store_in_lots(positions: Positions) -> bool:
    """Declines, having stored nothing, if any row is known already or may be refused."""
    table = positions.load.table
    if not _are_new_and_sound(table, positions):
        return False
    try:
        lots = list(_lots(table, positions))
    except Invalid:
        return False
    for lot in lots:
        _stage_lot(lot, positions)
    positions.finish(len(table))
    return True
