from collections import Counter
from collections.abc import Iterable

from django.db.models import Sum

from dmp.books.models import Book
from dmp.books.services import writing
from dmp.core import limits
from dmp.core.errors import Refused
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.ledger.models import Posting, Transfer


def post(book: Book, memo: str, moves: Iterable[Move], reverses: Posting | None = None) -> Posting:
    with writing(book):
        posting = book.postings.create(at=book.now(), memo=memo, reverses=reverses)
        Transfer.objects.bulk_create(_transfer(posting, move) for move in moves if move.minor)
        return posting


def _transfer(posting: Posting, move: Move) -> Transfer:
    if abs(move.minor) >= limits.LARGEST_WHOLE * 10:
        raise Refused("This amount is too large for the ledger.")
    debit, credit = (move.debit, move.credit) if move.minor > 0 else (move.credit, move.debit)
    return Transfer(
        posting=posting,
        debit_account=debit.name,
        debit_party=debit.party,
        credit_account=credit.name,
        credit_party=credit.party,
        minor=abs(move.minor),
    )


def moves_of(posting: Posting) -> list[Move]:
    return [
        Move(
            Account(t.debit_account, t.debit_party),
            Account(t.credit_account, t.credit_party),
            t.minor,
        )
        for t in posting.transfers.order_by("pk")
    ]


def reverse(posting: Posting, memo: str) -> Posting:
    moves = [move._replace(minor=-move.minor) for move in moves_of(posting)]
    return post(posting.book, memo, moves, reverses=posting)


def balances(book: Book, last_posting: int | None = None) -> Counter[Account]:
    """Credits less debits, in minor units."""
    totals: Counter[Account] = Counter()
    transfers = Transfer.objects.filter(posting__book=book).order_by()
    if last_posting is not None:
        transfers = transfers.filter(posting__lte=last_posting)
    for side, sign in (("credit", 1), ("debit", -1)):
        sums = transfers.values_list(f"{side}_account", f"{side}_party").annotate(Sum("minor"))
        for name, party, minor in sums:
            totals[Account(name, party)] += sign * minor
    return totals


def pay_in(book: Book, account: Account, minor: int, memo: str) -> None:
    """Money paid into an account, or out of it if negative. It cannot be overdrawn."""
    with writing(book):
        if minor < 0 and (held := balances(book)[account]) + minor < 0:
            raise Refused(f"{account.party} has only {book.from_minor(held)} left to pay out.")
        if minor:
            post(book, memo, [Move(CASH_ACCOUNT, account, minor)])
