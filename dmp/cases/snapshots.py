"""The positions that a snapshot does not name. They go, except for what a case has traded."""

from collections import Counter
from collections.abc import Collection

from django.db.models import F, Q

from dmp.books.models import Book
from dmp.cases import access
from dmp.cases.models import CaseAccount, Position
from dmp.cases.rules.reimport import left_when_unnamed
from dmp.cases.services import reimport, shown_trades
from dmp.cases.services.reimport import Key, Wanted
from dmp.core.words import counted, first_few
from dmp.market.models import Instrument
from dmp.members.snapshots import Coverage, Defaults
from dmp.store.columns import among, in_chunks

# A repo's bond leg has the trade's id in its code, beside the ISIN.
_BOND, _OUTRIGHT = Q(type=Instrument.Type.BOND), Q(code=F("product"))
INSTRUMENTS_OF = {
    "positions": Q(type__in=Instrument.LISTED),
    "swaps": Q(type__in=Instrument.OTC),
    "bonds": _BOND & _OUTRIGHT,
    "repos": Q(type=Instrument.Type.REPO) | (_BOND & ~_OUTRIGHT),
    "cash_market": Q(type=Instrument.Type.EQUITY),
}


def defaults_in(book: Book) -> Defaults:
    days = book.cases.values_list("member", "effective_at")
    ported = CaseAccount.objects.filter(case__book=book, status=CaseAccount.Status.PORTED)
    return Defaults(
        {member: book.local(at).date() for member, at in days},
        dict(ported.values_list("account", "ported_to")),
    )


class Unnamed:
    def __init__(self, coverage: Coverage, closed: Collection[tuple[int, int]]) -> None:
        self.coverage, self.load, self.closed = coverage, coverage.load, closed
        self.cleared = coverage.cleared()
        own = self.load.book.instruments.filter(INSTRUMENTS_OF[self.load.kind]).order_by()
        self.instruments = {
            id: (code, group)
            for chunk in in_chunks(own.values_list("pk", "code", "group"))
            for id, code, group in chunk
        }
        rows = Position.objects.filter(account__in=among(self.cleared)).exclude(quantity=0)
        self.held = {
            (account, id): quantity
            for chunk in in_chunks(rows.values_list("account", "instrument", "quantity"))
            for account, id, quantity in chunk
            if id in self.instruments
        }
        self.legs = access.legs_in_book(self.load.book)

    def changes(self, in_file: set[Key], named: Wanted, skipped: Collection[str]) -> Wanted:
        """`named` is what the file sets, once the trades are allowed for. `skipped` are codes that
        it names without saying how many are held."""
        lasting, later = (
            self._lasting_trades(),
            reimport.later_trades(self.load.book, self.load.day),
        )
        unnamed = {
            key
            for key in (self.held.keys() | later.keys()) - in_file
            if key[0] in self.cleared and key[1] in self.instruments
            if self.instruments[key[1]][0] not in skipped
        }
        theirs = self._the_cases(unnamed)
        self.coverage.leave_to_the_case(map(self._name, theirs))
        left = {
            key: left_when_unnamed(self.held.get(key, 0), lasting[key], later[key])
            for key in unnamed - theirs
        }
        self._remark([key for key, quantity in left.items() if quantity])
        changed = {key: new for key, new in left.items() if new != self.held.get(key, 0)}
        resized = {key: size for key, (size, _) in named.items() if size != self.held.get(key, 0)}
        # A row of 0 removes as much as no row does.
        gone = changed | {key: 0 for key, size in resized.items() if not size}
        self.coverage.doubt_if_in_default(
            "changes", (key[0] for key in resized.keys() - gone.keys())
        )
        self.coverage.remove(
            (self._removal(key, new) for key, new in gone.items() if key in self.held),
            held=(account for account, _ in self.held),
            added=(key[0] for key, (size, _) in named.items() if size and key not in self.held),
        )
        return {key: (new, None) for key, new in changed.items()}

    def _lasting_trades(self) -> Counter[Key]:
        """Those up to the snapshot's day, unless their group is closed out and the clearing
        system is known to have booked them."""
        book, day, told = self.load.book, self.load.day, self.load.options.get("case_trades")
        legs = self.legs.filter(trade__at__lt=reimport.end_of(book, day))
        under_way = reimport.received(legs.filter(trade__portfolio__closed_at=None))
        if told == reimport.INCLUDED:
            return under_way
        lasting = reimport.received(legs)
        for key in () if told else shown_trades.shown_before(book, day):
            lasting[key] = under_way[key]
        return lasting

    def _the_cases(self, unnamed: set[Key]) -> set[Key]:
        """A defaulter's account keeps what the case has traded or closed out."""
        accounts, defaulters = self.coverage.accounts, self.coverage.defaults.days
        if not (own := [key for key in unnamed if accounts[key[0]].member_id in defaulters]):
            return set()
        traded = set(self.legs.values_list("trade__portfolio__case__member", "instrument"))
        return {
            (account, id)
            for account, id in own
            if self.coverage.has_defaulted(accounts[account])
            or (accounts[account].member_id, id) in traded
            or (accounts[account].member_id, self.instruments[id][1]) in self.closed
        }

    def _name(self, key: Key) -> str:
        return f"{self.coverage.accounts[key[0]]} in {self.instruments[key[1]][0]}"

    def _removal(self, key: Key, left: int) -> tuple[int, str, str]:
        size = f"{self.held[key]:,}" + (f", leaving {left:,} from trades" if left else "")
        return key[0], self.instruments[key[1]][0], size

    def _remark(self, kept: list[Key]) -> None:
        if kept:
            named = first_few(sorted(map(self._name, kept)), between="; ")
            self.load.remarks.append(
                f"A default's trades stay in {counted(len(kept), 'position')} that the file does "
                f"not name: {named}. Once the group is "
                "closed out, they go if an earlier day's file has shown them, or if the "
                "snapshot is said to include them."
            )
