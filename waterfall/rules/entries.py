"""Telling a statement's new entries from those that an earlier file brought."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

from dmp.core.money import Money
from dmp.core.references import Reference, references_in
from dmp.tables.layout import plain

# A notification may give only the value date, and the statement the booking date.
DATES_APART = timedelta(days=5)
# A shorter id is a running number, which starts again on another day.
UNIQUE_ID_LENGTH = 8


@dataclass(frozen=True, eq=False)
class Entry:
    """One payment on the account. Two that read alike are still two."""

    day: date
    amount: Money  # negative if it left the account
    reference: str = ""
    text: str = ""
    counterparty: str = ""
    # Shared by the transactions of a batch.
    bank_reference: str = ""
    transaction_reference: str = ""
    account: str = ""
    reversal: bool = False

    @cached_property
    def quoted(self) -> list[Reference]:
        return references_in(f"{self.reference} {self.text}")

    @property
    def ids(self) -> set[str]:
        return {self.bank_reference, self.transaction_reference} - {""}

    def shares_an_id(self, other: "Entry") -> bool:
        shared = self.ids & other.ids
        if not shared or _differ(self.account, other.account):
            return False
        unique = max(map(len, shared)) >= UNIQUE_ID_LENGTH
        return self.day == other.day or (unique and abs(self.day - other.day) <= DATES_APART)

    def is_same_as(self, other: "Entry") -> bool:
        """For two of one amount. The bank's ids decide, where both have one."""
        if self.quoted and other.quoted and set(self.quoted) != set(other.quoted):
            return False
        if self.ids and other.ids:
            return self.shares_an_id(other)
        if self.day != other.day or _differ(self.account, other.account):
            return False
        if self.quoted or other.quoted:
            return bool(self.quoted and other.quoted)
        said = [plain(each.reference + each.text) for each in (self, other)]
        return said[0] == said[1] and not _differ(self.counterparty, other.counterparty)

    def is_about(self, other: "Entry") -> bool:
        return bool(set(self.quoted) & set(other.quoted) or self.ids & other.ids)

    def undoes(self, other: "Entry") -> bool:
        opposite = self.amount == -other.amount
        return opposite and self.reversal and not other.reversal and self.is_about(other)


def _differ(one: str, other: str) -> bool:
    return bool(one and other) and plain(one) != plain(other)


@dataclass
class Sifted:
    new: list[Entry] = field(default_factory=list)
    # Known batch totals, whose transactions are among the new.
    itemised: list[Entry] = field(default_factory=list)
    # Taken as known because they read alike, which a second payment would too.
    unproven: list[Entry] = field(default_factory=list)


def _batches(entries: Iterable[Entry]) -> dict[tuple[str, str], list[Entry]]:
    found = defaultdict(list)
    for each in entries:
        if each.bank_reference:
            found[each.bank_reference, each.amount.currency].append(each)
    return found


def _is_total_of(total: Entry, parts: Sequence[Entry]) -> bool:
    own = [each.amount.minor for each in parts if each.shares_an_id(total)]
    return len(own) > 1 and sum(own) == total.amount.minor


def sift(statement: Sequence[Entry], known: Sequence[Entry]) -> Sifted:
    """Each known entry accounts for at most one of the statement's. A batch may come as its total
    in one file, and as its transactions in another."""
    by_amount = defaultdict(list)
    for each in known:
        by_amount[each.amount].append(each)
    known_batches, sifted = _batches(known), Sifted()
    for entry in statement:
        alike = by_amount[entry.amount]
        parts = known_batches.get((entry.bank_reference, entry.amount.currency), [])
        if twin := next((each for each in alike if each.is_same_as(entry)), None):
            alike.remove(twin)
            if not entry.shares_an_id(twin):
                sifted.unproven.append(entry)
        elif not _is_total_of(entry, parts):
            sifted.new.append(entry)
    for key, parts in _batches(sifted.new).items():
        sifted.itemised += [e for e in known_batches.get(key, []) if _is_total_of(e, parts)]
    return sifted
