"""The final account between the CCP and the defaulter's estate, and paying what is left."""

from dataclasses import dataclass

from collateral.services import in_default
from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.words import counted
from dmp.ledger import accounts
from dmp.ledger.services import post
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Payment
from waterfall.rules.sources import DEFAULTER_SOURCES
from waterfall.services import payments
from waterfall.services.booking import check_no_earlier_claim, needs_rebooking


@dataclass(frozen=True)
class FinalAccount:
    recovered: Money
    surplus: Money  # what the loss left of the defaulter's resources and of the recoveries
    shortfall: Money  # what others bore, and have not had back
    debts: Money  # calls and invoices from its time as a survivor
    paid: Money

    @property
    def payable(self) -> Money:
        """Its debts are held back. Negative if it owes the CCP."""
        return self.surplus - self.shortfall - self.debts - self.paid


def final_account(booking: Booking) -> FinalAccount:
    book = booking.book
    code = booking.case.member.code
    by_others = list(booking.charges.exclude(source__in=DEFAULTER_SOURCES))
    recovered = book.money(sum(each.amount for each in booking.case.recoveries.standing()))
    repaid = book.from_minor(sum(each.repaid for each in by_others))
    return FinalAccount(
        recovered=recovered,
        surplus=booking.run.outcome.surplus + recovered - repaid,
        shortfall=book.from_minor(sum(each.outstanding for each in by_others)),
        debts=book.from_minor(-access.held(book, accounts.RECEIVABLE)[code]),
        paid=book.from_minor(-access.held(book, accounts.PAID_TO_ESTATE)[code]),
    )


def check_final(booking: Booking, *, up_to_date: bool = False) -> None:
    """`up_to_date` is for a caller that has just found no need to book again."""
    check_no_earlier_claim(booking.case)
    if unsold := in_default.still_to_sell(booking.case):
        raise Refused(
            f"Unsold, and only estimated: {counted(len(unsold), 'holding')} of collateral."
        )
    if not up_to_date and needs_rebooking(booking):
        raise Refused("The facts have changed since booking. Book the waterfall again.")


def payable(case: Case, *, up_to_date: bool = False) -> Money:
    booking = access.require_booking(case)
    if (amount := final_account(booking).payable).minor <= 0:
        raise Refused("Nothing is due to the estate.")
    check_final(booking, up_to_date=up_to_date)
    return amount


@dataclass
class PayEstate(Proposal):
    kind = "pay_estate"
    case: Case

    def title(self) -> str:
        return f"Pay the estate of {self.case.member}"

    def describe(self) -> list[str]:
        amount = payable(self.case)
        account = final_account(access.require_booking(self.case))
        return [
            f"{amount} goes back to the estate.",
            f"The loss and the recoveries left {account.surplus}, of which {account.paid} has "
            "been paid.",
            f"Held back: {account.shortfall} that others have lost, and {account.debts} of unpaid "
            "calls and invoices.",
        ]

    def execute(self, by: User) -> Case:
        case = self.case
        amount = payable(case)
        paid = payments.note(
            case.book, Payment.Kind.ESTATE, amount.minor, member=case.member, case=case
        )
        post(case.book, f"{case}: paid to the estate", [payments.move_of(paid)])
        case.record(by, "estate.paid", f"Paid {amount} to the estate.")
        return case
