"""Position files. Each sets the positions that it names, and keeps a case's trades."""

from functools import partial

from dmp.cases import layouts
from dmp.cases.contracts import Contracts
from dmp.cases.listed_layouts import LISTED_LAYOUTS
from dmp.cases.listings import Listing, Positions, swap_listing, terms_of
from dmp.cases.services import slices
from dmp.cases.swap_layouts import SWAP_LAYOUTS
from dmp.cases.swap_lots import store_in_lots
from dmp.cases.swap_rows import SwapRows
from dmp.cases.trade_codes import TradeCodes
from dmp.core.words import counted
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, file_kind
from dmp.files.terms import SNAPSHOTS
from dmp.tables.layout import Row

PER_HUNDRED = "0.01"


@file_kind("positions", *LISTED_LAYOUTS, takes=SNAPSHOTS)
def listed_positions(load: Load) -> None:
    """Listed futures and options, also in Eurex's layouts. Flex contracts, and assigned or
    exercised balances, are positions of their own. A quantity of 0 lists a contract without
    holding it."""
    positions = Positions(load)
    contracts = Contracts(positions)
    positions.store(contracts.hold)
    load.remarks += contracts.notes()


@file_kind("swaps", *SWAP_LAYOUTS, takes=SNAPSHOTS)
def swaps(load: Load) -> None:
    """OTC trades as their holder sees them, in any of Eurex's layouts, its CB202 report, or FpML,
    alone or in a zip. A fixed rate is in percent, and a spread in basis points. The trade type NDF
    goes to the NDF group. An id that its holder has used before amends that trade."""
    positions = Positions(load)
    if not load.terms.as_of and store_in_lots(positions):
        return
    codes, rows = TradeCodes(positions), SwapRows(load)
    sliced, skipped = slices.slice_codes(load.book), []

    def read(row: Row) -> None:
        swap = rows.ending_in(row)
        # A row stands for one trade, and cannot say how many slices are held.
        if swap and swap.id in sliced:
            skipped.append(swap.id)
        elif swap:
            listing = codes.own(swap_listing(swap, positions), positions.accounts.of(row))
            positions.hold(row, listing, 1)

    positions.store(read, skipped)
    load.changes += codes.notes()
    if sliced:
        load.staged.then(partial(slices.follow_amendments, load.book))
    if skipped:
        text = (
            f"Skipped {counted(len(skipped), 'slice')}, such as {skipped[0]}. Slices follow their "
            "whole trade, and move only by the case's trades."
        )
        load.changes.append(ChangeCode.SKIP.says(text, len(skipped)))


def _bond(row: Row, code: str, group: int | None) -> Listing:
    return Listing(
        code,
        "bond",
        row["isin"],
        row["currency"],
        group,
        row["cluster"] or "",
        multiplier=PER_HUNDRED,
    )


@file_kind("bonds", layouts.BONDS, takes=SNAPSHOTS)
def bonds(load: Load) -> None:
    """Bond positions by nominal. `cash` is what the holder still has to pay for them; without
    it, their value at the last margin call met is taken."""
    positions = Positions(load)
    group = positions.takers.get("bond")
    positions.store(
        lambda row: positions.hold(row, _bond(row, row["isin"], group), row["nominal"], row["cash"])
    )


@file_kind("repos", layouts.REPOS, takes=SNAPSHOTS)
def repos(load: Load) -> None:
    """Open repos, with the holder's role and the cash due at maturity. Each becomes a bond leg and
    a repo leg, and both must be replaced."""
    positions = Positions(load)
    group = positions.takers.get("bond")

    def read(row: Row) -> None:
        load.once(row, "trade_id")
        sign = 1 if row["role"] == "cash_taker" else -1
        bond = f"{row['isin']} {row['trade_id']}"
        terms = terms_of(row, ["trade_id", "role", "market", "isin", "nominal", "cash", "maturity"])
        leg = _bond(row, bond, group)._replace(terms=terms)
        positions.hold(row, leg, sign * row["nominal"], sign * row["cash"])
        repo = leg._replace(code=f"REPO {row['trade_id']}", type="repo", margining="premium")
        positions.hold(row, repo, 1)

    positions.store(read)


@file_kind("cash_market", layouts.CASH_MARKET, takes=SNAPSHOTS)
def cash_market(load: Load) -> None:
    """Unsettled securities trades: a purchase is positive and a sale negative. The margin
    parameter, in price units, sets the cap on a repurchase."""
    positions = Positions(load)
    group = positions.takers.get("equity")

    def read(row: Row) -> None:
        terms = terms_of(row, ["margin_parameter"])
        listing = Listing(
            row["isin"], "equity", row["isin"], row["currency"], group, "cash market", terms=terms
        )
        positions.hold(row, listing, row["quantity"], row["quantity"] * row["price"])

    positions.store(read)
