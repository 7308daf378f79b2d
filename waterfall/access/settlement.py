"""Who may see bank accounts, payment files and statement entries."""

from django.db.models import Q, QuerySet

from dmp.books.models import Book
from dmp.members import access as members
from dmp.members.models import Member
from dmp.users.models import User
from waterfall.models import (
    Disbursement,
    Instruction,
    Payment,
    PaymentFile,
    SettlementDetails,
    StatementEntry,
)


def settlement_details(user: User) -> QuerySet[SettlementDetails]:
    """A member sees its own, and the account into which it pays."""
    rows = SettlementDetails.objects.select_related("member", "book")
    if user.is_staff:
        return rows
    ccp = Q(member=None, replaced_at=None, book__in=members.books(user))
    return rows.filter(ccp | Q(member__in=members.firms(user)))


def details_of(book: Book, member: Member | None) -> SettlementDetails | None:
    return book.settlement_details.filter(member=member, replaced_at=None).first()


def payments(user: User) -> QuerySet[Payment]:
    """A recovery's reason may name others, so members see no recoveries."""
    rows = Payment.objects.filter(member__in=members.firms(user))
    return rows if user.is_staff else rows.exclude(kind=Payment.Kind.RECOVERY)


def disbursements(user: User) -> QuerySet[Disbursement]:
    return Disbursement.objects.filter(member__in=members.firms(user))


def payment_files(user: User) -> QuerySet[PaymentFile]:
    rows = PaymentFile.objects.defer("content").select_related("book", "issued_by")
    return rows if user.is_staff else rows.none()


def statement_entries(user: User) -> QuerySet[StatementEntry]:
    rows = StatementEntry.objects.select_related("book").prefetch_related("matches")
    return rows if user.is_staff else rows.none()


def issued(book: Book) -> QuerySet[Instruction]:
    """In a file, and neither on a statement nor void."""
    rows = Instruction.objects.filter(file__book=book, state=Instruction.State.ISSUED)
    related = ("member__book", "creditor", "file__debtor")
    return rows.select_related(*related).defer("file__content")


def waiting(book: Book) -> QuerySet[StatementEntry]:
    return book.statement_entries.filter(state=StatementEntry.State.WAITING)
