"""Money that comes back later repays the layers in reverse order."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from auctions.models import Penalty
from auctions.services import penalties
from dmp.approvals.proposals import Proposal
from dmp.books.services import writing
from dmp.cases.models import Case
from dmp.core.errors import Invalid, Refused
from dmp.core.funds import titled
from dmp.ledger import accounts
from dmp.ledger import services as ledger
from dmp.ledger.accounts import CASH_ACCOUNT, Account, Move
from dmp.ledger.models import Posting
from dmp.users.models import User
from waterfall import access
from waterfall.models import Booking, Charge, Payment, Recovery
from waterfall.rules import sources
from waterfall.rules.afterwards import repay
from waterfall.rules.funds import share_recovery
from waterfall.rules.sources import Purse, source_title
from waterfall.services import payments, replenishment, statements

BEYOND_THE_LAYERS = sources.BEYOND_THE_LAYERS  # Released under this name.
ACCOUNTS = {
    Purse.ASSESSMENT: accounts.ASSESSMENTS,
    Purse.GAINS_HAIRCUT: accounts.GAINS_HAIRCUTS,
    Purse.UNCOVERED: accounts.UNCOVERED,
}


def title_of(source: str) -> str:
    """For programs written against 0.1.0."""
    return source_title(source)


def account_of(case: Case, charge: Charge) -> Account:
    party = charge.payer or case.member.code
    if charge.purse is Purse.CCP:
        return accounts.fenced(accounts.OWN_RESOURCES, charge.source, charge.fund)
    if charge.source == sources.DEFAULTER_COLLATERAL:
        return Account(accounts.DEFAULTER_COLLATERAL, party)
    if charge.purse in (Purse.DEFAULTER, Purse.CONTRIBUTION):
        return access.fund_account(party, charge.fund)
    if charge.purse is Purse.GAINS_HAIRCUT:
        return Account(accounts.GAINS_HAIRCUTS, party)
    return accounts.fenced(ACCOUNTS[charge.purse], party, charge.fund)


def _shares(
    lost: dict[Charge, int], minor: int, first_to: str
) -> tuple[list[tuple[Charge, int]], int]:
    """With several funds, each repays its own layers out of its part. The defaulter comes last."""
    if len({each.fund for each in lost}) < 2:
        return _by_layer(lost, minor)
    own = {each: v for each, v in lost.items() if each.purse is Purse.DEFAULTER}
    others: dict[str, dict[Charge, int]] = defaultdict(dict)
    for each in (each for each in lost if each not in own):
        others[each.fund][each] = lost[each]
    parts = share_recovery(minor, {f: sum(v.values()) for f, v in others.items()}, first_to)
    repaid = [each for fund in others for each in _by_layer(others[fund], parts[fund])[0]]
    back, left = _by_layer(own, minor - parts.total())
    return [*repaid, *back], left


def _by_layer(lost: dict[Charge, int], minor: int) -> tuple[list[tuple[Charge, int]], int]:
    charges = {(each.payer, each.source, each.pk): each for each in lost}
    layers: dict[int, dict[tuple[str, str, int], int]] = defaultdict(dict)
    for key, charge in charges.items():
        layers[charge.layer][key] = lost[charge]
    repaid, left = repay(minor, list(layers.values()))
    return [(charges[key], part) for key, part in repaid.items()], left


def _repayments(
    booking: Booking, amount: Decimal, first_to: str = ""
) -> tuple[list[tuple[Charge, int]], int]:
    lost = {each: each.outstanding for each in booking.charges.all()}
    return _shares(lost, booking.book.money(amount).minor, first_to)


def _share_out(booking: Booking, amount: Decimal, reason: str, first_to: str) -> Posting:
    case = booking.case
    repaid, left = _repayments(booking, amount, first_to)
    for charge, minor in repaid:
        charge.repaid += minor
        charge.save()
    moves = [Move(CASH_ACCOUNT, account_of(case, charge), minor) for charge, minor in repaid]
    estate = Move(CASH_ACCOUNT, Account(accounts.ESTATE, case.member.code), left)
    return ledger.post(case.book, f"{case}: recovery. {reason}", [*moves, estate])


def recover(by: User, case: Case, amount: Decimal, reason: str) -> Payment:
    recovery = book_recovery(by, case, amount, reason)
    minor = case.book.money(amount).minor
    return payments.note(
        case.book, Payment.Kind.RECOVERY, minor, member=case.member, case=case, recovery=recovery
    )


def book_recovery(
    by: User | None, case: Case, amount: Decimal, reason: str, first_to: str = ""
) -> Recovery:
    """The caller records the payment that brought it."""
    booking, book = access.require_booking(case), case.book
    repaid = _repayments(booking, amount, first_to)[0]
    posting = _share_out(booking, amount, reason, first_to)
    recovery = case.recoveries.create(
        amount=amount,
        reason=reason[:300],
        first_to=first_to,
        received_at=book.now(),
        posting=posting,
    )
    case.record(by, "recovery.booked", f"Recovered {book.money(amount)}: {reason}")
    replenishment.return_needless(case)
    _release_own_resources(case, repaid)
    text = "A recovery repays part of your loss. Your statement shows how much."
    tell_payers(booking, [charge for charge, _ in repaid], f"A recovery: {case}", text)
    return recovery


def tell_payers(booking: Booking, charges: Iterable[Charge], subject: str, text: str) -> None:
    payers = {(each.payer, each.fund) for each in charges}
    issued = booking.statements.select_related("member")
    told = [each for each in issued if (each.member.code, each.fund) in payers]
    statements.tell(booking.book, told, subject, text)


def _release_own_resources(case: Case, repaid: list[tuple[Charge, int]]) -> None:
    """What the CCP has refilled meanwhile goes back to it, or the next default would find more
    than it has dedicated."""
    book = case.book
    held = ledger.balances(book)
    for each in book.own_resources.all():
        account = each.held_in()[1]
        recovered = sum(minor for charge, minor in repaid if account_of(case, charge) == account)
        if (excess := min(held[account] - access.committed(each), recovered)) > 0:
            ledger.pay_in(book, account, -excess, f"{case}: refill of the {each} returned")


def undo(case: Case) -> None:
    for recovery in case.recoveries.standing():
        ledger.reverse(recovery.posting, f"{case}: reversal of the recovery. {recovery}")


def redo(booking: Booking) -> None:
    for recovery in booking.case.recoveries.standing():
        recovery.posting = _share_out(booking, recovery.amount, recovery.reason, recovery.first_to)
        recovery.save()


def taken_back(recovery: Recovery) -> list[tuple[Charge, int]]:
    """What each charge would have had less without this recovery."""
    booking = access.require_booking(recovery.case)
    charges = list(booking.charges.all())
    left = {each: each.minor for each in charges}
    for other in recovery.case.recoveries.standing().exclude(pk=recovery.pk):
        amount = booking.book.money(other.amount).minor
        for charge, minor in _shares(left, amount, other.first_to)[0]:
            left[charge] -= minor
    return [(each, minor) for each in charges if (minor := left[each] - each.outstanding)]


def charge_title(charge: Charge) -> str:
    return titled(f"{source_title(charge.source)} {charge.payer}".strip(), charge.fund)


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
                f"{charge_title(c)}: {book.from_minor(minor)} is repaid, of the "
                f"{book.from_minor(c.outstanding)} still lost."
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
    if penalty in penalties.outdated(penalty.portfolio):
        raise Refused("This invoice is no longer what is due. Invoice the group again.")
    if penalty.kind == "claim":
        access.require_booking(penalty.case)


def collect(by: User | None, penalty: Penalty, instalment: Decimal | None = None) -> Payment:
    """By default, all that is still owed."""
    book, case = penalty.book, penalty.case
    with writing(book, penalty):
        check_collectable(penalty)
        amount = penalty.owed if instalment is None else book.exact("amount", instalment)
        if not 0 < amount.minor <= penalty.owed.minor:
            raise Invalid.at("amount", f"It must be above 0, and at most the {penalty.owed} owed.")
        if amount == penalty.owed:
            penalty.paid_at, penalty.part_paid = book.now(), Decimal(0)
        else:
            penalty.part_paid += amount.amount
        penalty.save()
        action = "penalty.paid" if penalty.paid_at else "penalty.part_paid"
        case.record(by, action, f"Paid: {penalty}, {amount}.", about=penalty)
        recovery = None
        if penalty.kind == "claim":
            fund = access.fund_of_group(case, str(penalty.portfolio))
            recovery = book_recovery(by, case, amount.amount, f"{penalty} was collected.", fund)
        payment = payments.note(
            book,
            Payment.Kind.INVOICE,
            amount.minor,
            member=penalty.firm,
            case=case,
            penalty=penalty,
            recovery=recovery,
        )
        ledger.post(book, f"Paid: {penalty}", [payments.move_of(payment)])
        return payment
