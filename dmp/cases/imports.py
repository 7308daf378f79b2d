"""Position files. Each sets the positions that it names and leaves the others as they are."""

from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from pydantic_core import to_json

from dmp.cases import layouts
from dmp.cases.models import CaseAccount, CaseGroup
from dmp.cases.services.positions import set_positions, take_over
from dmp.core.documents import Json
from dmp.core.money import number_text
from dmp.files.kinds import Load, file_kind
from dmp.market.models import Instrument, Margining
from dmp.market.rules import contract_code
from dmp.members.imports import Accounts, by_code
from dmp.store.bulk import insert
from dmp.tables.layout import Row

PER_HUNDRED = "0.01"
BATCH = 900


class Listing(NamedTuple):
    code: str
    type: str
    product: str
    currency: str
    group_id: int | None
    cluster: str = ""
    split: str = ""
    multiplier: str = "1"
    margining: str = Margining.SETTLED.value
    terms: str = "{}"


def terms_of(row: Row, names: list[str]) -> str:
    return to_json({name: value for name in names if (value := row[name]) is not None}).decode()


class Positions:
    """Gathers a file's instruments and positions, then stores them in a few statements."""

    def __init__(self, load: Load) -> None:
        self.load, self.accounts = load, Accounts(load)
        self.takers = dict(load.book.groups.order_by("-code").values_list("takes", "pk"))
        stored = load.book.instruments.values_list("code", "type", "currency", "group", "cluster")
        self.stored = {row[0]: row[1:] for row in stored.iterator(10_000)}
        self.swap_terms = [name for name in layouts.SWAP_TERMS if name in load.table.columns]
        self.groups: dict[str, int | None] = {}
        self.unwritten: list[Listing] = []
        self.unassigned: set[str] = set()
        self.held: dict[tuple[int, str], tuple[int, Decimal | None]] = {}
        closed = CaseGroup.objects.filter(case__book=load.book).exclude(closed_at=None)
        self.closed = set(closed.values_list("case__member", "group"))
        ported = CaseAccount.objects.filter(case__book=load.book, status=CaseAccount.Status.PORTED)
        self.ported = set(ported.values_list("account", flat=True))

    def list(self, row: Row, listing: Listing) -> None:
        if earlier := self.stored.get(listing.code):
            type, currency, group, cluster = earlier
            if (type, currency) != (listing.type, listing.currency):
                raise row.refuse("", f"{listing.code} is already known as a {type} in {currency}")
            listing = listing._replace(
                group_id=group or listing.group_id, cluster=listing.cluster or cluster
            )
        if listing.code not in self.groups:
            self.groups[listing.code] = listing.group_id
            self.unwritten.append(listing)
        if len(self.unwritten) >= BATCH:
            self._write_listings()

    def _write_listings(self) -> None:
        """A bad row rolls these back with everything else."""
        book_id = self.load.book.pk
        rows = ((book_id, *listing) for listing in self.unwritten)
        insert(Instrument, ["book_id", *Listing._fields], rows, unique=["book_id", "code"])
        self.unassigned |= {e.product or e.code for e in self.unwritten if not e.group_id}
        self.unwritten.clear()

    def hold(self, row: Row, listing: Listing, quantity: int, cash: Decimal | None = None) -> None:
        account = self.accounts.of(row)
        self.list(row, listing)
        if (
            account.member_id,
            self.groups[listing.code],
        ) in self.closed or account.pk in self.ported:
            raise row.refuse("account", f"{account} is ported, or this group of it is closed out")
        if earlier := self.held.get((account.pk, listing.code)):
            if (earlier[1] is None) != (cash is None):
                raise row.refuse("cash", "is given on only some of this position's rows")
            quantity = quantity + earlier[0]
            cash = None if cash is None else cash + (earlier[1] or 0)
        self.held[account.pk, listing.code] = quantity, cash

    def store(self, read: Callable[[Row], object]) -> None:
        load, book = self.load, self.load.book
        load.each(read)
        if load.problems or load.table.problems:
            return
        self._write_listings()
        ids = dict(book.instruments.values_list("code", "pk").iterator(10_000))
        changed = set_positions({(at, ids[code]): held for (at, code), held in self.held.items()})
        for case in book.cases.all():
            take_over(case)
        load.changes.append(f"Set {changed:,} position(s).")
        if unassigned := sorted(self.unassigned):
            load.changes.append(f"No group yet for {', '.join(unassigned[:20])}.")


def _listed(row: Row, product: Json | None, currency: str) -> Listing:
    if bool(row["call_put"]) != (row["strike"] is not None) and (row["call_put"] or row["strike"]):
        raise row.refuse("strike", "an option needs both a call or put flag and a strike")
    names = ["product", "expiry", "call_put", "strike", "version"]
    listing = Listing(
        contract_code(*(row[name] for name in names)),
        Instrument.Type.OPTION.value if row["call_put"] else Instrument.Type.FUTURE.value,
        row["product"],
        currency,
        None,
        terms=terms_of(row, names),
    )
    if product is None:
        return listing
    return listing._replace(**product)._replace(multiplier=number_text(product["multiplier"]))


@file_kind("positions", layouts.NET, layouts.LONG_AND_SHORT)
def listed_positions(load: Load) -> None:
    """Listed futures and options, also in both of Eurex's layouts. A quantity of 0 lists a
    contract without holding it."""
    products = {
        code: each.classification() for code, each in by_code(load.book.products.all()).items()
    }
    positions = Positions(load)

    def read(row: Row) -> None:
        quantity = row["quantity"] if "quantity" in row else row["long"] - row["short"]
        positions.hold(
            row, _listed(row, products.get(row["product"]), load.book.currency), quantity
        )

    positions.store(read)


def otc_listing(row: Row, positions: Positions) -> Listing:
    type = "ndf" if row["tradeType"].upper() == "NDF" else "swap"
    currency = row["currency"]
    terms = terms_of(row, positions.swap_terms)
    split = "OTC IRS" if type == "swap" else ""
    group = positions.takers.get(type)
    return Listing(row["internalTradeID"], type, "", currency, group, currency, split, terms=terms)


@file_kind("swaps", layouts.PREFIXED_LEGS, layouts.REPEATED_LEGS)
def swaps(load: Load) -> None:
    """OTC trades as their holder sees them, in either of Eurex's layouts. The trade type NDF
    goes to the NDF group. A trade's id must be unique in the CCP."""
    positions = Positions(load)

    def read(row: Row) -> None:
        load.once(row, "internalTradeID")
        if row["terminationDate"] < row["effectiveDate"]:
            raise row.refuse("terminationDate", "is before the effective date")
        positions.hold(row, otc_listing(row, positions), 1)

    positions.store(read)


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


@file_kind("bonds", layouts.BONDS)
def bonds(load: Load) -> None:
    """Bond positions by nominal. `cash` is what the holder still has to pay for them; without
    it, their value at the last margin call met is taken."""
    positions = Positions(load)
    group = positions.takers.get("bond")
    positions.store(
        lambda row: positions.hold(row, _bond(row, row["isin"], group), row["nominal"], row["cash"])
    )


@file_kind("repos", layouts.REPOS)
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


@file_kind("cash_market", layouts.CASH_MARKET)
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
