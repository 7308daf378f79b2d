"""Undoing a match that was wrong, or one whose money the bank has taken back. Four eyes."""

from collections.abc import Iterator
from dataclasses import dataclass

from django.db.models import QuerySet

from dmp.approvals.proposals import Proposal
from dmp.audit.services import record
from dmp.core.errors import Refused
from dmp.users.models import User
from waterfall.access import settlement
from waterfall.models import Instruction, StatementEntry
from waterfall.services import bank_links
from waterfall.services.matching import check_waiting
from waterfall.services.reversals import ReversePayment

State = StatementEntry.State


def check_matched(entry: StatementEntry) -> None:
    if not entry.matches.exists():
        raise Refused("Nothing is matched to this entry.")


def _consequences(entry: StatementEntry, reason: str) -> Iterator[str]:
    for each in entry.matches.all():
        if each.payment:
            yield from ReversePayment(each.payment, reason).effects()
        else:
            yield f"{each.reference} ({each.disbursement}) is to be paid again."


def _undo(by: User, entry: StatementEntry, reason: str) -> None:
    for pk in list(entry.matches.exclude(payment=None).values_list("payment", flat=True)):
        ReversePayment(entry.book.payments.get(pk=pk), reason).execute(by)
    bank_links.release(entry.matches.all(), f"Its match was undone: {reason}")


@dataclass
class Unmatch(Proposal):
    kind = "unmatch_statement_entry"
    entry: StatementEntry
    reason: str

    def title(self) -> str:
        return f"Undo the match: {self.entry}"

    def describe(self) -> list[str]:
        check_matched(self.entry)
        return [
            f"Entry {self.entry.pk} ({self.entry}) waits to be matched again.",
            f"Reason: {self.reason}",
            *_consequences(self.entry, self.reason),
        ]

    def execute(self, by: User) -> StatementEntry:
        entry = self.entry
        _undo(by, entry, self.reason)
        text = f"Undid the match of entry {entry.pk} ({entry}): {self.reason}"
        record(entry.book, by, "statement_entry.unmatched", text, about=entry)
        return entry


def reversible_by(entry: StatementEntry) -> QuerySet[StatementEntry]:
    """The entries that this one could be the reversal of."""
    opposite = entry.book.statement_entries.filter(minor=-entry.minor, currency=entry.currency)
    standing = opposite.exclude(state__in=(State.REVERSED, State.ITEMISED))
    return standing.filter(reversal=False, day__lte=entry.day)


def check_reversal(entry: StatementEntry) -> None:
    check_waiting(entry)
    if entry.matches.exists():
        raise Refused("Part of this entry is matched.")
    if not reversible_by(entry).exists():
        raise Refused("No earlier entry has the opposite amount.")


@dataclass
class AcceptReversal(Proposal):
    kind = "accept_bank_reversal"
    entry: StatementEntry
    original: StatementEntry

    def title(self) -> str:
        return f"The bank has reversed a payment: {self.original}"

    @property
    def reason(self) -> str:
        return f"The bank reversed it on {self.entry.day}."

    def describe(self) -> list[str]:
        entry, original = self.entry, self.original
        check_reversal(entry)
        if not reversible_by(entry).filter(pk=original.pk).exists():
            raise Refused(f"Entry {entry.pk} cannot be the reversal of entry {original.pk}.")
        return [
            f"Entry {entry.pk} ({entry}) reverses entry {original.pk} ({original}).",
            *_consequences(original, self.reason),
            *(f"{each} has come back, and can go into a new file." for each in self._returned()),
        ]

    def _returned(self) -> list[Instruction]:
        original = self.original
        quoted = list(map(str, original.as_read.quoted))
        issued = settlement.issued(original.book).filter(reference__in=quoted)
        return list(original.instructions.all() or issued.filter(minor=-original.minor))

    def execute(self, by: User) -> StatementEntry:
        entry, original, text = self.entry, self.original, self.describe()[0]
        returned = Instruction.objects.filter(pk__in=[each.pk for each in self._returned()])
        _undo(by, original, self.reason)
        returned.update(state=Instruction.State.RETURNED, entry=original)
        pair = entry.book.statement_entries.filter(pk__in=(entry.pk, original.pk))
        pair.update(state=State.REVERSED, note=text)
        record(entry.book, by, "statement_entry.reversed", text, about=entry)
        return entry
