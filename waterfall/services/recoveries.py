"""Money that comes back later repays the layers in reverse order."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from auctions.models import Penalty
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.core.errors import Invalid, Refused
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.ledger.models import Posting
from dmp.notices.services import Message, notify
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Charge
from waterfall.rules.afterwards import repay
from waterfall.rules.parameters import CCP_SOURCES, CONTRIBUTION_PARTS, SOURCE_TITLES
from waterfall.services import replenishment

BEYOND_THE_LAYERS = {"gains_haircut": "Gains haircut", "uncovered": "Uncovered"}


def title_of(source: str) -> str:
    return (SOURCE_TITLES | BEYOND_THE_LAYERS)[source]


def account_of(case: Case, charge: Charge) -> Account:
    if charge.source in CONTRIBUTION_PARTS:
        return Account(accounts.FUND, charge.payer)
    if charge.source in CCP_SOURCES:
        return Account(accounts.OWN_RESOURCES, charge.source)
    name = {
        "defaulter_collateral": accounts.DEFAULTER_COLLATERAL,
        "defaulter_contribution": accounts.FUND,
        "assessments": accounts.ASSESSMENTS,
        "gains_haircut": accounts.GAINS_HAIRCUTS,
        "uncovered": accounts.UNCOVERED,
    }[charge.source]
    return Account(name, charge.payer or case.member.code)


def _repayments(booking: Booking, amount: Decimal) -> tuple[list[tuple[Charge, int]], int]:
    charges = {(each.payer, each.source, each.pk): each for each in booking.charges.all()}
    layers: dict[int, dict[tuple[str, str, int], int]] = defaultdict(dict)
    for key, charge in charges.items():
        layers[charge.layer][key] = charge.outstanding
    repaid, left = repay(booking.book.money(amount).minor, list(layers.values()))
    return [(charges[key], minor) for key, minor in repaid.items()], left


def _share_out(booking: Booking, amount: Decimal, reason: str) -> Posting:
    case = booking.case
    repaid, left = _repayments(booking, amount)
    for charge, minor in repaid:
        charge.repaid += minor
        charge.save()
    moves = [Move(CASH_ACCOUNT, account_of(case, charge), minor) for charge, minor in repaid]
    estate = Move(CASH_ACCOUNT, Account(accounts.ESTATE, case.member.code), left)
    return ledger.post(case.book, f"{case}: recovery. {reason}", [*moves, estate])


def recover(by: User, case: Case, amount: Decimal, reason: str) -> None:
    booking, book = access.require_booking(case), case.book
    payers = {charge.payer for charge, _ in _repayments(booking, amount)[0]}
    posting = _share_out(booking, amount, reason)
    case.recoveries.create(
        amount=amount, reason=reason[:300], received_at=book.now(), posting=posting
    )
    case.record(by, "recovery.booked", f"Recovered {book.money(amount)}: {reason}")
    replenishment.return_needless(case)
    told = booking.statements.filter(member__code__in=payers)
    text = "Part of your loss has been repaid. Your statement shows how much."
    notify(
        book,
        {
            each.member_id: Message(f"A recovery: {case}", text, each.get_absolute_url())
            for each in told
        },
    )


def undo(case: Case) -> None:
    for recovery in case.recoveries.all():
        ledger.reverse(recovery.posting, f"{case}: reversal of the recovery. {recovery}")


def redo(booking: Booking) -> None:
    for recovery in booking.case.recoveries.all():
        recovery.posting = _share_out(booking, recovery.amount, recovery.reason)
        recovery.save()


@dataclass
class Recover(Proposal):
    kind = "book_recovery"
    case: Case
    amount: Decimal
    reason: str

    def title(self) -> str:
        return f"Share out a recovery: {self.case}"

    def describe(self) -> list[str]:
        book = self.case.book
        if book.exact("amount", self.amount).minor <= 0:
            raise Invalid.at("amount", "A recovery is above 0.")
        repaid, left = _repayments(access.require_booking(self.case), self.amount)
        return [
            f"{book.money(self.amount)} was recovered: {self.reason}",
            *(
                f"{title_of(c.source)} {c.payer}".strip() + f": {book.from_minor(minor)} is repaid."
                for c, minor in repaid
            ),
            f"{book.from_minor(left)} is left for the estate.",
        ]

    def execute(self, by: User) -> Case:
        recover(by, self.case, self.amount, self.reason)
        return self.case


def check_collectable(penalty: Penalty) -> None:
    if penalty.paid_at:
        raise Refused("This invoice is paid.")
    if penalty.kind == "claim":
        access.require_booking(penalty.case)


def collect(by: User, penalty: Penalty) -> None:
    book = penalty.book
    with writing(book, penalty):
        check_collectable(penalty)
        minor = book.money(penalty.amount).minor
        debtor = Account(accounts.RECEIVABLE, penalty.firm.code)
        # A claim's cash comes in with its recovery, so here the invoice is only cleared.
        cleared_by = (
            Account(accounts.PENALTIES, "claim") if penalty.kind == "claim" else CASH_ACCOUNT
        )
        ledger.post(book, f"Paid: {penalty}", [Move(cleared_by, debtor, minor)])
        penalty.paid_at = book.now()
        penalty.save()
        penalty.case.record(by, "penalty.paid", f"Paid: {penalty}.")
        if penalty.kind == "claim":
            recover(by, penalty.case, penalty.amount, "A residual claim was collected.")
