"""What a case leaves the CCP owing to clients, the estate and those whose gains were cut: before
staff release it to the bank, and after."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from django.db.models import QuerySet
from django.urls import reverse

from dmp.books.models import Book
from dmp.cases.models import CaseAccount
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.events.services.publishing import publish
from dmp.members.models import Member
from dmp.users.models import User
from waterfall import access
from waterfall.models import Disbursement, Match, Payment
from waterfall.services import bank_links, disbursements, estate, payouts


class Unreleased(NamedTuple):
    member: Member
    purpose: str
    amount: Money
    # Where staff release it.
    url: str


def unreleased(book: Book) -> Iterator[Unreleased]:
    """As the standing bookings have it."""
    for case in book.cases.select_related("member"):
        if (booking := access.standing_booking(case)) is None:
            continue
        for client in case.accounts.select_related("account__client"):
            if client.still_to_return > 0:
                amount, url = book.money(client.still_to_return), client.get_absolute_url()
                yield Unreleased(_payee(client), f"Surplus of {client}", amount, url)
        if (amount := estate.final_account(booking).payable).minor > 0:
            url = reverse("Estate", args=[case.pk])
            yield Unreleased(case.member, Payment.Kind.ESTATE.label, amount, url)
        for each in payouts.owed(case):
            if each.amount.minor > 0 and not each.own_default:
                url = reverse("PayOut", args=[case.pk])
                yield Unreleased(each.member, each.kind.label, each.amount, url)


def check_still_due(owed: Disbursement) -> None:
    """A later booking, or the reversal of a recovery, may have left less than was released."""
    if _is_too_much(owed):
        raise Refused("The case now leaves less than this. Reverse it, and release what is due.")
    if owed.payment and owed.payment.case and owed.payment.kind == Payment.Kind.ESTATE:
        estate.check_final(access.require_booking(owed.payment.case))


def _is_too_much(owed: Disbursement) -> bool:
    if client := owed.client:
        return client.still_to_return < 0 or owed.minor > owed.book.money(client.surplus).minor
    if not (owed.payment and (case := owed.payment.case)):
        return False
    if owed.payment.kind == Payment.Kind.ESTATE:
        return estate.final_account(access.require_booking(case)).payable.minor < 0
    return payouts.haircuts_due(case).get(owed.member.code, 0) < 0


def _payee(client: CaseAccount) -> Member:
    """The surplus of undisclosed clients goes to the defaulter, for their account."""
    return client.account.client or client.case.member


def pay_surplus(client: CaseAccount, amount: Decimal) -> None:
    disbursements.owe(_payee(client), client.book.money(amount).minor, client=client)


class SurplusReversal:
    def _standing(self, client: CaseAccount) -> QuerySet[Disbursement]:
        return Disbursement.objects.filter(client=client, withdrawn_at=None)

    def describe(self, client: CaseAccount, /) -> Iterator[str]:
        for each in self._standing(client):
            yield f"{each.reference} is withdrawn."
            yield from bank_links.if_withdrawn(client.book, each.reference)
            yield from bank_links.if_released(Match.objects.filter(disbursement=each))

    def follow(self, by: User, client: CaseAccount, /) -> None:
        own = self._standing(client)
        why = f"The return of the surplus of {client} was reversed."
        bank_links.release(Match.objects.filter(disbursement__in=own), why)
        publish(client.book, "disbursement.withdrawn", own, case=client.case_id)
        own.update(withdrawn_at=client.book.now())
