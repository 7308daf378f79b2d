"""The instruments and positions of a file, on their way into the book."""

from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

from pydantic_core import to_json

from dmp.cases.models import CaseAccount, CaseGroup
from dmp.cases.rules.swaps import Swap
from dmp.cases.services import reimport
from dmp.cases.services.positions import set_positions, take_over
from dmp.cases.snapshots import Unnamed
from dmp.core.words import counted
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load
from dmp.market.models import Instrument, Margining
from dmp.members.imports import Accounts
from dmp.members.models import Account
from dmp.members.snapshots import Coverage
from dmp.tables.layout import Row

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


def terms_json(pairs: Iterable[tuple[str, object]]) -> str:
    return to_json({name: value for name, value in pairs if value is not None}).decode()


def terms_of(row: Row, names: list[str]) -> str:
    return terms_json((name, row[name]) for name in names)


class Positions:
    """Gathers a file's instruments and positions, then stores them in a few statements."""

    def __init__(self, load: Load) -> None:
        self.load = load
        self.accounts = Accounts(load)
        self.coverage = Coverage(load, "position")
        self.takers = dict(load.book.groups.order_by("-code").values_list("takes", "pk"))
        stored = load.book.instruments.values_list("code", "type", "currency", "group", "cluster")
        # Most instruments are classified alike, and share one tuple to save memory.
        shared = cache(lambda *classification: classification)
        self.stored = {code: shared(*rest) for code, *rest in stored.iterator(10_000)}
        self.groups: dict[str, int | None] = {}
        self.unwritten: list[Listing] = []
        self.new_ids: dict[str, int] = {}
        self.unassigned: set[str] = set()
        self.held: dict[tuple[int, str], tuple[int, Decimal | None]] = {}
        # Rows of ported accounts and closed groups, which may only repeat what is known.
        self.ended: dict[tuple[int, str], tuple[Row, Account]] = {}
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
        staged, book = self.load.staged, {"book_id": self.load.book.pk}
        known = (each for each in self.unwritten if each.code in self.stored)
        staged.insert(Instrument, Listing._fields, known, unique=[*book, "code"], shared=book)
        new = [each for each in self.unwritten if each.code not in self.stored]
        ids = staged.new_ids(Instrument, len(new))
        self.new_ids.update(zip((each.code for each in new), ids, strict=True))
        rows = ((id, *each) for id, each in zip(ids, new, strict=True))
        staged.insert(Instrument, ["id", *Listing._fields], rows, shared=book)
        self.unassigned |= {e.product or e.code for e in self.unwritten if not e.group_id}
        self.unwritten.clear()

    def has_ended(self, account: Account, group: int | None) -> bool:
        return (account.member_id, group) in self.closed or account.pk in self.ported

    def check_open(self, row: Row, account: Account, group: int | None) -> None:
        if self.has_ended(account, group):
            raise row.refuse("account", self._why_ended(account))

    def _why_ended(self, account: Account) -> str:
        if account.pk in self.ported:
            return f"{account} is ported; give this position under the account that it went to"
        return f"this group of {account} is closed out; reopen it to change a position"

    def _skip_ended(self) -> None:
        former = cache(reimport.former_quantities)
        for (_, code), (row, account) in self.ended.items():
            quantity, _ = self.held.pop((account.pk, code))
            if quantity and quantity not in former(account).get(code, ()):
                self.load.problems.append(row.problem("account", self._why_ended(account)))
        if self.ended:
            text = f"Skipped {counted(len(self.ended), 'position')} already ported or closed out."
            self.load.changes.append(ChangeCode.SKIP.says(text, len(self.ended)))

    def hold(self, row: Row, listing: Listing, quantity: int, cash: Decimal | None = None) -> None:
        account = self.accounts.of(row)
        self.coverage.admit(row, account)
        self.list(row, listing)
        if self.has_ended(account, self.groups[listing.code]):
            self.ended[account.pk, listing.code] = row, account
        if earlier := self.held.get((account.pk, listing.code)):
            if (earlier[1] is None) != (cash is None):
                raise row.refuse("cash", "is given on only some of this position's rows")
            quantity = quantity + earlier[0]
            cash = None if cash is None else cash + (earlier[1] or 0)
        self.held[account.pk, listing.code] = quantity, cash

    def store(self, read: Callable[[Row], object], skipped: Collection[str] = ()) -> None:
        """`read` adds to `skipped` the codes that it leaves as they are."""
        self.load.each(read)
        self._skip_ended()
        if self.load.problems or self.load.table.problems:
            return
        self.coverage.store_date()
        self._write_listings()
        ids = dict(self.load.book.instruments.values_list("code", "pk").iterator(10_000))
        ids |= self.new_ids
        wanted = {(account, ids[code]): held for (account, code), held in self.held.items()}
        told = self.load.options.get("case_trades", "")
        terms = self.load.terms
        in_file = set(wanted) if terms.snapshot else set()
        doubts = self.load.doubts if terms.snapshot else None
        notes = reimport.keep_trades(
            self.load.book, wanted, told, terms.as_of, doubts, self.load.staged
        )
        if terms.snapshot:
            wanted |= Unnamed(self.coverage, self.closed).changes(in_file, wanted, {*skipped})
        self.finish(set_positions(wanted, self.load.staged))
        self.load.changes += notes

    def finish(self, changed: int) -> None:
        for case in self.load.book.cases.all():
            self.load.staged.then(partial(take_over, case))
        self.load.changes.append(
            ChangeCode.STORE.says(f"Set {counted(changed, 'position')}.", changed)
        )
        if unassigned := sorted(self.unassigned):
            text = f"No group yet for {', '.join(unassigned[:20])}."
            self.load.changes.append(ChangeCode.NO_GROUP.says(text, len(unassigned)))


def swap_listing(swap: Swap, positions: Positions) -> Listing:
    type, split = ("ndf", "") if swap.is_ndf else ("swap", "OTC IRS")
    group, terms = positions.takers.get(type), to_json(swap.terms()).decode()
    return Listing(swap.id, type, "", swap.currency, group, swap.currency, split, terms=terms)


def otc_listing(row: Row, positions: Positions) -> Listing:
    """Of a trade that takes one row."""
    return swap_listing(Swap.from_row(row), positions)
