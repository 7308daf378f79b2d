"""Paying out what recoveries repay, where it does not go back into the fund."""

from collections import Counter
from dataclasses import dataclass

from dmp.approvals.proposals import Proposal
from dmp.cases.models import Case
from dmp.core.errors import Refused
from dmp.core.money import Money
from dmp.core.prorata import pro_rata
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account
from dmp.members.models import Member
from dmp.notices.services import notify_firms
from dmp.users.models import User
from waterfall import access
from waterfall.models import Payment, Statement
from waterfall.rules.sources import GAINS_HAIRCUT, Purse
from waterfall.services import payments, recoveries

Kind = Payment.Kind


def destination(member: Member) -> Account:
    """Of money that goes back to a member. One in default gets no cash: it is set off."""
    return Account(accounts.REPAYABLE, member.code) if member.suspended_at else CASH_ACCOUNT


def paid_out(case: Case) -> Counter[str]:
    paid: Counter[str] = Counter()
    made = case.payments.standing().filter(kind=Kind.PAYOUT)
    for code, minor in made.values_list("member__code", "minor"):
        paid[code] += minor
    return paid


def haircuts_due(case: Case) -> dict[str, int]:
    """Repaid and not paid out. Negative if a later booking or a reversal took a repayment back."""
    cuts = access.standing_charges([case]).out_of(Purse.GAINS_HAIRCUT)
    due: Counter[str] = Counter()
    for code, repaid in cuts.values_list("payer", "repaid"):
        due[code] += repaid
    due.subtract(paid_out(case))
    return {code: minor for code, minor in sorted(due.items()) if minor}


def due_on_statement(statement: Statement) -> int:
    """A payout is one sum for all funds. Each fund's statement shows its part of that, by what
    the fund has repaid, or equally if none has."""
    booking, code = statement.booking, statement.member.code
    minor = haircuts_due(booking.case).get(code, 0)
    repaid = Counter[str]()
    for cut in booking.charges.filter(payer=code, source=GAINS_HAIRCUT):
        repaid[cut.fund] += cut.repaid
    issued = booking.statements.filter(member=statement.member).values_list("fund", flat=True)
    keys = +repaid or dict.fromkeys(repaid or issued, 1)
    part = pro_rata(abs(minor), keys).get(statement.fund, 0)
    return part if minor > 0 else -part


@dataclass(frozen=True)
class Payout:
    kind: Payment.Kind
    member: Member
    amount: Money

    @property
    def own_default(self) -> Case | None:
        return Case.objects.filter(member=self.member).first()

    @property
    def waits(self) -> bool:
        """A defaulter's money is a recovery in its own default, which must be booked first."""
        own = self.own_default
        return bool(own and self.amount.minor > 0 and not access.standing_booking(own))

    def __str__(self) -> str:
        what = f"{self.kind.label}, {self.member.code}"
        if self.amount.minor < 0:
            return f"{what}: it pays back {-self.amount}, which recoveries no longer cover."
        if self.own_default:
            return f"{what}: {self.amount} is a recovery in the {self.own_default}."
        return f"{what}: {self.amount} is paid out."


def owed(case: Case) -> list[Payout]:
    book = case.book
    due = haircuts_due(case)
    members = book.members.filter(code__in=due)
    found = [Payout(Kind.PAYOUT, each, book.from_minor(due[each.code])) for each in members]
    if held := access.held(book, accounts.REPAYABLE)[case.member.code]:
        found.append(Payout(Kind.SET_OFF, case.member, book.from_minor(held)))
    return found


def due(case: Case) -> list[Payout]:
    found = owed(case)
    if ready := [each for each in found if not each.waits]:
        return ready
    if found:
        raise Refused(f"Book the {found[0].own_default} first: its repayment is set off there.")
    raise Refused("No repayment waits to be paid out.")


@dataclass
class PayOut(Proposal):
    kind = "pay_out_repayments"
    case: Case

    def title(self) -> str:
        return f"Pay out repayments: {self.case}"

    def describe(self) -> list[str]:
        return [str(each) for each in due(self.case)]

    def execute(self, by: User) -> Case:
        for each in due(self.case):
            self._pay(by, each)
        return self.case

    def _pay(self, by: User, payout: Payout) -> None:
        case, member, amount = self.case, payout.member, payout.amount
        recovery = None
        if (own := payout.own_default) and amount.minor > 0:
            reason = f"{payout.kind.label}, set off."
            recovery = recoveries.book_recovery(by, own, amount.amount, reason)
        payment = payments.note(
            case.book, payout.kind, amount.minor, member=member, case=case, recovery=recovery
        )
        ledger.post(case.book, f"{case}: {payment}", [payments.move_of(payment)])
        case.record(by, "repayment.paid", str(payout), about=payment)
        subject, text = f"A repayment is settled: {case}", "Sign in to see the payment."
        notify_firms(case.book, [member], subject, text, tab="liability")
