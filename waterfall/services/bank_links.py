"""What becomes of payment files and statement entries when a payment is reversed."""

from collections.abc import Iterable, Iterator

from django.db.models import Q, QuerySet

from dmp.books.models import Book
from waterfall.access import settlement
from waterfall.models import Disbursement, Instruction, Match, Payment, StatementEntry


def matches_of(payment: Payment) -> QuerySet[Match]:
    return Match.objects.filter(Q(payment=payment) | Q(disbursement__payment=payment))


def if_withdrawn(book: Book, reference: str) -> Iterator[str]:
    for each in settlement.issued(book).filter(reference=reference):
        yield f"It is in {each.file}, which the bank may carry out. Stop it there, then void it."


def if_reversed(payment: Payment) -> Iterator[str]:
    if not payment.call:
        yield from if_withdrawn(payment.book, payment.reference)
    yield from if_released(matches_of(payment))


def if_released(matches: Iterable[Match]) -> Iterator[str]:
    for each in matches:
        yield f"The bank's statement shows it: {each.entry}. That entry waits to be matched again."


def release(matches: Iterable[Match], why: str) -> None:
    """The bank did move the money, so the transfer counts as issued again: nothing more goes to
    that member until a person has said what it paid."""
    for match in list(matches):
        entry = match.entry
        Disbursement.objects.filter(match=match).update(settled_at=None)
        match.delete()
        entry.state, entry.note = StatementEntry.State.WAITING, why
        entry.save()
        others = entry.matches.values("reference")
        reissued = settlement.issued(entry.book).values("reference")
        own = entry.instructions.exclude(reference__in=others).exclude(reference__in=reissued)
        own.update(state=Instruction.State.ISSUED, entry=None)
