"""The accounts that a dated file speaks for. In those, what a snapshot does not name is gone."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date

from dmp.books.models import Book
from dmp.core.errors import Invalid
from dmp.core.registry import Slot
from dmp.core.words import counted, first_few
from dmp.files.changes import ChangeCode
from dmp.files.kinds import Load, Removal
from dmp.files.rules import Turnover
from dmp.members import access
from dmp.members.models import Account, FileDate
from dmp.tables.layout import Row


@dataclass(frozen=True)
class Defaults:
    # The day of each default, by the member's id.
    days: Mapping[int, date]
    # Where each ported account went, by their ids.
    ported: Mapping[int, int]


defaults_in: Slot[Callable[[Book], Defaults]] = Slot()


class Coverage:
    """Is told each row's account, and at the end what the file removes."""

    def __init__(self, load: Load, noun: str) -> None:
        self.load, self.noun, self.terms = load, noun, load.terms
        self.accounts = access.accounts(load.book).select_related("member").in_bulk()
        self.defaults = defaults_in.provider(load.book)
        self.chosen = self._chosen()
        self.named: set[int] = set()
        self.dates = FileDate.objects.filter(account__member__book=load.book, kind=load.kind)

    def _chosen(self) -> set[int]:
        if not (codes := set(self.terms.covers)):
            return set(self.accounts)
        names = {id: {each.label, each.member.code} for id, each in self.accounts.items()}
        if unknown := sorted(codes.difference(*names.values())):
            raise Invalid.at("covers", f"{unknown[0]!r} is not a known member or MEMBER/ACCOUNT")
        return {id for id, own in names.items() if own & codes}

    def admit(self, row: Row, account: Account) -> None:
        if account.pk not in self.chosen:
            raise row.refuse("account", f"{account} is not among those that the snapshot covers")
        self.named.add(account.pk)

    def is_ported(self, account: Account) -> bool:
        """Whether a snapshot's row is for an account whose contents have moved on."""
        return self.terms.snapshot and account.pk in self.defaults.ported

    def has_defaulted(self, account: Account) -> bool:
        """Before the snapshot's day. From then on the case knows better what is left."""
        day = self.defaults.days.get(account.member_id)
        return self.terms.snapshot and day is not None and day < self.load.day

    def cleared(self) -> set[int]:
        """The accounts that lose what the file does not name. One that porting made is spared
        until a file knows of it."""
        if not self.terms.snapshot:
            return set()
        dated, ported = set(self.dates.values_list("account", flat=True)), self.defaults.ported
        unknown = {new for old, new in ported.items() if old in self.named or new not in dated}
        return self.chosen - (unknown - self.named)

    def remove(
        self, gone: Iterable[tuple[int, str, str]], held: Iterable[int], added: Iterable[int]
    ) -> None:
        """Takes each removal's account, name and size, and the account of each record that was
        held or is added."""
        rows = list(gone)
        turnover = Turnover(*map(self._by_member, (held, (row[0] for row in rows), added)))
        self.load.removals += sorted(Removal(self.accounts[id].label, *rest) for id, *rest in rows)
        self.load.doubts += turnover.doubts(self.noun)
        self.doubt_if_in_default("removes", (row[0] for row in rows))
        whose = first_few(list(self.terms.covers)) or "the whole book"
        counts = [f"{code} {count:,}" for code, count in turnover.removed.most_common()]
        text = (
            f"As a snapshot of {whose} as of {self.load.day}, remove "
            f"{counted(len(rows), self.noun)}{': ' * bool(rows)}{first_few(counts)}."
        )
        self.load.changes.append(ChangeCode.REMOVE.says(text, len(rows)))

    def doubt_if_in_default(self, verb: str, accounts: Iterable[int]) -> None:
        """No feed changes a case's loss without a person."""
        members = {self.accounts[id].member for id in set(accounts)}
        if codes := sorted(each.code for each in members if each.pk in self.defaults.days):
            self.load.doubts.append(f"It {verb} {self.noun}s of {first_few(codes)}, in default.")

    def _by_member(self, ids: Iterable[int]) -> Counter[str]:
        counts: Counter[str] = Counter()
        for id, count in Counter(ids).items():
            counts[self.accounts[id].member.code] += count
        return counts

    def leave_to_the_case(self, names: Iterable[str]) -> None:
        if listed := sorted(names):
            self.load.remarks.append(
                f"A default's case decides on {counted(len(listed), self.noun)}, which the "
                f"snapshot leaves alone: {first_few(listed, between='; ')}."
            )

    def store_date(self) -> None:
        """Refuses a file that a later one has overtaken."""
        if (day := self.terms.as_of) is None:
            return
        own = self.cleared() | self.named
        later = self.dates.filter(as_of__gt=day).order_by("-as_of", "account")
        overtaken = {
            id: newest for id, newest in later.values_list("account", "as_of") if id in own
        }
        if overtaken and self.terms.strict:
            id, newest = next(iter(overtaken.items()))
            cause = f"{self.accounts[id]} already has a later file, as of {newest}"
            raise Invalid.at("as_of", f"{cause}, which this one as of {day} would undo")
        key = ["account_id", "kind"]
        rows = ((id, self.load.kind, day.isoformat()) for id in own - overtaken.keys())
        self.load.staged.insert(FileDate, [*key, "as_of"], rows, unique=key)
