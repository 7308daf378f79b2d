"""Everything that has to be paid through the bank, in either direction, under its reference."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from itertools import chain

from django.db.models import Q, QuerySet

from auctions.models import Penalty
from dmp.books.models import Book
from dmp.cases.models import Case
from dmp.core.money import Money
from dmp.core.references import Reference, Series
from dmp.members.models import Member
from waterfall.access.balances import to_collect
from waterfall.models import Call, Disbursement

Debt = Call | Penalty | Disbursement
UNSETTLED = Q(settled_at=None, withdrawn_at=None, payment__reversed_at=None)


@dataclass(frozen=True)
class Due:
    debt: Debt
    member: Member
    incoming: bool  # to the CCP
    open: Money
    due_on: date | None
    # Withdrawn, as opposed to paid.
    cancelled: bool = False

    @property
    def reference(self) -> str:
        return self.debt.reference

    @property
    def purpose(self) -> str:
        return str(self.debt)

    @property
    def to_ccp(self) -> Money:
        return self.open if self.incoming else -self.open

    @property
    def overtaken(self) -> bool:
        """A defaulter's call to or from the fund: its waterfall takes its contribution as it is."""
        to_fund = isinstance(self.debt, Call) and self.debt.kind != Call.Kind.ASSESSMENT
        return to_fund and self.member.suspended_at is not None

    def __str__(self) -> str:
        return f"{self.reference} ({self.debt})"


def due_of(debt: Debt) -> Due:
    if isinstance(debt, Call):
        incoming, cancelled = debt.kind != Call.Kind.REFUND, debt.state == Call.State.CANCELLED
        owed = debt.book.from_minor(debt.owed)
        return Due(debt, debt.member, incoming, owed, debt.due_on, cancelled)
    if isinstance(debt, Penalty):
        return Due(debt, debt.firm, True, debt.owed, None)
    owed = debt.book.from_minor(0 if debt.settled_at or debt.is_reversed else abs(debt.minor))
    return Due(debt, debt.member, debt.minor < 0, owed, debt.due_on, debt.is_reversed)


def _calls(book: Book) -> QuerySet[Call]:
    return Call.objects.filter(member__book=book).select_related("member__book").order_by("pk")


def _invoices(book: Book) -> QuerySet[Penalty]:
    return Penalty.objects.filter(firm__book=book).select_related("firm__book", "auction")


def _disbursements(book: Book) -> QuerySet[Disbursement]:
    related = ("member__book", "call__member", "payment__member", "payment__book", "client")
    return Disbursement.objects.filter(member__book=book).select_related(*related)


def find(book: Book, reference: Reference) -> Due | None:
    """Whether it is open or not."""
    number = reference.number
    debts: dict[Series, QuerySet[Debt]] = {
        Series.CALL: _calls(book).filter(pk=number),
        Series.INVOICE: _invoices(book).filter(pk=number),
        Series.PAYMENT: _disbursements(book).filter(payment=number),
        Series.RETURN: _disbursements(book).filter(pk=number, payment=None),
    }
    debt = debts[reference.series].first() if reference.drill == book.is_drill else None
    return due_of(debt) if debt else None


def _dues(*debts: Iterable[Debt]) -> list[Due]:
    return list(map(due_of, chain(*debts)))


def open_dues(book: Book, member: Member | None = None) -> list[Due]:
    own = Q(member=member) if member else Q()
    return _dues(
        _calls(book).filter(own, pk__in=to_collect(book)),
        _invoices(book).filter(Q(firm=member) if member else Q(), paid_at=None),
        _disbursements(book).filter(own, UNSETTLED),
    )


def to_pay_out(case: Case) -> list[Due]:
    own = _disbursements(case.book).filter(_of_case(case), UNSETTLED, minor__gt=0)
    return _dues(own)


def transferred_by_hand(book: Book) -> QuerySet[Disbursement]:
    """Recorded as transferred, and on no statement yet."""
    keyed = _disbursements(book).filter(match=None, withdrawn_at=None, payment__reversed_at=None)
    return keyed.exclude(settled_at=None)


def _of_case(case: Case) -> Q:
    return Q(call__case=case) | Q(payment__case=case) | Q(client__case=case)


def unconfirmed(book: Book) -> list[Due]:
    """What no statement has shown yet: open, or recorded as paid by hand."""
    keyed = book.payments.standing().filter(match=None)
    found = _dues(
        _calls(book).filter(Q(state__in=Call.OWED) | Q(pk__in=keyed.values("call"))),
        _invoices(book).filter(Q(paid_at=None) | Q(pk__in=keyed.values("penalty"))),
        _disbursements(book).filter(match=None),
    )
    return [each for each in found if not each.cancelled]


def in_case(member: Member, case: Case) -> list[Due]:
    """Paid or not."""
    book = member.book
    found = _dues(
        _calls(book).filter(member=member, case=case),
        _invoices(book).filter(firm=member, portfolio__case=case),
        _disbursements(book).filter(_of_case(case), member=member),
    )
    return [each for each in found if not each.cancelled]
